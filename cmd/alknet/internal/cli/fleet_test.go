//go:build unix

package cli_test

import (
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

func sortedLines(text string) string { return strings.Join(slices.Sorted(strings.Lines(text)), "") }

// The fleet is web-1 and web-2, the read-only db-1, web-3 that has left, and web-4 that never came.
func TestAFleet(t *testing.T) {
	t.Parallel()
	n := startHead(t)
	roots := map[string]string{}
	join := func(name string, flags ...string) *running {
		roots[name] = t.TempDir()
		write(t, roots[name], "name", name)
		return n.startWorker(name, roots[name], flags...)
	}
	n.invite("web-4", "--role", "worker")
	join("web-1", "--label", "tier=front", "--label", `note=a=b "c"`)
	join("web-2", "--label", "tier=front")
	join("db-1", "--read-only")
	join("web-3", "--label", "tier=back").signal(syscall.SIGTERM).wait()
	testkit.Eventually(t, "web-3 to be missed", func() bool { return strings.Contains(n.ok("nodes", "--all"), "web-3\toffline\t20") })
	const both = "web-[12]"
	with := func(t *testing.T) *network {
		own := *n
		own.t = t
		return &own
	}

	t.Run("is listed", func(t *testing.T) {
		n := with(t)
		host, _ := os.Hostname()
		contains(t, n.ok("nodes", "--all"), "web-1\tonline\tnow\t"+host+"\t"+runtime.GOOS+"/"+runtime.GOARCH+"\t",
			`note="a=b \"c\"" tier=front`+"\n", "\ttier=back\n", "web-4\toffline\tnever\t-\t-\t-\t-\n")
		listed := decode[[]map[string]any](t, n.ok("nodes", "--all", "--label", "tier=back", "-l", "os="+runtime.GOOS, "--json"))
		if len(listed) != 1 || listed[0]["offline"] != true || listed[0]["last_seen"] == nil {
			t.Errorf("got %v", listed)
		}
		n.run("nodes", "--label", "tier=back").expect(0, "No connected node that you may see matches tier=back.")
		n.run("nodes", "--label", "tier").expect(2, "write KEY=VALUE")
		for label, complaint := range map[string]string{"sandbox=bubblewrap": "reports by itself", "a=\x1b[2J": "control character"} {
			contains(t, start(t, n.program("alknet-worker", "--label", label)).wait().stderr, complaint)
		}
	})

	t.Run("runs a command", func(t *testing.T) {
		n := with(t)
		done := n.run("exec", "web-*", "--", "sh", "-c", `cat name; printf '\033[H\rx\n' >&2; grep -q 1 name`)
		done.expect(1, `web-1: \x1b[H\rx`+"\n", "web-2: exit code 1\n", "1 of 4 nodes succeeded\n1 failed: web-2\n2 offline: web-3 web-4\n")
		equal(t, sortedLines(done.stdout), "web-1: web-1\nweb-2: web-2\n")
		n.run("exec", "web-[13]", "--", "true").expect(1, "1 offline: web-3\n")
		n.run("exec", "db-*", "--", "true").expect(1, "db-1 has no shell", "1 failed: db-1")
		n.run("exec", "www-*", "--", "true").expect(1, "no node that you may see matches www-*")
		n.run("exec", both, "--tty", "--", "true").expect(2, "--tty is for one node")
		n.run("exec", both, "--parallel", "0", "--", "true").expect(2, "--parallel must be")
		equal(t, n.run("exec", "web-[24]", "--json", "--", "cat", "name").expect(1).stdout, `{"node":"web-2","stdout":"web-2"}
{"node":"web-2","exitCode":0}
{"summary":{"succeeded":["web-2"],"failed":[],"offline":["web-4"]}}
`)
		contains(t, n.ok("exec", both, "--detach", "--", "true"), "web-1: ", "web-2: ")
	})

	t.Run("fails if its last words cannot be printed", func(t *testing.T) {
		n := with(t)
		readOnly, err := os.Open(os.DevNull)
		testkit.Must(t, err)
		defer readOnly.Close()
		for _, flag := range []string{"-n", "--detach"} {
			var complaint testkit.Transcript
			command := n.program("alknet", "exec", "web-[1]", flag, "--", "printf", "no line break")
			command.Stdout, command.Stderr = readOnly, &complaint
			start(t, command).wait().expect(1)
			contains(t, complaint.String(), "bad file descriptor")
		}
	})

	t.Run("is hidden offline from whom it is hidden online", func(t *testing.T) {
		n := with(t)
		noScopes := n.as(n.invite("no-scopes", "--allow", "/*/bash/*"))
		equal(t, noScopes.ok("nodes", "--all"), "web-4\toffline\tnever\t-\t-\t-\t-\n")
		shell := n.as(n.invite("shell", "--allow", "/*/bash/*", "--scope", "bash:exec"))
		shell.run("exec", "*", "--label", "tier=back", "--", "true").expect(1, "1 offline: web-3\n")
	})

	t.Run("keeps lines whole, and gives each node all the input", func(t *testing.T) {
		n := with(t)
		text := strings.Repeat(strings.Repeat("é", 499)+"\n", 1500)
		done := n.pipe(text, "exec", "*", "--label", "tier=front", "--", "cat").expect(0, "2 of 2 nodes succeeded")
		labelled := func(node string) string { return strings.Repeat(node+": "+text[:999], 1500) }
		equal(t, sortedLines(done.stdout), labelled("web-1")+labelled("web-2"))

		long := strings.Repeat("€", 200_000)
		broken := n.pipe(long, "exec", "web-[1]", "--", "cat").expect(0).stdout
		equal(t, strings.NewReplacer("web-1: ", "", "\n", "").Replace(broken), long)
	})

	t.Run("takes turns, and says how far it came", func(t *testing.T) {
		n := with(t)
		meeting := t.TempDir()
		n.ok("exec", both, "--", "sh", "-c", `cp name "$0/$(cat name)"; until [ -e "$0/web-1" -a -e "$0/web-2" ]; do sleep 0.05; done`, meeting)
		equal(t, n.pipe("in", "exec", both, "--parallel", "1", "--", "cat", "name", "-").expect(0).stdout, "web-1: web-1in\nweb-2: web-2in\n")
		first := n.start("exec", both, "--parallel", "1", "--", "sh", "-c", "echo begun; exec sleep 600").await("web-1: begun")
		first.signal(os.Interrupt).wait().expect(130, "1 interrupted: web-1\n1 not started: web-2\n")
	})

	t.Run("is slowed by a rate, and not failed", func(t *testing.T) {
		n := with(t)
		slow := func(name string) *network { return n.as(n.invite(name, "--role", "admin", "--limit", "rate=5")) }
		slow("runner").ok("exec", both, "--", "sh", "-c", "echo once >> runs")
		slow("copier").ok("cp", write(t, n.home, "slowly", "sent"), both+":")
		for _, node := range []string{"web-1", "web-2"} {
			equal(t, read(t, roots[node], "runs")+read(t, roots[node], "slowly"), "once\nsent")
		}
	})

	t.Run("is copied to", func(t *testing.T) {
		n := with(t)
		write(t, n.home, "app.conf", "setting")
		done := n.run("cp", "app.conf", "*:etc/").expect(1, "2 of 5 nodes succeeded\n1 failed: db-1\n2 offline: web-3 web-4\n")
		equal(t, sortedLines(done.stdout), "web-1: 1 file, 7 B\nweb-2: 1 file, 7 B\n")
		contains(t, n.ok("cp", "db-1:name", "*:etc/", "--label", "tier=front", "--json"), `{"node":"web-2","bytes":4,"files":1`)
		for _, node := range []string{"web-1", "web-2"} {
			etc := filepath.Join(roots[node], "etc")
			equal(t, read(t, etc, "app.conf")+read(t, etc, "name"), "settingdb-1")
		}
		equal(t, n.run("cp", "missing", "*:").expect(1).stderr, "alknet: missing does not exist\n")
		n.run("cp", "web-*:name", ".").expect(2, "only the destination may have a glob")
		n.run("cp", "web-1:name", ".", "--label", "tier=front").expect(2, "--label selects the nodes to copy to")
	})
}
