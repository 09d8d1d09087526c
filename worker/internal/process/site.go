package process

import (
	"os"
	"os/exec"
	"slices"
	"syscall"

	"github.com/alknet-go/alknet/internal/wire/api"
)

// A Site is where commands run: the [Host], or a sandbox, which has other files.
type Site interface {
	// Start starts a command whose three streams are files. They stay the caller's to close.
	Start(cmd *exec.Cmd) (Child, error)
	// OpenTerminal returns the two ends of a new terminal.
	OpenTerminal() (controller, device *os.File, err error)
	// FindProgram returns the first candidate that can be run. Otherwise its error is
	// EACCES if one exists, and ENOENT if none does.
	FindProgram(candidates []string) (string, error)
	// HasAny reports whether one of the paths exists.
	HasAny(paths []string) bool
}

// A Child is a command that a [Site] has started.
type Child struct {
	// PID is its number among the site's processes, and HostPID among the worker's.
	PID, HostPID int
	// Wait must be called, once.
	Wait func() api.Exit
	Kill func()
}

// Host is the [Site] that the worker itself runs in.
type Host struct{}

// Start starts a child of this process.
func (Host) Start(cmd *exec.Cmd) (Child, error) {
	if err := start(cmd); err != nil {
		return Child{}, err
	}
	pid := cmd.Process.Pid
	wait := func() api.Exit {
		awaitExit(pid)
		_ = cmd.Wait() // the state says it all
		if cmd.ProcessState == nil {
			return api.Exit{ExitCode: -1}
		}
		return DescribeExit(cmd.ProcessState.Sys().(syscall.WaitStatus))
	}
	return Child{PID: pid, HostPID: pid, Wait: wait, Kill: func() { _ = cmd.Process.Kill() }}, nil
}

// FindProgram looks among this process's files.
func (h Host) FindProgram(candidates []string) (string, error) {
	for _, candidate := range candidates {
		if program, err := exec.LookPath(candidate); err == nil {
			return program, nil
		}
	}
	if h.HasAny(candidates) {
		return "", syscall.EACCES
	}
	return "", syscall.ENOENT
}

// HasAny looks among this process's files.
func (Host) HasAny(paths []string) bool {
	return slices.ContainsFunc(paths, func(path string) bool {
		_, err := os.Stat(path)
		return err == nil
	})
}
