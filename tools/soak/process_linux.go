package main

import "syscall"

// childAttributes ends a child, frozen or not, even if the soak is killed.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
