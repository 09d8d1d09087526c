//go:build unix

package cli_test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/internal/freeport"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
	"github.com/alknet-go/alknet/internal/testkit/relay"
)

// fragile is a network whose head can be restarted, and whose links can be cut.
type fragile struct {
	*network
	headFlags            []string
	userLink, workerLink *relay.Relay
	workerURL            string
}

func startFragileHead(t *testing.T, flags ...string) *fragile {
	t.Helper()
	address, err := freeport.Reserve()
	testkit.Must(t, err)
	flags = append(flags, "--listen", address.String())
	f := &fragile{network: startHead(t, flags...), headFlags: flags}
	f.userLink, f.workerLink = relay.Start(t, f.address), relay.Start(t, f.address)
	f.url = strings.Replace(f.url, f.address, f.userLink.Addr(), 1)
	f.workerURL = strings.Replace(f.invite("dev1", "--role", "worker"), f.address, f.workerLink.Addr(), 1)
	return f
}

func startFragile(t *testing.T, headFlags ...string) *fragile {
	t.Helper()
	f := startFragileHead(t, headFlags...)
	f.root = t.TempDir()
	f.worker = f.runWorker()
	return f
}

func (f *fragile) runWorker(flags ...string) *running {
	f.t.Helper()
	return start(f.t, f.as(f.workerURL).program("alknet-worker", append(flags, "--root", f.root)...)).await("msg=serving")
}

func (f *fragile) restartHead(signal syscall.Signal) {
	f.t.Helper()
	f.head.signal(signal).wait()
	f.head = start(f.t, f.program("alknet-head", append([]string{"serve", "--state", f.state}, f.headFlags...)...)).await("msg=listening")
}

// numbered returns lines that are all different, and are not text.
func numbered(lines int) string {
	var text strings.Builder
	for i := range lines {
		fmt.Fprintf(&text, "%07d é\xff\n", i)
	}
	return text.String()
}

// feed starts alknet with a pipe as its stdin.
func (n *network) feed(arguments ...string) (*running, io.WriteCloser) {
	n.t.Helper()
	command := n.program("alknet", arguments...)
	stdin, err := command.StdinPipe()
	testkit.Must(n.t, err)
	return start(n.t, command), stdin
}

func (r *running) awaitBytes(count int) {
	r.t.Helper()
	testkit.Eventually(r.t, fmt.Sprint(count, " bytes of output"), func() bool {
		select {
		case <-r.ended:
			r.t.Fatalf("alknet ended early: %s", r.stderr.String())
		default:
		}
		return len(r.stdout.String()) >= count
	})
}

// pipeThrough sends numbered lines through a command and back. Each harm is done
// at a random point of a burst, while input and output are both on their way.
func pipeThrough(n *network, harms ...func()) {
	t := n.t
	t.Helper()
	const burst = 12 * 80_000
	input, random := numbered((len(harms)+1)*burst/12+1), rand.New(rand.NewPCG(1, 1))
	command, stdin := n.feed("exec", "dev1", "--", "sh", "-c", "echo ran >>count; tee taken; echo complaint >&2; exit 7")
	bursts := make(chan string, len(harms)+1)
	go func() {
		for text := range bursts {
			_, _ = io.WriteString(stdin, text)
		}
		_ = stdin.Close()
	}()
	for i, harm := range harms {
		bursts <- input[i*burst : (i+1)*burst]
		command.awaitBytes(i*burst + 1 + random.IntN(burst/2))
		harm()
	}
	bursts <- input[len(harms)*burst:]
	close(bursts)
	ended := command.wait().expect(7)
	equal(t, ended.stdout, input)
	equal(t, ended.stderr, "complaint\n")
	equal(t, read(t, n.root, "taken"), input)
	equal(t, read(t, n.root, "count"), "ran\n")
}

func TestExecRidesOutEveryKindOfBreak(t *testing.T) {
	t.Parallel()
	f := startFragile(t, "--grace", "1h") // which a drain must not wait for
	kill := func() { f.restartHead(syscall.SIGKILL) }
	drain := func() { f.restartHead(syscall.SIGTERM) }
	pipeThrough(f.network, f.userLink.Drop, kill, f.workerLink.Drop, drain)
}

// Such rules leave exec with the calls that an older head carries.
func TestExecRidesOutBreaksWithoutStreamedInput(t *testing.T) {
	t.Parallel()
	f := startFragile(t)
	url := f.invite("plain", "--role", "admin", "--deny", "/*/bash/jobAttach")
	pipeThrough(f.as(strings.Replace(url, f.address, f.userLink.Addr(), 1)), f.userLink.Drop, f.workerLink.Drop)
}

