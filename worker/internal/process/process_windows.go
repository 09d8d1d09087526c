package process

import (
	"errors"
	"os"
	"os/exec"
	"strconv"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

func isolation() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}

// OpenTerminal always fails.
func (Host) OpenTerminal() (controller, device *os.File, err error) {
	return nil, nil, errors.ErrUnsupported
}

func (p *Process) startInTerminal(_ Site, _ *exec.Cmd, size api.Terminal, _ map[string]int) error {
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

var peekNamedPipe = windows.NewLazySystemDLL("kernel32.dll").NewProc("PeekNamedPipe")

// readBuffered reads what is there now, without waiting for more.
func readBuffered(file *os.File, p []byte) int {
	var available uint32 // stays 0 if the pipe has ended
	control(file, func(handle int) {
		_, _, _ = peekNamedPipe.Call(uintptr(handle), 0, 0, 0, uintptr(unsafe.Pointer(&available)), 0)
	})
	if available == 0 {
		return 0
	}
	n, _ := file.Read(p)
	return n
}

// interruptRead fails a read that is under way, since a pipe has no deadlines here.
func interruptRead(file *os.File) {
	control(file, func(handle int) { _ = windows.CancelIoEx(windows.Handle(handle), nil) })
}

// DescribeExit says how a command ended.
func DescribeExit(status syscall.WaitStatus) api.Exit { return api.Exit{ExitCode: status.ExitStatus()} }

// A tree is a command and its descendants.
type tree struct {
	leader  int
	mark    string
	hurried *atomic.Bool
}

func newTree(leader int, _ string, _ bool, _ *atomic.Bool) *tree { return &tree{leader: leader} }

func (t *tree) terminate() {
	if t.leader == 0 {
		return
	}
	leader, err := os.FindProcess(t.leader)
	if err != nil {
		return
	}
	_ = exec.Command("taskkill", "/T", "/F", "/PID", strconv.Itoa(t.leader)).Run()
	// Should taskkill be absent or fail, the call would wait for the command for ever.
	_ = leader.Kill()
	_ = leader.Release()
}
