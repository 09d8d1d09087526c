//go:build unix

package promises_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/internal/testkit"
)

// A feature is something that today's programs do in a way that a release may not know.
type feature struct {
	name string
	// try uses the feature through today's programs, and returns the error that a user
	// would see. A wrong result is an error too, so that nothing is ignored in silence.
	try func(s scene) error
	// fallsBack says that it must work with a release too, by older means.
	fallsBack bool
}

// features is the table that each new feature joins. Each must work among today's
// programs. Where a release's head or worker takes part, it must either work, or fail
// with the words "newer head" or "newer worker", whichever is the one to upgrade.
var features = []feature{
	{name: "input for exec", fallsBack: true, try: func(s scene) error {
		command := s.command(s.today.programs[cliProgram], "exec", s.node, "--", "cat")
		command.Stdin = strings.NewReader("typed")
		return printed("typed")(outputOf(command))
	}},
	{name: "the exit code of exec", fallsBack: true, try: func(s scene) error {
		_, err := s.alknet("exec", s.node, "--", "sh", "-c", "exit 3")
		return printed("3")(fmt.Sprint(exitCode(err)), nil)
	}},
	{name: "exec on many nodes", fallsBack: true, try: func(s scene) error {
		return printed(s.node + ": hello")(s.alknet("exec", "{"+s.node+",other}", "--", "echo", "hello"))
	}},
	{name: "the list of offline nodes", try: func(s scene) error {
		listed, err := s.alknet("nodes", "--all", s.node)
		state, _, _ := strings.Cut(listed, "\tnow")
		return printed(s.node+"\tonline")(state, err)
	}},
	{name: "a detached job", try: func(s scene) error {
		if _, err := s.alknet("exec", s.node, "--detach", "--name", "copy", "--", "cat"); err != nil {
			return err
		}
		command := s.command(s.today.programs[cliProgram], "attach", s.node, "copy")
		command.Stdin = strings.NewReader("typed")
		if err := printed("typed")(outputOf(command)); err != nil {
			return err
		}
		return printed("typed")(s.alknet("logs", s.node, "copy"))
	}},
	{name: "the compact MCP tools", fallsBack: true, try: func(s scene) error {
		transport := &mcp.CommandTransport{Command: s.command(s.today.programs[cliProgram], "mcp", "--compact")}
		session, err := mcp.NewClient(&mcp.Implementation{Name: "test"}, nil).Connect(s.t.Context(), transport, nil)
		if err != nil {
			return err
		}
		defer session.Close()
		var said string
		for _, call := range []*mcp.CallToolParams{
			{Name: "run", Arguments: map[string]any{"node": s.node, "command": "echo old | tee compact.txt; exit 3"}},
			{Name: "edit", Arguments: map[string]any{"node": s.node, "path": "compact.txt", "oldText": "old", "newText": "new"}},
		} {
			result, err := session.CallTool(s.t.Context(), call)
			if err != nil {
				return err
			}
			said += result.Content[0].(*mcp.TextContent).Text
		}
		return printed("old\n[exit code 3]Edited compact.txt on "+s.node+", from line 1:\n1\tnew")(strings.TrimSpace(said), nil)
	}},
	{name: "listing jobs", try: func(s scene) error {
		_, err := s.alknet("jobs", s.node)
		return err
	}},
	{name: "a deny rule from before jobs", fallsBack: true, try: func(s scene) error {
		denied := newUser(s.t, s.head.invite("no-commands", "--role", "admin", "--deny", "/*/bash/{exec,spawn}"))
		_, err := denied.try(s.today, cliProgram, "exec", s.node, "--detach", "--", "true")
		if says(err, "FORBIDDEN") || says(err, "newer worker") {
			return nil
		}
		return fmt.Errorf("want a refusal; got %q", fmt.Sprint(err))
	}},
	{name: "a filtered list of operations", fallsBack: true, try: func(s scene) error {
		listed, err := s.alknet("ls", "/"+s.node+"/fs/sta?")
		path, _, _ := strings.Cut(listed, "\t")
		return printed(fmt.Sprint("/", s.node, "/fs/stat 1"))(fmt.Sprint(path, " ", strings.Count(listed, "/fs/")), err)
	}},
	{name: "a filtered list of nodes", fallsBack: true, try: func(s scene) error {
		return printed("[]")(s.alknet("nodes", "nobody*", "--json"))
	}},
	{name: "a forwarded port", try: func(s scene) error {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "served") }))
		defer server.Close()
		forwarding := s.start(s.today.programs[cliProgram], "forward", s.node, "0:"+server.Listener.Addr().String())
		forwarding.await("an address", func() bool { return forwarding.hasEnded() || strings.Contains(forwarding.stdout(), " -> ") })
		if forwarding.hasEnded() {
			return errors.New(forwarding.stderr())
		}
		response, err := http.Get("http://" + strings.Fields(forwarding.stdout())[0])
		if err != nil {
			return err
		}
		defer response.Body.Close()
		page, err := io.ReadAll(response.Body)
		return printed("served")(string(page), err)
	}},
	{name: "listing ports", try: func(s scene) error {
		_, err := s.alknet("ports", s.node)
		return err
	}},
	{name: "cp", fallsBack: true, try: func(s scene) error {
		writeFile(s.t, "copied", s.home, "sent")
		if _, err := s.alknet("cp", "sent", s.node+":copy"); err != nil {
			return err
		}
		return printed("copied")(readFile(s.t, s.root, "copy"), nil)
	}},
	{name: "cp of what has changed in a folder", fallsBack: true, try: func(s scene) error {
		writeFile(s.t, "kept", s.home, "kept.txt")
		writeFile(s.t, "excluded", s.home, "excluded.log")
		if _, err := s.alknet("cp", ".", s.node+":tree", "--exclude", "*.log", "--exclude", "*/"); err != nil {
			return err
		}
		if _, err := s.alknet("cp", s.node+":tree", "back", "--skip-unchanged"); err != nil {
			return err
		}
		return printed(`{"bytes":0,"files":0,"unchanged":1}`)(s.alknet("cp", s.node+":tree/.", "back", "--skip-unchanged", "--json"))
	}},
	{name: "cp of an absolute link", try: func(s scene) error {
		folder := s.t.TempDir()
		if err := os.Symlink("/usr/bin/python3", filepath.Join(folder, "python")); err != nil {
			return err
		}
		if _, err := s.alknet("cp", folder, s.node+":venv"); err != nil {
			return err
		}
		return printed("/usr/bin/python3")(os.Readlink(filepath.Join(s.root, "venv/python")))
	}},
	{name: "a deny rule from before cp had a stream", fallsBack: true, try: func(s scene) error {
		writeFile(s.t, "private", s.root, "private")
		denied := newUser(s.t, s.head.invite("no-downloads", "--role", "admin", "--deny", "/*/fs/download"))
		_, err := denied.try(s.today, cliProgram, "cp", s.node+":private", ".")
		if says(err, "FORBIDDEN") {
			return nil
		}
		return fmt.Errorf("want a refusal; got %q", fmt.Sprint(err))
	}},
	{name: "ssh, and scp both ways", fallsBack: true, try: func(s scene) error {
		content := strings.Repeat("line\n", 50_000)
		writeFile(s.t, content, s.home, "up")
		writeFile(s.t, content+"longer", s.root, "by-scp")
		if _, err := s.openSSH("scp", "up", "HOST:by-scp"); err != nil {
			return err
		}
		if _, err := s.openSSH("scp", "HOST:by-scp", "down"); err != nil {
			return err
		}
		if readFile(s.t, s.home, "down") != content {
			return errors.New("the file came back changed")
		}
		return printed("50000")(s.openSSH("ssh", "-tt", "HOST", "wc -l <by-scp"))
	}},
	{name: "chmod over SFTP", try: func(s scene) error {
		writeFile(s.t, "", s.root, "plain")
		writeFile(s.t, "chmod 755 plain\n", s.home, "batch")
		if _, err := s.openSSH("sftp", "-b", "batch", "HOST"); err != nil {
			return err
		}
		return printed("yes")(s.openSSH("ssh", "HOST", "test -x plain && echo yes"))
	}},
}

