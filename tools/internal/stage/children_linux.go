package stage

import "syscall"

// childAttributes keeps the terminal's Ctrl-C from a child, which is stopped in
// its turn, and ends it even if the demo is killed.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
}
