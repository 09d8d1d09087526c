// Package testkit holds what the tests of several packages need.
package testkit

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"
)

// patience is long, since it costs time only when a test fails.
const patience = 60 * time.Second

// Tool returns the path of a program. Without it the test is skipped, or fails in CI.
func Tool(t testing.TB, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	if os.Getenv("CI") != "" {
		t.Fatalf("%s is not installed, and CI must run every test", name)
	}
	t.Skipf("skipped: %s is not installed", name)
	return ""
}

// Must ends the test if err is not nil.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits until holds returns true.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for pause := time.Millisecond; !holds(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(pause)
	}
}

// Bind runs listen again while its port is busy, and fails the test on any other error.
// A process that another test is starting holds our closed sockets until it runs its program.
func Bind(t testing.TB, listen func() error) {
	t.Helper()
	var err error
	Eventually(t, "a port to be free", func() bool {
		err = listen()
		return !errors.Is(err, syscall.EADDRINUSE)
	})
	Must(t, err)
}

// Root returns the folder of the checkout.
func Root() string { return root }

// root is found from the folder in which go test starts a test, before the test can
// leave it. This file's own path would not do, since -trimpath removes it.
var root = findRoot()

func findRoot() string {
	start, _ := os.Getwd()
	for folder := start; folder != filepath.Dir(folder); folder = filepath.Dir(folder) {
		if _, err := os.Stat(filepath.Join(folder, "internal", "testkit")); err == nil {
			return folder
		}
	}
	return start // a test binary that runs as a child elsewhere has no use for it
}

// Taken at start-up, since tests change HOME and with it Go's caches.
var environment = os.Environ()

var binaries = map[string]func() (string, error){
	"alknet":        builder("alknet", "./cmd/alknet"),
	"alknet-head":   builder("alknet-head", "./cmd/head"),
	"alknet-worker": builder("alknet-worker", "./cmd/worker"),
}

// builder writes into one folder for all test processes, where Go links again
// only what is out of date. ALKNET_TEST_BIN names binaries that are built already.
func builder(name, source string) func() (string, error) {
	built := os.Getenv("ALKNET_TEST_BIN")
	return sync.OnceValues(func() (string, error) {
		if built != "" {
			return filepath.Join(built, name), nil
		}
		path := filepath.Join(Root(), "bin", "test", name)
		build := exec.Command("go", "build", "-buildvcs=false", "-o", path, source)
		build.Dir, build.Env, build.Stderr = Root(), environment, os.Stderr
		return path, build.Run()
	})
}

// Binary returns the path of alknet, alknet-head or alknet-worker, built from this checkout.
func Binary(t testing.TB, name string) string {
	t.Helper()
	path, err := binaries[name]()
	if err != nil {
		t.Fatalf("cannot build %s: %v", name, err)
	}
	return path
}