func TestExecFailsOverToAnotherHead(t *testing.T) {
	t.Parallel()
	nats, err := natsd.Start(natsd.Config{Dir: t.TempDir()})
	testkit.Must(t, err)
	t.Cleanup(nats.Stop)
	workers, first := startFragile(t, "--cluster", nats.URL()), startHead(t, "--cluster", nats.URL())
	testkit.Eventually(t, "the heads to meet", func() bool { return strings.Contains(first.ok("nodes"), "dev1") })
	pipeThrough(workers.as(first.url+","+workers.url), workers.workerLink.Drop, func() { first.head.signal(syscall.SIGKILL) })
}

func TestAJobLosesNothingWhenItsCallerIsKilled(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	input, random := numbered(300_000), rand.New(rand.NewPCG(2, 2))
	n.ok("exec", "dev1", "--detach", "--name", "pipe", "--", "sh", "-c", "cat; exit 7")
	output := ""
	resume := func() []string {
		return []string{"attach", "dev1", "pipe", "--resume-input", "--offset", strconv.Itoa(len(output))}
	}
	const kills = 5
	for i := range kills {
		caller, stdin := n.feed(resume()...)
		end := (i + 1) * len(input) / (kills + 1)
		go func() { _, _ = io.WriteString(stdin, input[:end]) }()
		caller.awaitBytes(1 + random.IntN((end-len(output))/2))
		output += caller.signal(syscall.SIGKILL).wait().stdout
	}
	output += n.pipe(input, resume()...).expect(7).stdout
	equal(t, output, input)
}

func TestAStuckReaderHoldsExecBackThroughABreak(t *testing.T) {
	t.Parallel()
	const size = 20 << 20
	f := startFragile(t)
	reader, writer, err := os.Pipe()
	testkit.Must(t, err)
	defer reader.Close()
	command := f.program("alknet", "exec", "dev1", "--name", "flood", "--", "sh", "-c", fmt.Sprint("yes | head -c ", size))
	command.Stdout = writer
	flood := start(t, command)
	testkit.Must(t, writer.Close())
	testkit.Eventually(t, "the job to fill its window", func() bool {
		jobs := f.jobs()
		return len(jobs) == 1 && jobs[0].OutputEnd > jobs[0].Window*9/10
	})
	f.userLink.Drop()
	equal(t, string(f.jobs()[0].State), "running")
	if n, err := io.Copy(io.Discard, reader); n != size || err != nil {
		t.Errorf("read %d bytes, %v", n, err)
	}
	flood.wait().expect(0)
}

func TestACommandEndsWithItsCaller(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGHUP} {
		caller := n.start("exec", "dev1", "--reconnect", "1h", "--", "sh", "-c", "echo $$; exec sleep 600").await("\n")
		pid, err := strconv.Atoi(strings.TrimSpace(caller.signal(signal).wait().stdout))
		testkit.Must(t, err)
		testkit.Eventually(t, "the command to end", func() bool { return syscall.Kill(pid, 0) != nil })
	}
	n.run("exec", "dev1", "--timeout", "2s", "--", "sleep", "600").expect(1, "TIMEOUT")
	testkit.Eventually(t, "no job to be kept", func() bool { return len(n.jobs()) == 0 })
}

// The state tells the watchdog's work from the worker's own, which ends as "abandoned".
func TestAKilledCallersCommandIsNotWaitedFor(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	for i, flag := range []string{"--no-stdin", "--tty", "--head=" + n.over("quic").url} {
		user := n
		if strings.HasPrefix(flag, "--head") {
			user = n.as("")
		}
		command := user.program("alknet", "exec", "dev1", flag, "--reconnect", "1h", "--", "sh", "-c", "echo ready; exec sleep 600")
		command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
		start(t, command).await("ready")
		testkit.Must(t, syscall.Kill(-command.Process.Pid, syscall.SIGKILL))
		testkit.Eventually(t, "the command to end", func() bool { return n.jobs()[i].Exit != nil })
		equal(t, string(n.jobs()[i].State), "stopped")
	}
}

// The command ends by itself here, with more output than its job can keep.
func TestExecFailsIfItStayedAwayUntilOutputWasDropped(t *testing.T) {
	t.Parallel()
	f := startFragile(t)
	script := `echo ready; until [ -s size ]; do sleep 0.02; done; head -c "$(cat size)" /dev/zero`
	caller := f.start("exec", "dev1", "--reconnect", "5s", "--", "sh", "-c", script).await("ready").signal(syscall.SIGSTOP)
	defer caller.signal(syscall.SIGCONT)
	window := f.jobs()[0].Window
	f.userLink.Drop()
	write(t, f.root, "size", fmt.Sprint(window))
	testkit.Eventually(t, "the job to give its reader up", func() bool {
		job := f.jobs()[0]
		return job.Exit != nil && job.HoldBack == ""
	})
	equal(t, string(f.jobs()[0].State), "exited")
	caller.signal(syscall.SIGCONT).wait().expect(1, "bytes of its output are missing")
}

