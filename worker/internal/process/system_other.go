//go:build unix && !linux && !darwin

package process

import "syscall"

func isolation() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }

// listProcesses knows none here, so a tree is just its process group.
func listProcesses() []processInfo { return nil }

func birthOf(int) uint64 { return 0 }

func environmentOf(int) []byte { return nil }
