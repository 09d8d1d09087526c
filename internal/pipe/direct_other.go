//go:build (unix && !linux) || (unix && race)

package pipe

import "errors"

// Only Linux has stable numbers for its system calls. The race detector needs the
// ordinary ones, to know that a read comes after the write that it receives.

const sysRead, sysWrite = 0, 0

// MayGoDirect is always false here.
func MayGoDirect([]byte) bool { return false }

func direct(_, _ uintptr, _ []byte) (int, error) { return 0, errors.ErrUnsupported }
