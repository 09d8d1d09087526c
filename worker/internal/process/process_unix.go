//go:build unix

package process

import (
	"errors"
	"math"
	"os"
	"os/exec"
	"strings"
	"syscall"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/retryable"
)

// OpenTerminal opens one of the system's.
func (Host) OpenTerminal() (controller, device *os.File, err error) { return pty.Open() }

func (p *Process) startInTerminal(site Site, cmd *exec.Cmd, size api.Terminal, modes map[string]int) error {
	window, err := windowSize(size, "/terminal")
	if err != nil {
		return err
	}
	blocking, device, err := site.OpenTerminal()
	if errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EAGAIN) {
		return retryable.Overloaded("terminals", "the worker's system has no more terminals: try again, or raise kernel.pty.max there")
	}
	if err != nil {
		return err
	}
	defer closeAll(blocking, device)
	control(device, func(fd int) {
		err = errors.Join(unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, window), setModes(fd, modes))
	})
	if err != nil {
		return err
	}
	cmd.Stdin, cmd.Stdout, cmd.Stderr = device, device, device
	cmd.SysProcAttr = isolation()
	cmd.SysProcAttr.Setctty = true
	// Deadlines need a descriptor that is non-blocking when os first sees it.
	fd, err := unix.FcntlInt(blocking.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return err
	}
	p.child, err = site.Start(cmd)
	if err != nil {
		_ = unix.Close(fd)
		return err
	}
	_ = unix.SetNonblock(fd, true) // cannot fail on an open descriptor
	p.terminal = os.NewFile(uintptr(fd), "terminal")
	p.Stdin, p.Stdout = newInput(p.terminal, true), p.newOutput(p.terminal)
	return nil
}

// windowSize checks a size, which is at the JSON Pointer given in the caller's input.
func windowSize(size api.Terminal, pointer string) (*unix.Winsize, error) {
	outOfRange := func(field string) error {
		return callproto.Errorf(callproto.CodeInvalidInput, "%s must be 1 to %d", field, math.MaxUint16).WithField(pointer + "/" + field)
	}
	if size.Cols < 1 || size.Cols > math.MaxUint16 {
		return nil, outOfRange("cols")
	}
	if size.Rows < 1 || size.Rows > math.MaxUint16 {
		return nil, outOfRange("rows")
	}
	return &unix.Winsize{Row: uint16(size.Rows), Col: uint16(size.Cols)}, nil
}

// Resize changes the size of the process's terminal.
func (p *Process) Resize(size api.Terminal) error {
	if p.terminal == nil {
		return callproto.Errorf(api.CodeNoTerminal, "the process was spawned without a terminal")
	}
	window, err := windowSize(size, "")
	if err == nil {
		p.recording.Resize(size) // first, since the program redraws at once
		control(p.terminal, func(fd int) { err = unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, window) })
	}
	return err
}

// Signal signals the command's process group. In a terminal, the signals that
// have a key go to the job in the foreground, as that key's would.
func (p *Process) Signal(name string) error {
	signal := unix.SignalNum("SIG" + strings.TrimPrefix(strings.ToUpper(name), "SIG"))
	if signal == 0 {
		return callproto.Errorf(callproto.CodeInvalidInput, "unknown signal %.20q: use a name such as SIGINT, SIGTERM or SIGKILL", name).WithField("/signal")
	}
	if p.hasExited() { // its number may be another process's by now
		return nil
	}
	group := p.child.HostPID
	if p.terminal != nil && (signal == unix.SIGINT || signal == unix.SIGQUIT || signal == unix.SIGTSTP) {
		control(p.terminal, func(fd int) {
			if foreground, err := unix.IoctlGetInt(fd, unix.TIOCGPGRP); err == nil && foreground > 1 {
				group = foreground
			}
		})
	}
	if err := unix.Kill(-group, signal); err != nil && !errors.Is(err, unix.ESRCH) {
		return callproto.Errorf(api.CodePermissionDenied, "the process cannot be signalled: %w", err)
	}
	return nil
}

// readBuffered reads what is there now, without waiting for more.
func readBuffered(file *os.File, p []byte) (n int) {
	control(file, func(fd int) { n, _ = unix.Read(fd, p) })
	return max(n, 0)
}

// interruptRead is never needed here, where a read has a deadline.
func interruptRead(*os.File) {}

// DescribeExit says how a command ended.
func DescribeExit(status syscall.WaitStatus) api.Exit {
	if status.Signaled() {
		return api.Exit{ExitCode: 128 + int(status.Signal()), Signal: unix.SignalName(status.Signal())}
	}
	return api.Exit{ExitCode: status.ExitStatus()}
}
