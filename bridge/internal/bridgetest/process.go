// Package bridgetest runs a bridge between a real head and a foreign peer, for tests.
package bridgetest

import (
	"bytes"
	"os/exec"
	"regexp"
	"sync"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

// Log collects output, and shows it if the test fails.
type Log struct {
	t    testing.TB
	mu   sync.Mutex
	text bytes.Buffer
}

// NewLog takes the name of whoever writes.
func NewLog(t testing.TB, name string) *Log {
	log := &Log{t: t}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("%s wrote:\n%.8000s", name, log)
		}
	})
	return log
}

func (l *Log) Write(text []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(text)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// Await waits for pattern, and returns its last group.
func (l *Log) Await(pattern string) string {
	l.t.Helper()
	var groups []string
	wanted := regexp.MustCompile(pattern)
	testkit.Eventually(l.t, "the output "+pattern, func() bool {
		groups = wanted.FindStringSubmatch(l.String())
		return groups != nil
	})
	return groups[len(groups)-1]
}

// Process is a program that ends with the test.
type Process struct {
	*Log
	Command *exec.Cmd
}

// Spawn starts a program, with both of its outputs in the log.
func Spawn(t testing.TB, program string, args ...string) *Process {
	t.Helper()
	p := &Process{NewLog(t, program), exec.Command(program, args...)}
	p.Command.Stdout, p.Command.Stderr = p.Log, p.Log
	if err := p.Command.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Kill)
	return p
}

// Kill returns once the process has gone.
func (p *Process) Kill() {
	_ = p.Command.Process.Kill() // it may have ended already
	_ = p.Command.Wait()
}

// Run returns what a command that must succeed prints.
func Run(t testing.TB, dir, program string, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	command := exec.Command(program, args...)
	command.Dir, command.Stderr = dir, &stderr
	stdout, err := command.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, &stderr)
	}
	return string(bytes.TrimSpace(stdout))
}

// Must is for a step of a test's set-up that cannot fail.
func Must[T any](result T, err error) T {
	if err != nil {
		panic(err)
	}
	return result
}
