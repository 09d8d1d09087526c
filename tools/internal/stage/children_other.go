//go:build !linux

package stage

import "syscall"

// childAttributes leaves a child in the demo's process group: with no signal for
// a parent's death, that is what keeps it from outliving the terminal.
func childAttributes() *syscall.SysProcAttr { return nil }
