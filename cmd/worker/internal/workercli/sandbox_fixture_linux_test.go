package workercli_test

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// hidden is the content of all that a command must not see.
const hidden = "HIDDEN-TEXT"

// A box is an unprivileged user's files, and a worker whose root is ~/project.
type box struct {
	*site
	worker          *worker
	top, home, root string
}

func newBox(t *testing.T) *box {
	testkit.Tool(t, "bwrap")
	b := &box{site: newSite(t)}
	// Another user could not enter the folder that t.TempDir makes.
	top, err := os.MkdirTemp("", "box")
	check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(top) })
	b.top, b.home, b.root = top, filepath.Join(top, "home"), filepath.Join(top, "home", "project")
	b.put("home/project/readme", "hello")
	b.worker = prepare(t)
	b.worker.root, b.worker.Dir = b.root, b.root
	b.worker.Env = []string{"PATH=/usr/local/bin:/usr/bin:/bin", "HOME=" + b.home, "ALKNET_URL=" + b.join}
	return b
}

// put writes a file under top, and returns its path.
func (b *box) put(name, content string) string {
	path := filepath.Join(b.top, name)
	check(b.t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(b.t, os.WriteFile(path, []byte(content), 0o755))
	return path
}

// launch starts the worker. If the tests run as root, it runs as nobody, who then owns the files.
func (b *box) launch(args ...string) *worker {
	const nobody = 65534
	w := b.worker
	w.Args = append(w.Args, args...)
	if os.Getuid() != 0 {
		return w.start()
	}
	check(b.t, filepath.WalkDir(b.top, func(path string, _ fs.DirEntry, _ error) error { return os.Lchown(path, nobody, nobody) }))
	program, err := os.Open(w.Path) // its folder may be closed to that user
	check(b.t, err)
	defer program.Close()
	w.Path, w.ExtraFiles = "/proc/self/fd/"+strconv.Itoa(3+len(w.ExtraFiles)), append(w.ExtraFiles, program)
	if w.SysProcAttr == nil {
		w.SysProcAttr = &syscall.SysProcAttr{}
	}
	w.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	return w.start()
}

func (b *box) sandbox(args ...string) *worker {
	b.t.Helper()
	return b.launch(append(args, "--sandbox")...).says("serving")
}

// sandboxWithHosts is sandbox for a worker that has an /etc/hosts of its own. It has no
// privileges, but can use the files of whoever runs the tests.
func (b *box) sandboxWithHosts(hosts string, args ...string) {
	w := b.worker
	w.Path = testkit.Tool(b.t, "bwrap")
	around := []string{"bwrap", "--unshare-user", "--uid", "1000", "--gid", "1000", "--die-with-parent", "--dev-bind", "/", "/", "--ro-bind", b.put("hosts", hosts), "/etc/hosts"}
	w.Args = slices.Concat(around, w.Args, args, []string{"--sandbox"})
	w.start().says("serving")
}

func (b *box) exec(command string) (output string, status int) {
	b.t.Helper()
	out := call[api.ExecOutput](b.site, api.OpExec, object{"command": command})
	return out.Stdout + out.Stderr, out.ExitCode
}

// runs wants a command to succeed, and to print the phrases.
func (b *box) runs(command string, phrases ...string) string {
	b.t.Helper()
	output, status := b.exec(command)
	if status != 0 || slices.ContainsFunc(phrases, func(phrase string) bool { return !strings.Contains(output, phrase) }) {
		b.t.Errorf("%s: got status %d and %q, want %q", command, status, output, phrases)
	}
	return output
}

// fails wants a command to fail for the reason given, and to show nothing hidden.
func (b *box) fails(command, reason string) {
	b.t.Helper()
	output, status := b.exec(command)
	if status == 0 || !strings.Contains(output, reason) || strings.Contains(output, hidden) {
		b.t.Errorf("%s: got status %d and %q, want a failure with %q", command, status, output, reason)
	}
}

func python(t *testing.T, program string) string {
	testkit.Tool(t, "python3")
	return "python3 -c '" + program + "'"
}

// hostServer returns the port of a server on the host's loopback.
func hostServer(t *testing.T, files map[string]string) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if content, found := files[r.URL.Path]; found {
			_, _ = w.Write([]byte(strings.ReplaceAll(content, "{host}", r.Host)))
		} else {
			http.NotFound(w, r)
		}
	}))
	t.Cleanup(server.Close)
	return server.URL[strings.LastIndexByte(server.URL, ':')+1:]
}

// isRunning looks among the host's processes for a command line that holds text.
func isRunning(text string) bool {
	lines, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	return slices.ContainsFunc(lines, func(path string) bool {
		line, _ := os.ReadFile(path)
		return strings.Contains(string(line), text)
	})
}

// detach starts a process that has left all by which a worker knows its commands, and
// returns a function that says whether it has gone.
func (b *box) detach() (gone func() bool) {
	name := "detached-" + filepath.Base(b.top)
	b.runs(`env -i setsid bash -c "trap '' TERM; exec -a ` + name + ` sleep 600" >/dev/null 2>&1 &`)
	testkit.Eventually(b.t, "the process to start", func() bool { return isRunning(name + "\x00600") })
	return func() bool { return !isRunning(name) }
}