func TestAWorkersRestartIsALossAndNeverAnExit(t *testing.T) {
	t.Parallel()
	f := startFragile(t)
	id := strings.TrimSpace(f.ok("exec", "dev1", "--detach", "--", "sh", "-c", "echo ready; exec sleep 600"))
	follower := f.start("logs", "dev1", id, "--follow").await("ready")
	command := f.start("exec", "dev1", "--json", "--", "sh", "-c", "echo ready; exec sleep 600").await("ready")
	f.worker.signal(syscall.SIGKILL).wait()
	f.worker = f.runWorker("--grace", "100ms")
	follower.wait().expect(1, "JOB_LOST")
	command.wait().expect(1, "JOB_LOST", `"retryable":false`)
	f.run("logs", "dev1", id).expect(1, "JOB_LOST")

	// One that stops in good order says so, and is not waited for.
	command = f.start("exec", "dev1", "--reconnect", "1h", "--", "sh", "-c", "echo ready; exec sleep 600").await("ready")
	f.worker.signal(syscall.SIGTERM)
	command.wait().expect(1, "JOB_LOST")
}

func TestAShellComesBackAndVimWithIt(t *testing.T) {
	t.Parallel()
	vim := testkit.Tool(t, "vim")
	f := startFragile(t)
	write(t, f.root, "notes", "first line\n")
	s := f.inTerminal("shell", "dev1").press("echo up$((1+1))\n").await("up2")
	f.restartHead(syscall.SIGKILL)
	s.await("alknet: lost dev1; reconnecting (Enter ~ . leaves)... back.\r\n")

	s.press(vim + " -u NONE -i NONE -n -N notes; exit 4\n").await("first line")
	before := len(s.stdout.String())
	f.userLink.Drop()
	testkit.Eventually(t, "vim to be drawn again", func() bool {
		_, after, _ := strings.Cut(s.stdout.String()[before:], "reconnecting")
		return strings.Contains(after, "first line")
	})
	s.press("osecond\x1b:wq\r").wait().expect(4)
	s.expectRestored()
	equal(t, read(t, f.root, "notes"), "first line\nsecond\n")
}

func TestANamedShellIsFoundAgainWithItsScreen(t *testing.T) {
	t.Parallel()
	vim := testkit.Tool(t, "vim")
	n := startNetwork(t)
	write(t, n.root, "notes", "first line\n")
	first := n.inTerminal("shell", "dev1", "--name", "work")
	first.press("kept=4; echo up$((1+1))\n").await("up2").press(vim + " -u NONE -i NONE -n -N notes; echo closed$kept\n").await("first line")
	first.press("\r~.").await("\x1b[?1049l").await("alknet attach dev1 work").wait().expect(0)
	first.expectRestored()

	second := n.inTerminal("shell", "dev1", "--name", "work").await("up2").await("\x1b[?1049h").await("first line")
	second.signal(syscall.SIGHUP).wait()
	third := n.inTerminal("attach", "dev1", "work").await("first line")
	third.press(":q\r").await("closed4").press("echo '\r~~.\r~x' >typed; exit $kept\r").wait().expect(4)
	equal(t, read(t, n.root, "typed"), "\n~.\n~x\n")
	n.inTerminal("shell", "dev1", "--name", "work").press("exit ${kept:-5}\r").wait().expect(5)
}

func TestAShellRunsOnWhileItsUserIsAway(t *testing.T) {
	t.Parallel()
	f := startFragile(t)
	s := f.inTerminal("shell", "dev1").press("echo up$((1+1)); until [ -e away ]; do sleep 0.02; done; seq 300000; touch finished; read line; exit 4\n").await("up2")
	s.signal(syscall.SIGSTOP)
	defer s.signal(syscall.SIGCONT)
	f.userLink.Drop()
	write(t, f.root, "away", "")
	testkit.Eventually(t, "the command to finish", func() bool {
		_, err := os.Stat(filepath.Join(f.root, "finished"))
		return err == nil
	})
	s.signal(syscall.SIGCONT)
	s.await("output was dropped here").await("\n300000\r").press("\r").wait().expect(4)
}

func TestTmuxOutlivesItsShell(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	// A socket's path must be short, which that of the test's own folder is not.
	folder, err := os.MkdirTemp("", "tmux")
	testkit.Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(folder) })
	tmux := testkit.Tool(t, "tmux") + " -f /dev/null -S " + filepath.Join(folder, "socket")

	first := n.inTerminal("shell", "dev1").press(tmux + " new 'echo inside$((1+1)); read line; echo \"got $line\"; read line'\n").await("inside2")
	first.signal(syscall.SIGHUP).wait()
	testkit.Eventually(t, "the shell to be hung up", func() bool { return len(n.jobs()) == 0 })
	second := n.inTerminal("shell", "dev1").press(tmux + " attach\n").await("inside2")
	second.press("this\r").await("got this").press("~.").wait().expect(129)
	testkit.Eventually(t, "the shell to be hung up", func() bool { return len(n.jobs()) == 0 })
	n.inTerminal("exec", "dev1", "-t", "--", "sh", "-c", tmux+" attach").await("got this").press("\r").wait().expect(0)
}
