package natsd

import "syscall"

// childAttributes make a server outlast Ctrl-C, so that heads can leave it in
// order, but never the program that started it.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
