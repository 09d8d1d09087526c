package process

import (
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// start runs a command with no signal ignored or blocked, however the worker was
// started. Ctrl-C or Ctrl-Z would otherwise do nothing.
func start(cmd *exec.Cmd) error {
	catchIgnoredSignals()
	// A child takes the signal mask of the thread that starts it.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var none, own unix.Sigset_t
	if unix.PthreadSigmask(unix.SIG_SETMASK, &none, &own) == nil {
		defer func() { _ = unix.PthreadSigmask(unix.SIG_SETMASK, &own, nil) }()
	}
	return cmd.Start()
}

// catchIgnoredSignals drops them in place of ignoring them, which a child would inherit.
var catchIgnoredSignals = sync.OnceFunc(func() {
	status, _ := os.ReadFile("/proc/self/status")
	_, rest, _ := strings.Cut(string(status), "SigIgn:\t")
	mask, _, _ := strings.Cut(rest, "\n")
	ignored, _ := strconv.ParseUint(mask, 16, 64)
	for number := 1; ignored != 0; number, ignored = number+1, ignored>>1 {
		if ignored&1 != 0 {
			signal.Notify(make(chan os.Signal, 1), syscall.Signal(number))
		}
	}
})

// awaitExit returns when a child can be reaped at once, or if the system cannot tell.
// Waiting to reap it would take a thread for each command, and Go ends the program
// when it cannot have one.
func awaitExit(pid int) {
	fd, err := unix.PidfdOpen(pid, unix.PIDFD_NONBLOCK)
	if err != nil {
		return
	}
	file := os.NewFile(uintptr(fd), "process")
	defer file.Close()
	raw, err := file.SyscallConn()
	if err != nil {
		return
	}
	_ = raw.Read(func(fd uintptr) (exited bool) {
		ready, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
		return ready > 0 || err != nil
	})
}
