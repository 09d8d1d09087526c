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

func TestAnOperatorEndsTheJobsOfARevokedIdentity(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	user := func(name, scope string) *network {
		return n.as(n.invite(name, "--allow", "/dev1/bash/*", "--scope", scope))
	}
	alice, bob, operator := user("alice", "bash:exec"), user("bob", "bash:exec"), user("operator", "jobs:admin")
	id := alice.detach("sleep 600")
	equal(t, bob.ok("jobs", "dev1"), "")
	bob.run("kill", "dev1", id).expect(1, "JOB_NOT_FOUND")
	bob.run("kill", "dev1", "--owner", "alice").expect(1, "jobs:admin")
	bob.detach("sleep 600")

	attached := alice.start("exec", "dev1", "--reconnect", "1h", "--", "sh", "-c", "echo ready; sleep 600").await("ready")
	start(t, n.program("alknet-head", "revoke", "alice", "--state", n.state)).wait().expect(0)
	attached.wait().expect(1, "UNAUTHENTICATED")
	states := func() (all string) {
		for _, job := range n.jobs() {
			all += job.Owner + " " + string(job.State) + ", "
		}
		return all
	}
	testkit.Eventually(t, "her attached command alone to end", func() bool { return states() == "alice running, bob running, alice abandoned, " })
	operator.pipe("typed", "attach", "dev1", id).expect(1, "FORBIDDEN", "belongs to alice")
	operator.ok("kill", "dev1", "--owner", "alice")
	equal(t, states(), "alice stopped, bob running, alice abandoned, ")
	n.ok("kill", "dev1", "--owner", "bob")
}

func TestRulesFromBeforeJobsGrantNothingAndLoseNothing(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	others := n.detach("sleep 600")
	for i, c := range []struct {
		rules      string
		mayRunExec bool
	}{
		{"--role admin --deny /*/bash/*", false},
		{"--role admin --deny /*/bash/{exec,spawn}", false},
		{"--role admin --deny /*/bash/spawn", false},
		{"--scope bash:exec --allow /*/bash/exec", false},
		{"--role admin --deny /*/bash/exec", true},
		{"--scope bash:exec --allow /*/bash/{spawn,write}", true},
	} {
		user := n.as(n.invite(fmt.Sprint("user", i), strings.Fields(c.rules)...))
		user.run("exec", "dev1", "--detach", "--", "true").expect(1, "FORBIDDEN")
		user.run("logs", "dev1", others).expect(1, "FORBIDDEN")
		if result := user.pipe("typed", "exec", "dev1", "--", "cat"); c.mayRunExec {
			equal(t, result.expect(0).stdout, "typed")
		} else {
			result.expect(1, "FORBIDDEN")
		}
	}
	n.ok("kill", "dev1", others)
}

func TestANewDenyRuleShutsAnOwnerOutOfARunningShell(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	user := n.as(n.invite("alice", "--allow", "/dev1/*", "--deny", "/*/fs/remove", "--scope", "bash:exec"))
	id := user.detach("echo ready; exec sh")
	attached, _ := user.feed("attach", "dev1", id)
	attached.await("ready")
	write(t, n.state, "identities/alice.toml", strings.Replace(read(t, n.state, "identities/alice.toml"), "/*/fs/remove", "/*/bash/spawn", 1))
	attached.wait().expect(1, "FORBIDDEN")
	user.run("call", "/dev1/bash/write", "id="+id, "data=id").expect(1, "FORBIDDEN")
	n.ok("kill", "dev1", id)
}

func TestJobsAreFoundOnEveryReplica(t *testing.T) {
	t.Parallel()
	f := startFragileHead(t)
	f.root = t.TempDir()
	for range 3 {
		f.runWorker("--shared", "--grace", "0")
	}
	replicas := map[string]bool{}
	for i := range 6 {
		replica, _, _ := strings.Cut(f.detach(fmt.Sprint("echo job", i)), ".")
		replicas[replica] = true
	}
	if len(replicas) < 2 {
		t.Fatalf("all jobs went to %v", replicas)
	}
	for i, job := range f.jobs() {
		equal(t, f.ok("logs", "dev1", job.ID, "-f"), fmt.Sprint("job", i, "\n"))
	}
	f.run("logs", "dev1", "GONE.1").expect(1, "UNAVAILABLE", "is lost if its worker has restarted")
	id := f.detach("echo ran >>count; echo ready; sleep 600", "--key", "once", "--name", "build")
	for range 3 {
		equal(t, f.detach("echo ran >>count", "--key", "once"), id)
		f.run("exec", "dev1", "-d", "--name", "build", "--", "true").expect(1, "ALREADY_EXISTS")
		f.start("logs", "dev1", "build", "-f").await("ready")
	}
	equal(t, fmt.Sprint(len(f.jobs()), read(t, f.root, "count")), "7ran\n")
	testkit.Must(t, os.Remove(f.root+"/count"))
	pipeThrough(f.network, f.workerLink.Drop)
}
