//go:build unix

package worker_test

import (
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
)

func (d desk) exec(input object) api.ExecOutput {
	d.t.Helper()
	return call[api.ExecOutput](d, api.OpExec, input)
}

// pids waits until a command has written that many process ids to the file pids.
func (d desk) pids(count int) (pids []string) {
	d.t.Helper()
	testkit.Eventually(d.t, "the command to start", func() bool {
		text, _ := os.ReadFile(d.path("pids"))
		pids = strings.Fields(string(text))
		return len(pids) == count
	})
	return pids
}

// living returns the processes that are neither gone nor zombies.
func living(t testing.TB, pids ...string) (alive []string) {
	t.Helper()
	listing, _ := exec.Command(testkit.Tool(t, "ps"), "-o", "stat=,pid=,args=", "-p", strings.Join(pids, ",")).Output()
	for line := range strings.Lines(string(listing)) {
		if !strings.HasPrefix(strings.TrimSpace(line), "Z") {
			alive = append(alive, line)
		}
	}
	return alive
}

func TestExec(t *testing.T) {
	t.Parallel()
	d := newDesk(t, tree{"sub dir/plain": "text"})
	for _, c := range []struct {
		input object
		want  api.ExecOutput
	}{
		{object{"command": "echo out; echo err >&2; exit 3"}, api.ExecOutput{Stdout: "out\n", Stderr: "err\n", Exit: api.Exit{ExitCode: 3}}},
		{object{"argv": []string{"printf", "%s|", "a b", "", "$HOME", "*"}}, api.ExecOutput{Stdout: "a b||$HOME|*|"}},
		{object{"command": `echo "$PWD $X"`, "cwd": "/sub dir", "env": object{"X": "é=1"}}, api.ExecOutput{Stdout: d.path("sub dir") + " é=1\n"}},
		{object{"command": "cat", "stdin": "/wCA", "stdinEncoding": "base64"}, api.ExecOutput{Stdout: "/wCA", StdoutEncoding: api.Base64}},
		{object{"command": "true", "stdin": strings.Repeat("unread", 100_000)}, api.ExecOutput{}},
		{object{"command": "kill -KILL $$"}, api.ExecOutput{Exit: api.Exit{ExitCode: 137, Signal: "SIGKILL"}}},
	} {
		equal(t, d.exec(c.input), c.want)
	}
	d.refuses(api.OpExec, object{}, callproto.CodeInvalidInput, "argv")
	d.refuses(api.OpExec, object{"command": "a", "argv": []string{"b"}}, callproto.CodeInvalidInput, "not both")
	d.refuses(api.OpExec, object{"command": "true", "env": object{"A=B": ""}}, callproto.CodeInvalidInput, "A=B")
	d.refuses(api.OpExec, object{"command": "true", "cwd": "nowhere"}, api.CodeFileNotFound, "nowhere")
	d.refuses(api.OpExec, object{"argv": []string{"no-such-program"}}, api.CodeCommandNotFound, "no-such-program")
	d.refuses(api.OpExec, object{"argv": []string{"sub dir/plain"}}, api.CodeCannotExecute, "chmod")
}

func TestAPromptDoesNotBlock(t *testing.T) {
	t.Parallel()
	out := newDesk(t, nil).exec(object{"command": "read x || echo no stdin; read x </dev/tty || echo no terminal"})
	equal(t, out.Stdout, "no stdin\nno terminal\n")
}

func TestEndlessOutputKeepsItsStartAndEnd(t *testing.T) {
	t.Parallel()
	d := newDesk(t, nil)
	equal(t, d.exec(object{"command": `printf start; yes é | head -n 1000000 | tr -d '\n'; printf end`, "maxOutputBytes": 16}),
		api.ExecOutput{Stdout: "starté\n[1999994 bytes dropped]\nééend", Truncated: true, StdoutDropped: 1999994})
	endless := d.exec(object{"command": "yes >&2", "timeoutMs": 300, "maxOutputBytes": 100})
	if !endless.TimedOut || len(endless.Stderr) > 150 {
		t.Errorf("got %+.200v", endless)
	}
}

func TestABackgroundJobNeitherHoldsTheCallNorOutlivesTheWorker(t *testing.T) {
	t.Parallel()
	d := newDesk(t, nil)
	job := "(until [ -e go ]; do sleep 0.02; done; echo late; echo $BASHPID >pids; exec sleep 600) & echo started"
	equal(t, d.exec(object{"command": job}), api.ExecOutput{Stdout: "started\n"})
	d.put("go", "")
	pids := d.pids(1) // so its late output did not kill it
	equal(t, len(living(t, pids...)), 1)
	d.Close()
	equal(t, living(t, pids...), nil)
}

// family starts a child, an orphan, one in a group of its own, one with no
// environment, and a daemon in a session of its own.
const family = `echo so far
sleep 600 & echo $! >>pids
(sleep 600 & echo $! >>pids)
(env -i sleep 600 & echo $! >>pids)
(perl -MPOSIX -e 'setsid; open F, ">>pids"; print F "$$\n"; close F; exec "sleep", 600' &)
set -m; sleep 600 & echo $! >>pids
echo $$ >>pids; wait`

func TestTheWholeTreeEnds(t *testing.T) {
	t.Parallel()
	testkit.Tool(t, "perl")
	for _, op := range []string{api.OpExec, api.OpSpawn} {
		for _, how := range []string{"abort", "shutdown"} {
			t.Run(op+" "+how, func(t *testing.T) {
				d, abort := newDesk(t, nil).abortable()
				ended := make(chan struct{})
				go func() {
					defer close(ended)
					_, _ = try[any](d, op, object{"command": family})
				}()
				pids := d.pids(6)
				equal(t, len(living(t, pids...)), 6)
				map[string]func(){"abort": abort, "shutdown": d.Close}[how]()
				<-ended
				equal(t, living(t, pids...), nil)
			})
		}
	}
}

func TestATimeoutAsksThenKillsAndReturnsTheOutputSoFar(t *testing.T) {
	t.Parallel()
	d := newDesk(t, nil)
	out := d.exec(object{"timeoutMs": 1500, "command": `
		trap '' TERM; sleep 600 & echo $! $$ >pids
		trap 'echo asked' TERM; echo so far; while :; do wait; done`})
	equal(t, out, api.ExecOutput{Stdout: "so far\nasked\n", Exit: api.Exit{ExitCode: 137, Signal: "SIGKILL", TimedOut: true}})
	equal(t, living(t, d.pids(2)...), nil)
}

func TestEndingOneCommandSparesTheOthers(t *testing.T) {
	t.Parallel()
	d := newDesk(t, nil)
	_, unsubscribe := d.spawn(object{"command": "sleep 600"})
	other, _ := d.spawn(object{"command": "sleep 600"})
	unsubscribe()
	check(t, syscall.Kill(other.pid, 0))
	equal(t, len(living(t, strconv.Itoa(other.pid))), 1)
}