// openSSH runs one of its programs with today's ssh-config. HOST stands for the node.
func (s scene) openSSH(program string, args ...string) (string, error) {
	writeFile(s.t, s.run(s.today, cliProgram, "ssh-config"), s.home, "ssh_config")
	command := s.command(testkit.Tool(s.t, program), "-F", "ssh_config")
	for _, arg := range args {
		command.Args = append(command.Args, strings.Replace(arg, "HOST", s.node+".alknet", 1))
	}
	return outputOf(command)
}

// A scene is an admin, and a worker that it can reach. The features take turns in it.
type scene struct {
	user
	today      version
	head       *head  // the one that the admin is connected to
	node, root string // the worker's
}

// alknet runs today's CLI.
func (s scene) alknet(args ...string) (string, error) { return s.try(s.today, cliProgram, args...) }

// printed turns a program's outcome into an error, unless it succeeded with this output.
func printed(want string) func(got string, err error) error {
	return func(got string, err error) error {
		if err == nil && strings.TrimSpace(got) != want {
			return fmt.Errorf("want %q; got %q, and no error", want, got)
		}
		return err
	}
}

func TestFeaturesWorkAmongTodaysPrograms(t *testing.T) {
	t.Parallel()
	h := startHead(t, today(t))
	tryFeatures(t, h, h, today(t), "")
}

func TestFeaturesWorkWithAReleaseOrSayWhatToUpgrade(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		t.Run("released head", func(t *testing.T) {
			h := startHead(t, released)
			tryFeatures(t, h, h, today(t), "newer head")
		})
		t.Run("released worker", func(t *testing.T) {
			h := startHead(t, today(t))
			tryFeatures(t, h, h, released, "newer worker")
		})
		t.Run("the worker's head is released", func(t *testing.T) {
			heads := startCluster(t, released, today(t))
			tryFeatures(t, heads[1], heads[0], today(t), "newer head")
		})
	})
}

// tryFeatures lets a feature fail if it gives the advice. With none, all must work.
func tryFeatures(t *testing.T, callersHead, workersHead *head, ofWorker version, advice string) {
	const node = "dev"
	root := workersHead.startWorker(ofWorker, node, workersHead.admin.url)
	callersHead.process.await("the worker to be in reach", func() bool { return callersHead.reaches(node) })
	for _, f := range features {
		t.Run(f.name, func(t *testing.T) {
			h := *callersHead
			h.t, h.admin = t, newUser(t, callersHead.admin.url)
			switch err := f.try(scene{user: h.admin, today: today(t), head: &h, node: node, root: root}); {
			case err == nil:
			case advice == "" || f.fallsBack:
				t.Errorf("it must work here: %v", err)
			case !says(err, advice):
				t.Errorf("it fails without the words %q: %v", advice, err)
			}
		})
	}
}
