//go:build unix

package promises_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/alknet-go/alknet/internal/testkit"
)

// patience is long, since it costs time only when a test fails.
const patience = time.Minute

// A user runs programs in a home of its own, and knows nothing of the developer's logins.
type user struct {
	t    *testing.T
	home string
	// url is $ALKNET_URL.
	url string
}

func newUser(t *testing.T, url string) user { return user{t: t, home: t.TempDir(), url: url} }

func (u user) command(path string, args ...string) *exec.Cmd {
	// Not the test's context, which would kill a head before it is stopped in good order.
	ctx, cancel := context.WithTimeout(context.Background(), 3*patience)
	u.t.Cleanup(cancel)
	command := exec.CommandContext(ctx, path, args...)
	command.Dir, command.WaitDelay = u.home, patience
	command.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + u.home, "ALKNET_URL=" + u.url}
	return command
}

// try runs a program to its end. The error holds what it wrote to stderr.
func (u user) try(v version, program string, args ...string) (string, error) {
	return outputOf(u.command(v.programs[program], args...))
}

// run is try for a program that must succeed.
func (u user) run(v version, program string, args ...string) string {
	u.t.Helper()
	output, err := u.try(v, program, args...)
	testkit.Must(u.t, err)
	return output
}

// expect checks all that the CLI prints.
func (u user) expect(v version, want string, args ...string) {
	u.t.Helper()
	if got, err := u.try(v, cliProgram, args...); err != nil || strings.TrimSpace(got) != want {
		u.t.Errorf("alknet %q of %s: want %q; got %q, %v", args, v.name, want, got, err)
	}
}

// expectFailure checks that a call fails with a code.
func (u user) expectFailure(v version, code string, args ...string) {
	u.t.Helper()
	if _, err := u.try(v, cliProgram, args...); exitCode(err) != 1 || !says(err, code) {
		u.t.Errorf("alknet %q of %s: want %s and exit code 1; got %v", args, v.name, code, err)
	}
}

func outputOf(command *exec.Cmd) (string, error) {
	var stderr bytes.Buffer
	command.Stderr = &stderr
	output, err := command.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s", command, err, &stderr)
	}
	return string(output), err
}

// says reports whether a program failed with these words.
func says(err error, words string) bool { return err != nil && strings.Contains(err.Error(), words) }

func exitCode(err error) int {
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		return exit.ExitCode()
	}
	return 0
}

// A process runs in the background until it is stopped, or the test ends.
type process struct {
	t       *testing.T
	command *exec.Cmd
	folder  string // holds the files stdout and stderr
	ended   chan struct{}
}

func (u user) start(path string, args ...string) *process {
	u.t.Helper()
	p := &process{t: u.t, command: u.command(path, args...), folder: u.t.TempDir(), ended: make(chan struct{})}
	stdout, err := os.Create(filepath.Join(p.folder, "stdout"))
	testkit.Must(u.t, err)
	defer stdout.Close()
	stderr, err := os.Create(filepath.Join(p.folder, "stderr"))
	testkit.Must(u.t, err)
	defer stderr.Close()
	p.command.Stdout, p.command.Stderr = stdout, stderr
	testkit.Must(u.t, p.command.Start())
	go func() {
		_ = p.command.Wait() // the outcome is in ProcessState
		close(p.ended)
	}()
	u.t.Cleanup(func() {
		p.stop()
		if u.t.Failed() {
			u.t.Logf("%s wrote:\n%s%s", p.command, p.stdout(), p.stderr())
		}
	})
	return p
}

func (p *process) stop() {
	_ = p.command.Process.Signal(syscall.SIGTERM) // it may have ended
	<-p.ended
}

func (p *process) hasEnded() bool {
	select {
	case <-p.ended:
		return true
	default:
		return false
	}
}

func (p *process) stdout() string { return readFile(p.t, p.folder, "stdout") }
func (p *process) stderr() string { return readFile(p.t, p.folder, "stderr") }

// await waits for a condition, and fails at once if the process ends without it.
func (p *process) await(what string, holds func() bool) {
	p.t.Helper()
	testkit.Eventually(p.t, what, func() bool {
		p.t.Helper()
		ended, held := p.hasEnded(), holds()
		if ended && !held {
			p.t.Fatalf("%s ended while the test waited for %s", p.command, what)
		}
		return held
	})
}

func readFile(t *testing.T, path ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	testkit.Must(t, err)
	return string(content)
}

func writeFile(t *testing.T, content string, path ...string) {
	t.Helper()
	testkit.Must(t, os.MkdirAll(filepath.Join(path[:len(path)-1]...), 0o700))
	testkit.Must(t, os.WriteFile(filepath.Join(path...), []byte(content), 0o600))
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %q", err, text)
	}
	return value
}
