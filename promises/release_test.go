//go:build unix

// Package promises_test holds today's code to what each release promised: that
// nothing it offered breaks, and that what it saved keeps opening. The releases
// are built from git's history. The tests use only what a user has, so that they
// need no change when the code behind it moves.
package promises_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

// releasedCommits is the one list of releases, oldest first.
var releasedCommits = []string{
	"38161a71650e2c6f5e077684b9c758261fba4620",
}

const (
	cliProgram    = "alknet"
	headProgram   = "alknet-head"
	workerProgram = "alknet-worker"
)

var sources = map[string]string{cliProgram: "./cmd/alknet", headProgram: "./cmd/head", workerProgram: "./cmd/worker"}

// checkout is the folder of today's tree. scratch lasts for all the tests, and holds the released trees.
var checkout, scratch string

func TestMain(m *testing.M) {
	var checkoutErr, scratchErr error
	checkout, checkoutErr = filepath.Abs("..")
	scratch, scratchErr = os.MkdirTemp("", "alknet-promises")
	if err := errors.Join(checkoutErr, scratchErr); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer os.RemoveAll(scratch)
	m.Run()
}

// A version is a release, or today's code.
type version struct {
	name     string // fit to be a node's name
	tree     string
	programs map[string]string
}

// includes reports whether a release is a given one or a later one. Every release includes "".
func (v version) includes(commit string) bool {
	position := func(prefix string) int {
		return slices.IndexFunc(releasedCommits, func(released string) bool { return strings.HasPrefix(released, prefix) })
	}
	return position(v.name) >= position(commit)
}

func today(t *testing.T) version {
	t.Helper()
	v := version{name: "today", tree: checkout, programs: map[string]string{}}
	for program := range sources {
		v.programs[program] = testkit.Binary(t, program)
	}
	return v
}

// eachRelease runs a test once for each release.
func eachRelease(t *testing.T, test func(t *testing.T, released version)) {
	t.Parallel()
	for _, commit := range releasedCommits {
		t.Run(commit[:7], func(t *testing.T) {
			t.Parallel()
			test(t, release(t, commit))
		})
	}
}

// bothWays runs a test with each release's head and today's peers, and the other way round.
func bothWays(t *testing.T, test func(t *testing.T, ofHead, ofPeers version)) {
	eachRelease(t, func(t *testing.T, released version) {
		t.Run("released head", func(t *testing.T) {
			t.Parallel()
			test(t, released, today(t))
		})
		t.Run("released peers", func(t *testing.T) {
			t.Parallel()
			test(t, today(t), released)
		})
	})
}

// builds holds a func() (version, error) for each commit, which builds it once.
var builds sync.Map

func release(t *testing.T, commit string) version {
	t.Helper()
	requireHistory(t, commit)
	build, _ := builds.LoadOrStore(commit, sync.OnceValues(func() (version, error) { return buildRelease(commit) }))
	released, err := build.(func() (version, error))()
	testkit.Must(t, err)
	return released
}

// requireHistory skips the test if the checkout lacks a commit. With a whole history,
// that means a wrong entry in the list or a rewritten history, which CI must not pass.
func requireHistory(t *testing.T, commit string) {
	t.Helper()
	git := testkit.Tool(t, "git")
	if _, err := tool(checkout, git, "cat-file", "-e", commit+"^{commit}"); err == nil {
		return
	}
	// The second line is empty unless the checkout lies inside another project's repository.
	kind, _ := tool(checkout, git, "rev-parse", "--is-shallow-repository", "--show-prefix")
	if strings.TrimSpace(kind) == "false" && os.Getenv("CI") != "" {
		t.Fatalf("the released commit %s is not in this repository's history, and CI must run every test", commit)
	}
	t.Skipf("skipped: this checkout lacks the released commit %.7s: use a full clone, or git fetch --unshallow", commit)
}

func buildRelease(commit string) (version, error) {
	v := version{name: commit[:7], tree: filepath.Join(scratch, commit), programs: map[string]string{}}
	if err := os.Mkdir(v.tree, 0o755); err != nil {
		return v, err
	}
	if _, err := tool(checkout, "git", "archive", "--output", v.tree+".tar", commit); err != nil {
		return v, err
	}
	if _, err := tool(v.tree, "tar", "-xf", v.tree+".tar"); err != nil {
		return v, err
	}
	for program, source := range sources {
		path, err := goBuild(v.tree, source, filepath.Join(v.name, program))
		if err != nil {
			return v, err
		}
		v.programs[program] = path
	}
	return v, nil
}

// goBuild compiles as `make build` does, so that the two share Go's cache. The
// program stays under bin/, where Go links it again only if it is out of date.
func goBuild(folder, source, name string) (string, error) {
	path := filepath.Join(checkout, "bin", "promises", name)
	_, err := tool(folder, "go", "build", "-trimpath", "-buildvcs=false", "-o", path, source)
	return path, err
}

// tool runs a developer's tool, with no time limit since it may have to compile.
func tool(folder, name string, args ...string) (string, error) {
	command := exec.Command(name, args...)
	command.Dir = folder
	command.Env = append(command.Environ(), "CGO_ENABLED=0", "GOWORK=off")
	return outputOf(command)
}
