//go:build unix

package promises_test

import (
	"net"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/freeport"
	"github.com/alknet-go/alknet/internal/testkit"
)

// A head is a state folder and an address, which one version after another may serve.
type head struct {
	t       *testing.T
	version version
	state   string
	address string
	// admin may do everything.
	admin   user
	process *process
	flags   []string // of the latest serve
}

func newHead(t *testing.T, v version) *head {
	t.Helper()
	h := &head{t: t, version: v, state: filepath.Join(t.TempDir(), "state"), address: reserve(t), admin: newUser(t, "")}
	h.admin.url = h.invite("admin", "--role", "admin")
	return h
}

func startHead(t *testing.T, v version, flags ...string) *head {
	t.Helper()
	h := newHead(t, v)
	h.serve(append(flags, "--listen", h.address)...)
	return h
}

// startHeadAndWorker starts both in one version. The worker serves the node dev.
func startHeadAndWorker(t *testing.T, v version) *head {
	t.Helper()
	h := startHead(t, v)
	h.startWorker(v, "dev", h.admin.url)
	return h
}

func reserve(t *testing.T) string {
	t.Helper()
	address, err := freeport.Reserve()
	testkit.Must(t, err)
	return address.String()
}

func (h *head) serve(flags ...string) {
	h.t.Helper()
	h.flags = flags
	h.process = h.admin.start(h.version.programs[headProgram], append([]string{"serve", "--state", h.state}, flags...)...)
	h.process.await("the head to listen", func() bool { return listens(h.address) })
}

func listens(address string) bool {
	conn, err := net.Dial("tcp", address)
	if err == nil {
		conn.Close()
	}
	return err == nil
}

// manage runs one of the head's commands on its state folder.
func (h *head) manage(args ...string) string {
	h.t.Helper()
	return h.admin.run(h.version, headProgram, append(args, "--state", h.state)...)
}

func (h *head) invite(name string, flags ...string) string {
	h.t.Helper()
	return strings.TrimSpace(h.manage(append([]string{"invite", name, "--addr", h.address}, flags...)...))
}

// startWorker returns the root of a worker that serves node, once it can be called.
// The root holds a file called name, with the node's name in it.
func (h *head) startWorker(v version, node, url string) string {
	h.t.Helper()
	root := h.t.TempDir()
	writeFile(h.t, node, root, "name")
	worker := newUser(h.t, url).start(v.programs[workerProgram], "--root", root, "--node", node)
	worker.await(node+" to join", func() bool { return h.reaches(node) })
	return root
}

func (h *head) reaches(node string) bool {
	_, err := h.admin.try(h.version, cliProgram, "call", "/"+node+"/fs/stat", `{"path":"."}`)
	return err == nil
}

// readName gives the CLI's arguments for reading the file that startWorker writes.
func readName(node string) []string {
	return []string{"call", "/" + node + "/fs/readFile", "path=name", "--field", "content"}
}

func parseURL(t *testing.T, text string) *url.URL {
	t.Helper()
	parsed, err := url.Parse(text)
	testkit.Must(t, err)
	return parsed
}

func withScheme(t *testing.T, invitation, scheme string) string {
	t.Helper()
	parsed := parseURL(t, invitation)
	parsed.Scheme = scheme
	return parsed.String()
}
