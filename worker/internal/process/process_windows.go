package process

import (
	"os"
	"os/exec"
	"strconv"
	"sync/atomic"
	"syscall"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// ShellCommand returns the argv that runs a command line.
func ShellCommand(line string) []string {
	if shell, err := exec.LookPath("bash"); err == nil {
		return []string{shell, "-c", "--", line}
	}
	return []string{"powershell", "-NoProfile", "-NonInteractive", "-Command", line}
}

// LoginShell returns the argv of the user's interactive shell.
func LoginShell() []string { return []string{"powershell"} }

func isolation() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}

func (p *Process) startInTerminal(_ *exec.Cmd, size api.Terminal, _ map[string]int) error {
	return p.Resize(size)
}

// Resize always fails.
func (*Process) Resize(api.Terminal) error {
	return callproto.Errorf(api.CodeNoTerminal, "a worker on Windows has no terminals")
}

// Signal ends the process's tree, whatever the signal: Windows has no others.
func (p *Process) Signal(string) error {
	p.Stop()
	return nil
}

func readBuffered(*os.File, []byte) int { return 0 }

func describeExit(state *os.ProcessState) api.Exit { return api.Exit{ExitCode: state.ExitCode()} }

// A tree is a command and its descendants.
type tree struct {
	leader  int
	mark    string
	hurried *atomic.Bool
}

func newTree(leader int, _ string, _ bool, _ *atomic.Bool) *tree { return &tree{leader: leader} }

func (t *tree) terminate() {
	if t.leader != 0 {
		_ = exec.Command("taskkill", "/T", "/F", "/PID", strconv.Itoa(t.leader)).Run()
	}
}
