package process

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// isolation gives a command a session of its own, so it has no terminal to prompt on.
func isolation() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }

// listProcesses returns the living processes.
func listProcesses() []processInfo {
	const zombie = 5
	all, _ := unix.SysctlKinfoProcSlice("kern.proc.all")
	var list []processInfo
	for i := range all {
		pid := int(all[i].Proc.P_pid)
		if session, err := unix.Getsid(pid); err == nil && pid > 0 && all[i].Proc.P_stat != zombie {
			list = append(list, processInfo{identity{pid, uint64(all[i].Proc.P_starttime.Nano())}, int(all[i].Eproc.Ppid), session})
		}
	}
	return list
}

func birthOf(pid int) uint64 {
	info, err := unix.SysctlKinfoProc("kern.proc.pid", pid)
	if err != nil {
		return 0
	}
	return uint64(info.Proc.P_starttime.Nano())
}

// environmentOf returns the process's arguments too, before its variables.
func environmentOf(pid int) []byte {
	argumentsAndEnvironment, _ := unix.SysctlRaw("kern.procargs2", pid)
	return argumentsAndEnvironment
}
