//go:build unix

package cli_test

import (
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

func TestExec(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	equal(t, n.ok("exec", "dev1", "--", "printf", "[%s]", "a b", "", "$HOME", "'\"", "*", "--json", "é\n"), "[a b][][$HOME]['\"][*][--json][é\n]")

	both := n.run("exec", "dev1", "--", "sh", "-c", "echo out; echo err >&2; exit 7").expect(7)
	equal(t, both.stdout+"|"+both.stderr, "out\n|err\n")

	turns := n.run("exec", "dev1", "--", "sh", "-c", "for i in $(seq 200); do echo o; echo e >&2; done").expect(0)
	equal(t, turns.stdout+turns.stderr, strings.Repeat("o\n", 200)+strings.Repeat("e\n", 200))

	data := noiseText(20 << 20) // more than is kept of either direction
	equal(t, n.pipe(data, "exec", "dev1", "--", "cat").expect(0).stdout, data)
	equal(t, n.pipe(data, "exec", "dev1", "--", "head", "-c", "5").expect(0).stdout, data[:5])
	equal(t, n.pipe(data, "exec", "dev1", "--no-stdin", "--", "cat").expect(0).stdout, "")

	write(t, n.root, "sub/here", "")
	equal(t, n.ok("exec", "dev1", "-C", "sub", "-e", "A=b=c", "--", "sh", "-c", "echo $A *"), "b=c here\n")
	equal(t, n.pipe("echo script\nexit 3\n", "shell", "dev1").expect(3).stdout, "script\n")

	n.run("exec", "dev1", "--", "ls | wc").expect(127, "COMMAND_NOT_FOUND", "sh -c")
	n.run("exec", "dev1", "--", "./sub/here").expect(126, "CANNOT_EXECUTE")
	n.run("exec", "dev1", "--", "sh", "-c", "kill -KILL $$").expect(137)
	n.run("exec", "dev1", "--", "\xe9").expect(2, "UTF-8")
}

func TestCtrlCReachesTheCommand(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	script := `trap 'echo caught; exit 5' INT; echo ready; while :; do sleep 0.05; done`
	ended := n.start("exec", "dev1", "--", "sh", "-c", script).await("ready").signal(os.Interrupt).wait().expect(5)
	equal(t, ended.stdout, "ready\ncaught\n")
}

func TestACommandThatIgnoresCtrlCCanBeEnded(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	stubborn := n.start("exec", "dev1", "--", "sh", "-c", `trap '' INT; echo $$; exec sleep 600`).await("\n")
	pid, err := strconv.Atoi(strings.TrimSpace(stubborn.stdout.String()))
	testkit.Must(t, err)
	testkit.Eventually(t, "repeated Ctrl-C to end alknet", func() bool { return stubborn.command.Process.Signal(os.Interrupt) != nil })
	testkit.Eventually(t, "the command to end", func() bool { return syscall.Kill(pid, 0) != nil })
}

func TestAClosedPipeEndsTheCommandQuietly(t *testing.T) {
	t.Parallel()
	n := startNetwork(t).over("quic")
	for _, arguments := range [][]string{{"exec", "dev1", "--", "yes"}, {"subscribe", "/*/bash/spawn", "command=yes"}} {
		reader, writer, err := os.Pipe()
		testkit.Must(t, err)
		testkit.Must(t, reader.Close())
		var stderr transcript
		command := n.program("alknet", arguments...)
		command.Stdout, command.Stderr = writer, &stderr
		start(t, command).wait().expect(141)
		equal(t, stderr.String(), "")
		testkit.Must(t, writer.Close())
	}
}

func TestALostWorkerIsNeitherSuccessNorSafeToRetry(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	command := n.start("exec", "dev1", "--json", "--reconnect", "100ms", "--", "sh", "-c", "while echo ready; do sleep 0.05; done").await("ready")
	n.worker.signal(syscall.SIGKILL)
	command.wait().expect(1, "UNAVAILABLE", `"retryable":false`)
}

func TestWorkingOnAProject(t *testing.T) {
	t.Parallel()
	testkit.Tool(t, "go")
	n := startNetwork(t)
	write(t, n.home, "calc/go.mod", "module calc\n\ngo 1.21\n")
	write(t, n.home, "calc/add.go", "package calc\n\nfunc Add(a, b int) int { return a - b }\n")
	write(t, n.home, "calc/add_test.go", `package calc

import (
	"os"
	"testing"
	"time"
)

func TestAdd(t *testing.T) {
	if Add(2, 3) != 5 {
		t.Fatal("wrong sum")
	}
	for _, err := os.Stat("../seen"); err != nil; _, err = os.Stat("../seen") {
		time.Sleep(10 * time.Millisecond)
	}
}
`)
	n.ok("cp", "calc", "dev1:")
	// With the Makefile's settings, most of the standard library is compiled already.
	// The first run compiles the rest, so that the wait for the second's output need not.
	goTest := strings.Fields("exec dev1 --cwd calc --env CGO_ENABLED=0 -- go test -trimpath -v -vet=off")
	contains(t, n.run(goTest...).expect(1).stdout, "wrong sum")
	contains(t, n.ok("call", "/dev1/search/query", "query=a - b"), `"path":"calc/add.go","line":3`)
	n.ok("call", "/dev1/fs/edit", "path=calc/add.go", "oldText=a - b", "newText=a + b")

	// The project's test goes on only once its first line has been seen here.
	tests := n.start(goTest...).await("=== RUN")
	n.ok("call", "/dev1/fs/writeFile", "path=seen", "content=")
	contains(t, tests.wait().expect(0).stdout, "--- PASS: TestAdd")

	n.ok("cp", "dev1:calc", "result")
	equal(t, read(t, n.home, "result/add.go"), "package calc\n\nfunc Add(a, b int) int { return a + b }\n")
}
