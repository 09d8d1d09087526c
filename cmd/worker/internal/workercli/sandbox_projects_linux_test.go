package workercli_test

import (
	"archive/tar"
	"archive/zip"
	"compress/gzip"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/alknet-go/alknet/internal/testkit"
)

const hosts = "127.0.0.1 localhost registry.test\n"

func TestANameLeadsToTheHostsLoopbackOnlyWhereThatIsNamed(t *testing.T) {
	b := newBox(t)
	named, other := hostServer(t, map[string]string{"/": "welcome"}), hostServer(t, map[string]string{"/": hidden})
	b.sandboxWithHosts(hosts, "--allow-host", "*.test:"+named, "--allow-host", "*.test:"+other, "--allow-host", "127.0.0.1:"+named)
	b.runs("curl -sS http://registry.test:"+named, "welcome")
	b.runs("curl -sS --proxytunnel http://registry.test:"+named, "welcome")
	b.fails("curl -sS --fail-with-body http://registry.test:"+other, "--allow-host 127.0.0.1:"+other)
	b.fails("curl -v --proxytunnel http://registry.test:"+other, "--allow-host 127.0.0.1:"+other)
}

// serveRegistry serves files as registry.test, and returns its URL and the flags that allow it.
func serveRegistry(t *testing.T, files map[string]string) (url string, flags []string) {
	port := hostServer(t, files)
	return "http://registry.test:" + port, []string{"--allow-host", "registry.test:" + port, "--allow-host", "127.0.0.1:" + port}
}

func TestAGoProjectFetchesBuildsAndTestsInASandbox(t *testing.T) {
	b := newBox(t)
	const module = "module example.test/greet\n"
	var archive strings.Builder
	zipped := zip.NewWriter(&archive)
	for name, content := range map[string]string{"go.mod": module, "greet.go": `package greet; const Word = "greetings"`} {
		file, err := zipped.Create("example.test/greet@v1.0.0/" + name)
		check(t, err)
		_, _ = file.Write([]byte(content))
	}
	check(t, zipped.Close())
	const version = "/example.test/greet/@v/v1.0.0"
	url, flags := serveRegistry(t, map[string]string{version + ".mod": module, version + ".zip": archive.String(), version + ".info": `{"Version":"v1.0.0"}`})
	b.put("home/project/go.mod", "module app\ngo 1.22\nrequire example.test/greet v1.0.0\n")
	b.put("home/project/main.go", `package main; import "example.test/greet"; func main() { println(greet.Word) }`)
	b.put("home/project/main_test.go", `package main; import "testing"; func TestMain_(t *testing.T) { main() }`)

	// With the cache and the settings of our own binaries, little of the standard library is compiled again.
	settings, err := exec.Command(testkit.Tool(t, "go"), "env", "GOROOT", "GOCACHE", "GOFLAGS").Output()
	check(t, err)
	own := strings.Split(string(settings), "\n")
	b.sandboxWithHosts(hosts, append(flags, "--allow-read", own[0], "--allow-write", own[1],
		"--allow-env", "GOCACHE="+own[1], "--allow-env", "GOFLAGS="+own[2]+" -trimpath", "--allow-env", "PATH="+own[0]+"/bin:/usr/bin:/bin")...)
	b.runs("export CGO_ENABLED=0 GOSUMDB=off GOPROXY="+url+"; go mod tidy && go build && ./app && go test -vet=off -count=1", "greetings", "PASS")
}

func TestAnNPMProjectInstallsBuildsAndTestsInASandbox(t *testing.T) {
	b := newBox(t)
	var archive strings.Builder
	compressed := gzip.NewWriter(&archive)
	packed := tar.NewWriter(compressed)
	check(t, packed.AddFS(fstest.MapFS{
		"package/package.json": {Mode: 0o644, Data: []byte(`{"name":"greet","version":"1.0.0"}`)},
		"package/index.js":     {Mode: 0o644, Data: []byte(`module.exports = "greetings"`)},
	}))
	check(t, packed.Close())
	check(t, compressed.Close())
	url, flags := serveRegistry(t, map[string]string{
		"/greet":     `{"name":"greet","versions":{"1.0.0":{"name":"greet","version":"1.0.0","dist":{"tarball":"http://{host}/greet.tgz"}}}}`,
		"/greet.tgz": archive.String(),
	})
	b.put("home/project/package.json", `{"dependencies":{"greet":"1.0.0"},
		"scripts":{"pretest":"node -p 'require(\"greet\")' > built","test":"node --test --test-reporter=tap"}}`)
	b.put("home/project/app.test.js", `require("node:test")("built", (t) => require("node:assert").equal(require("fs").readFileSync("built", "utf8"), "greetings\n"))`)
	node, err := filepath.EvalSymlinks(testkit.Tool(t, "node"))
	check(t, err)
	programs := filepath.Dir(node)
	b.sandboxWithHosts(hosts, append(flags, "--allow-read", filepath.Dir(programs), "--allow-env", "PATH="+programs+":/usr/bin:/bin")...)
	b.runs("export npm_config_update_notifier=false npm_config_registry="+url+"; npm install --no-audit && npm test", "added 1 package", "# pass 1")
}
