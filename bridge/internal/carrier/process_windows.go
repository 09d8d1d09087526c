package carrier

import (
	"os"
	"os/exec"
	"syscall"
)

// ownGroup keeps a console's Ctrl-C from the child, which must outlive the drain.
func ownGroup(command *exec.Cmd) {
	command.SysProcAttr = &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}

// killGroup reaches only the child itself on Windows.
func killGroup(leader *os.Process) { _ = leader.Kill() }
