package process

import (
	"bytes"
	"os"
	"strconv"
	"strings"
	"syscall"
)

// isolation gives a command a session of its own, so it has no terminal to
// prompt on, and takes it along if the worker is killed outright.
func isolation() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGKILL}
}

// listProcesses returns the living processes.
func listProcesses() []processInfo {
	entries, _ := os.ReadDir("/proc")
	var list []processInfo
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			if info, alive := readStat(pid); alive {
				list = append(list, info)
			}
		}
	}
	return list
}

func birthOf(pid int) uint64 {
	info, _ := readStat(pid)
	return info.born
}

func readStat(pid int) (info processInfo, alive bool) {
	// Fields by their place after the name, which may itself hold anything.
	const state, parent, session, threads, started = 0, 1, 3, 17, 19
	stat, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	if len(fields) <= started {
		return info, false
	}
	info.pid = pid
	info.parent, _ = strconv.Atoi(fields[parent])
	info.session, _ = strconv.Atoi(fields[session])
	info.born, _ = strconv.ParseUint(fields[started], 10, 64)
	return info, fields[state] != "Z" || fields[threads] != "1"
}

func environmentOf(pid int) []byte {
	environment, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/environ")
	return environment
}
