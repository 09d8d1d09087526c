//go:build unix

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

func TestASeparateModuleImportsClientAndHead(t *testing.T) {
	t.Parallel()
	testkit.Tool(t, "git")
	settings, err := exec.Command(testkit.Tool(t, "go"), "env", "GOMODCACHE").Output()
	testkit.Must(t, err)
	repository := filepath.Join(t.TempDir(), "alknet.git")
	u := &user{t: t, home: t.TempDir(), env: append(os.Environ(),
		// Nothing leaves this machine: git reads the repository above, and other
		// modules come from those that are downloaded already.
		"GIT_CONFIG_GLOBAL="+filepath.Join(t.TempDir(), "gitconfig"), "GIT_ALLOW_PROTOCOL=file",
		"GOPRIVATE=github.com/alknet-go", "GONOPROXY=github.com/alknet-go", "GOSUMDB=off",
		"GOPROXY=file://"+filepath.Join(strings.TrimSpace(string(settings)), "cache", "download"),
		"GOMODCACHE="+t.TempDir(), "GOWORK=off", "GOTOOLCHAIN=local",
		// -trimpath lets the build cache serve modules that lie in another folder.
		"GOFLAGS="+os.Getenv("GOFLAGS")+" -trimpath -modcacherw -mod=mod", "CGO_ENABLED=0",
	)}
	u.run(`git init -q --bare "$1"; export GIT_DIR=$1 GIT_WORK_TREE=$2; cd "$2"
		git add -A; git -c user.name=test -c user.email=test@example.com commit -qm release; git tag v0.9.8`, repository, testkit.Root())

	printed := u.run(`git config --global url."file://$1".insteadOf https://github.com/alknet-go/alknet
		cp "$2/tools/dist/testdata/embedder/main.go" .
		go mod init example.com/embedder
		go mod edit -require github.com/alknet-go/alknet@v0.9.8
		go run .`, repository, testkit.Root())
	contains(t, printed, "2 + 3 = 5\n")

	// With -e, a module is listed even if only its go.mod has been downloaded.
	modules := u.run(`go list -m -e all`)
	contains(t, modules, "github.com/nats-io/nats.go ")
	if strings.Contains(modules, "nats-server") {
		t.Errorf("a program that embeds a head depends on nats-server:\n%s", modules)
	}
}
