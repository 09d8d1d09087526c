//go:build unix

package workercli_test

import (
	"iter"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
)

type object = map[string]any

// A site is a head with an admin's client, and the join URL of dev1.
type site struct {
	t *testing.T
	*headtest.Head
	admin *client.Client
	join  string
}

func newSite(t *testing.T) *site {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	return &site{t, h, h.Dial(h.Admin), h.InviteRole("dev1", "worker")}
}

// A worker is a real process, whose working and home folder is root.
type worker struct {
	t *testing.T
	*exec.Cmd
	root   string
	log    testkit.Transcript
	exited chan struct{}
}

func prepare(t *testing.T, args ...string) *worker {
	w := &worker{t: t, Cmd: exec.Command(testkit.Binary(t, "alknet-worker"), args...), root: t.TempDir(), exited: make(chan struct{})}
	w.Dir, w.Stdout, w.Stderr = w.root, &w.log, &w.log
	w.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + w.root}
	return w
}

func (w *worker) start() *worker {
	w.t.Helper()
	check(w.t, w.Start())
	go func() {
		defer close(w.exited)
		_ = w.Wait()
	}()
	w.t.Cleanup(func() {
		testkit.Eventually(w.t, "the worker to stop", func() bool {
			w.signal(syscall.SIGTERM)
			return w.hasExited()
		})
		if w.t.Failed() {
			w.t.Logf("the worker's log:\n%s", w.log.String())
		}
	})
	return w
}

// serve starts dev1, and waits until it has registered.
func (s *site) serve(args ...string) *worker {
	s.t.Helper()
	return prepare(s.t, append(args, "--head", s.join)...).start().says("serving")
}

func (w *worker) signal(signal os.Signal) { _ = w.Process.Signal(signal) }

func (w *worker) hasExited() bool {
	select {
	case <-w.exited:
		return true
	default:
		return false
	}
}

func (w *worker) says(phrase string) *worker {
	w.t.Helper()
	testkit.Eventually(w.t, "the worker to say "+phrase, func() bool { return w.hasExited() || strings.Contains(w.log.String(), phrase) })
	if !strings.Contains(w.log.String(), phrase) {
		w.t.Fatalf("the worker ended without saying %q", phrase)
	}
	return w
}

func (w *worker) exits(status int) *worker {
	w.t.Helper()
	testkit.Eventually(w.t, "the worker to exit", w.hasExited)
	equal(w.t, w.ProcessState.ExitCode(), status)
	return w
}

func (w *worker) put(name, content string) {
	w.t.Helper()
	check(w.t, os.WriteFile(filepath.Join(w.root, name), []byte(content), 0o600))
}

func (w *worker) read(name string) string {
	w.t.Helper()
	content, err := os.ReadFile(filepath.Join(w.root, name))
	check(w.t, err)
	return string(content)
}

func call[Out any](s *site, op string, input any) Out {
	s.t.Helper()
	out, err := client.Call[Out](s.t.Context(), s.admin, "/dev1"+op, input)
	check(s.t, err)
	return out
}

func (s *site) try(op string, input any) error {
	_, err := client.Call[any](s.t.Context(), s.admin, "/dev1"+op, input)
	return err
}

// spawn returns a command's id, and a function that waits for its next item.
func (s *site) spawn(command string) (id string, next func() api.SpawnItem) {
	s.t.Helper()
	pull, stop := iter.Pull2(client.Subscribe[api.SpawnItem](s.t.Context(), s.admin, "/dev1"+api.OpSpawn, object{"command": command, "openStdin": true}))
	s.t.Cleanup(stop)
	next = func() api.SpawnItem {
		s.t.Helper()
		item, err, _ := pull()
		check(s.t, err)
		return item
	}
	return next().ID, next
}

// spawnStubborn starts a grandchild that ignores SIGTERM, and returns a function
// that says whether it has gone.
func (s *site) spawnStubborn() (gone func() bool) {
	s.t.Helper()
	_, next := s.spawn("trap '' TERM; sleep 600 & echo $!; wait")
	pid, err := strconv.Atoi(strings.TrimSpace(next().Data))
	check(s.t, err)
	return func() bool {
		state, _ := exec.Command(testkit.Tool(s.t, "ps"), "-o", "stat=", "-p", strconv.Itoa(pid)).Output()
		return len(state) == 0 || state[0] == 'Z'
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}
