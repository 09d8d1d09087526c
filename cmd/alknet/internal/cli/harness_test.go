//go:build unix

package cli_test

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/alknet-go/alknet/internal/testkit"
)

// lifetime ends a process that hangs. A benchmark's may take as long as they need.
func lifetime(t testing.TB) time.Duration {
	if _, benchmark := t.(*testing.B); benchmark {
		return 24 * time.Hour
	}
	return 5 * time.Minute
}

// network is the built head, with a worker dev1, and a user who is its admin.
type network struct {
	t       testing.TB
	state   string
	address string
	url     string // the user's
	home    string // the user's, and where commands run
	root    string // dev1's
	head    *running
	worker  *running
}

func startNetwork(t testing.TB) *network {
	t.Helper()
	n := startHead(t)
	n.root = t.TempDir()
	n.worker = n.startWorker("dev1", n.root)
	return n
}

func startHead(t testing.TB, flags ...string) *network {
	t.Helper()
	n := &network{t: t, state: filepath.Join(t.TempDir(), "state"), home: t.TempDir()}
	n.head = start(t, n.program("alknet-head", append([]string{"serve", "--state", n.state, "--listen", "127.0.0.1:0"}, flags...)...))
	testkit.Eventually(t, "the head to log its address", func() bool {
		n.address = strings.TrimPrefix(regexp.MustCompile(`listening address=\S+`).FindString(n.head.stderr.String()), "listening address=")
		return n.address != ""
	})
	n.url = n.invite("admin", "--role", "admin")
	return n
}

func (n *network) invite(name string, flags ...string) string {
	n.t.Helper()
	invite := n.program("alknet-head", append([]string{"invite", name, "--state", n.state, "--addr", n.address}, flags...)...)
	return strings.TrimSpace(start(n.t, invite).wait().expect(0).stdout)
}

func (n *network) startWorker(name, root string, flags ...string) *running {
	n.t.Helper()
	command := n.as(n.invite(name, "--role", "worker")).program("alknet-worker", append([]string{"--node", name, "--root", root}, flags...)...)
	worker := start(n.t, command)
	testkit.Eventually(n.t, name+" to join", func() bool { return strings.Contains(n.run("nodes").stdout, name+"\t") })
	return worker
}

// as returns the same network for a user with another URL.
func (n *network) as(url string) *network {
	other := *n
	other.url = url
	return &other
}

func (n *network) over(scheme string) *network {
	return n.as(scheme + strings.TrimPrefix(n.url, "tls"))
}

func (n *network) program(name string, arguments ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), lifetime(n.t))
	n.t.Cleanup(cancel)
	command := exec.CommandContext(ctx, testkit.Binary(n.t, name), arguments...)
	command.Dir = n.home
	command.Env = append(os.Environ(), "ALKNET_URL="+n.url, "SSH_AUTH_SOCK=", "SHELL=/bin/sh", "TERM=xterm", "GORACE=atexit_sleep_ms=0")
	if name == "alknet" { // a worker keeps the real home, and with it Go's build cache
		command.Env = append(command.Env, "HOME="+n.home, "XDG_CONFIG_HOME="+n.home)
	}
	return command
}

func (n *network) start(arguments ...string) *running {
	n.t.Helper()
	return start(n.t, n.program("alknet", arguments...))
}

func (n *network) run(arguments ...string) result {
	n.t.Helper()
	return n.start(arguments...).wait()
}

func (n *network) pipe(stdin string, arguments ...string) result {
	n.t.Helper()
	command := n.program("alknet", arguments...)
	command.Stdin = strings.NewReader(stdin)
	return start(n.t, command).wait()
}

// ok runs alknet, which must succeed, and returns its stdout.
func (n *network) ok(arguments ...string) string {
	n.t.Helper()
	return n.run(arguments...).expect(0).stdout
}

// running is a started process. It is stopped when the test ends.
type running struct {
	t              testing.TB
	command        *exec.Cmd
	stdout, stderr transcript
	ended          chan struct{}
}

func start(t testing.TB, command *exec.Cmd) *running {
	t.Helper()
	r := &running{t: t, command: command, ended: make(chan struct{})}
	if command.Stdout == nil {
		command.Stdout, command.Stderr = &r.stdout, &r.stderr
	}
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = command.Wait() // the exit code is read from ProcessState
		close(r.ended)
	}()
	t.Cleanup(func() { r.signal(syscall.SIGTERM).wait() })
	return r
}

func (r *running) signal(signal os.Signal) *running {
	_ = r.command.Process.Signal(signal) // it may have ended
	return r
}

func (r *running) wait() result {
	<-r.ended
	return result{r.t, r.command.Args[1:], r.stdout.String(), r.stderr.String(), r.command.ProcessState.ExitCode()}
}

// await waits until either output holds text.
func (r *running) await(text string) *running {
	r.t.Helper()
	defer func() {
		if r.t.Failed() {
			r.t.Logf("stdout: %q\nstderr: %q", r.stdout.String(), r.stderr.String())
		}
	}()
	testkit.Eventually(r.t, "the output "+text, func() bool { return strings.Contains(r.stdout.String()+r.stderr.String(), text) })
	return r
}

type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (t *transcript) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(p)
}

func (t *transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}

type result struct {
	t              testing.TB
	arguments      []string
	stdout, stderr string
	code           int
}

// expect checks the exit code, and that stderr holds each of the texts.
func (r result) expect(code int, inStderr ...string) result {
	r.t.Helper()
	if r.code != code {
		r.t.Fatalf("%q exited with %d, want %d\nstdout: %.2000s\nstderr: %s", r.arguments, r.code, code, r.stdout, r.stderr)
	}
	contains(r.t, r.stderr, inStderr...)
	return r
}

func contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from %q", part, text)
		}
	}
}

func equal(t testing.TB, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got %.300q (%d bytes), want %.300q (%d bytes)", got, len(got), want, len(want))
	}
}

func decode[T any](t testing.TB, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%q: %v", text, err)
	}
	return value
}

func write(t testing.TB, folder, name, content string) string {
	t.Helper()
	file := filepath.Join(folder, name)
	testkit.Must(t, os.MkdirAll(filepath.Dir(file), 0o755))
	testkit.Must(t, os.WriteFile(file, []byte(content), 0o644))
	return file
}

func read(t testing.TB, folder, name string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(folder, name))
	testkit.Must(t, err)
	return string(content)
}

// noise is a repeatable run of bytes that are not text.
func noise(size int64) io.Reader { return io.LimitReader(rand.NewChaCha8([32]byte{}), size) }

func noiseText(size int64) string {
	data, _ := io.ReadAll(noise(size))
	return string(data)
}
