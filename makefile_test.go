//go:build unix

package alknet_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/internal/testkit"
)

// checkout returns a folder with our Makefile and the given files. They are
// an hour old, since Go caches no test that read a file written just now.
func checkout(t *testing.T, files map[string]string) string {
	t.Helper()
	makefile, err := os.ReadFile("Makefile")
	testkit.Must(t, err)
	files["Makefile"] = string(makefile)
	root, written := filepath.Join(t.TempDir(), "my checkout"), time.Now().Add(-time.Hour)
	for name, text := range files {
		path := filepath.Join(root, name)
		testkit.Must(t, os.MkdirAll(filepath.Dir(path), 0o755))
		testkit.Must(t, os.WriteFile(path, []byte(text), 0o755))
		testkit.Must(t, os.Chtimes(path, written, written))
	}
	return root
}

// runMake runs a target without building the binaries, and with root/tools first on the PATH.
func runMake(t *testing.T, root, target string) (string, error) {
	t.Helper()
	command := exec.Command(testkit.Tool(t, "make"), "-s", "-o", "build", "-o", "xterm-if-possible", target)
	command.Dir = root
	command.Env = append(command.Environ(), "MAKEFLAGS=", "MAKELEVEL=", "CGO_ENABLED=", "PATH="+filepath.Join(root, "tools")+":"+os.Getenv("PATH"))
	output, err := command.CombinedOutput()
	return string(output), err
}

func TestTheLintersCacheServesOnePathOnly(t *testing.T) {
	files := map[string]string{
		"web/package-lock.json": "{}",
		"tools/npm":             "#!/bin/sh\nmkdir -p node_modules",
		"tools/golangci-lint":   "#!/bin/sh\n" + `c=${GOLANGCI_LINT_CACHE:?}; mkdir -p "$c" && pwd >>"$c/users" && cat "$c/users"`,
	}
	t.Setenv("GOLANGCI_LINT_CACHE", t.TempDir())
	lint := func(root string, runsInCache int) {
		t.Helper()
		users, err := runMake(t, root, "lint")
		if err != nil || strings.Count(users, "\n") != runsInCache {
			t.Fatalf("want a cache used %d times, by %s alone; got %v:\n%s", runsInCache, root, err, users)
		}
	}
	first, second := checkout(t, files), checkout(t, files)
	lint(first, 1)
	lint(first, 2)
	lint(second, 1)
	testkit.Must(t, os.Rename(first, first+" moved"))
	lint(first+" moved", 1)
}

func TestOnlyAFinishedInstallCounts(t *testing.T) {
	root := checkout(t, map[string]string{
		"web/package-lock.json": "{}",
		"tools/npm":             "#!/bin/sh\n" + `echo "npm $1"; mkdir -p node_modules; [ -e tried ] || { touch tried; exit 1; }`,
	})
	if output, err := runMake(t, root, "test-web"); err == nil {
		t.Fatalf("want the first install to fail; got:\n%s", output)
	}
	for _, want := range []string{"npm ci\nnpm test\n", "npm test\n"} {
		if output, err := runMake(t, root, "test-web"); err != nil || output != want {
			t.Fatalf("want %q; got %v: %q", want, err, output)
		}
	}
}

func TestOnlyAReleaseNeedsNode(t *testing.T) {
	packaging, err := os.ReadFile("packaging/packaging.mk")
	testkit.Must(t, err)
	root := checkout(t, map[string]string{
		"packaging/packaging.mk":      string(packaging),
		"web/xterm/package-lock.json": "{}",
		"web/xterm/copy.js":           "",
		"tools/go":                    "#!/bin/sh\necho ran go",
	})
	for target, want := range map[string]string{"build": "will have no terminal", "install": "install Node", "dist": "install Node"} {
		command := exec.Command(testkit.Tool(t, "make"), "-s", target)
		command.Dir = root
		command.Env = append(command.Environ(), "MAKEFLAGS=", "MAKELEVEL=", "PATH="+filepath.Join(root, "tools"))
		output, err := command.CombinedOutput()
		goesOn := target == "build"
		if (err == nil) != goesOn || strings.Contains(string(output), "ran go") != goesOn || !strings.Contains(string(output), want) {
			t.Errorf("make %s without Node: want %q; got %v:\n%s", target, want, err, output)
		}
	}
}

func TestAPassIsNeverReplayed(t *testing.T) {
	root := checkout(t, map[string]string{
		"marker":         "",
		"bench/go.mod":   "module bench\n",
		"bench/bench.go": "package bench\n",
		"bridge/go.mod":  "module bridge\n",
		"bridge/marker_test.go": `package bridge
import ("os"; "testing")
func TestMarker(t *testing.T) { if _, err := os.Stat("../marker"); err != nil { t.Fatal("the marker is gone") } }`,
	})
	if output, err := runMake(t, root, "test-modules"); err != nil {
		t.Fatalf("%v:\n%s", err, output)
	}
	testkit.Must(t, os.Remove(filepath.Join(root, "marker")))
	if output, err := runMake(t, root, "test-modules"); err == nil || !strings.Contains(output, "the marker is gone") {
		t.Errorf("want the test to run again and fail; got %v:\n%s", err, output)
	}
}
