//go:build unix

package cli_test

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
)

func (n *network) jobs() []api.Job {
	n.t.Helper()
	return decode[api.JobsOutput](n.t, n.ok("jobs", "dev1", "--json")).Jobs
}

// detach starts a script as a job, and returns its id.
func (n *network) detach(script string, flags ...string) string {
	n.t.Helper()
	return strings.TrimSpace(n.ok(append(append([]string{"exec", "dev1", "--detach"}, flags...), "--", "sh", "-c", script)...))
}

func TestAJobFromStartToEnd(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	id := n.detach(`seq 3; read word; echo "$word" >&2; exit 3`, "--name", "build", "--key", "once")
	equal(t, n.detach("false", "--key", "once"), id)
	n.run("exec", "dev1", "-d", "--name", "build", "--", "true").expect(1, "ALREADY_EXISTS")
	follower := n.start("logs", "dev1", "build", "--follow").await("3\n")
	equal(t, n.ok("logs", "dev1", id, "--tail", "2"), "2\n3\n")
	if line := n.ok("jobs", "dev1"); !regexp.MustCompile(`^` + id + `\tbuild\tadmin\trunning\t\d+s\t-\tsh -c "seq 3; .*\n$`).MatchString(line) {
		t.Errorf("the list is %q", line)
	}
	n.start("attach", "dev1", "build", "-n").await("3\n").signal(os.Interrupt).wait().expect(130)
	equal(t, n.pipe("typed\n", "attach", "dev1", "build", "--offset", "4").expect(3, "typed\n").stdout, "3\n")
	equal(t, follower.wait().expect(3, "typed\n").stdout, "1\n2\n3\n")
	n.run("logs", "dev1", "build").expect(0, "typed\n")
	contains(t, n.ok("jobs", "dev1"), "\texited\t", "s\t3\t")

	n.detach(`trap 'echo reloaded' HUP; echo ready; while :; do sleep 0.05; done`, "--name", "build")
	follower = n.start("logs", "dev1", "build", "-f").await("ready")
	n.ok("kill", "dev1", "build", "--signal", "HUP")
	follower.await("reloaded")
	n.run("kill", "dev1", "build", "nonesuch").expect(1, "JOB_NOT_FOUND", "alknet jobs dev1")
	n.run("kill", "dev1", "").expect(1, "empty")
	equal(t, string(n.jobs()[1].State), "running")
	contains(t, n.ok("kill", "dev1", "build", "--json"), `"state":"stopped"`)
	follower.wait().expect(143)

	flood := n.detach("yes | head -c 9000000")
	testkit.Eventually(t, "the flood to end", func() bool { return n.jobs()[2].OutputEnd == 9_000_000 })
	kept := n.run("logs", "dev1", flood)
	kept.expect(0, fmt.Sprintf("alknet: %d bytes of output were dropped", 9_000_000-len(kept.stdout)))
}
