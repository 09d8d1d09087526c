package examples_test

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
)

// build uses the Makefile's settings, so that only the example is compiled.
func build(t *testing.T, name string) string {
	path := filepath.Join(t.TempDir(), name)
	cmd := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-o", path, "./"+name)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return path
}

// start runs a program until the test ends, when Ctrl-C must stop it cleanly.
func start(t *testing.T, cmd *exec.Cmd) {
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Signal(os.Interrupt)
		if err := cmd.Wait(); err != nil {
			t.Errorf("%s: %v", cmd.Path, err)
		}
	})
}

func TestTheCallerCallsTheWorker(t *testing.T) {
	h := headtest.Start(t, head.Config{})
	worker, caller := exec.Command(build(t, "worker")), exec.Command(build(t, "caller"))
	worker.Env = []string{"ALKNET_URL=" + h.InviteRole("demo", "worker")}
	caller.Env = []string{"ALKNET_URL=" + h.Invite(acl.Identity{ID: "me", Allow: []string{"/demo/*"}})}
	start(t, worker)
	testkit.Eventually(t, "the worker", func() bool {
		nodes, _ := h.Client().Nodes(t.Context())
		return len(nodes) == 1
	})
	if output, err := caller.CombinedOutput(); string(output) != "hello, Ada\n1\n2\n3\n" {
		t.Fatalf("got %q, %v", output, err)
	}
}

func TestTheFleetsPrintedCommandsWork(t *testing.T) {
	fleet := exec.Command(build(t, "fleet"), "-listen", "127.0.0.1:0")
	stdout, _ := fleet.StdoutPipe()
	start(t, fleet)
	lines := bufio.NewScanner(stdout)
	pasted := func(dir string) *exec.Cmd {
		program, arguments, _ := strings.Cut(lines.Text(), " ")
		cmd := exec.Command("sh", "-c", `exec "$0" `+arguments, testkit.Binary(t, program))
		cmd.Dir = dir
		return cmd
	}
	var dir string
	write := func(content string) {
		if err := os.WriteFile(filepath.Join(dir, "go.mod"), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	for range 2 {
		dir = t.TempDir()
		write("module one")
		lines.Scan()
		start(t, pasted(dir))
	}
	lines.Scan()
	verdict := func() string {
		output, _ := pasted(dir).Output()
		return strings.Join(strings.Fields(string(output)), "")
	}
	testkit.Eventually(t, "equal files", func() bool { return verdict() == `{"same":true}` })
	if write("module two"); verdict() != `{"same":false}` {
		t.Fatalf("different files gave %s", verdict())
	}
}
