//go:build !linux

package natsd

import "syscall"

func childAttributes() *syscall.SysProcAttr { return nil }
