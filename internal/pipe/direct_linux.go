//go:build !race

package pipe

import (
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"
)

// An ordinary system call wakes Go's monitor thread, which then looks every 20 µs
// for calls that block. Ours never do, and the looking took a tenth of a busy process's
// time. So short reads and writes go directly to the kernel, without telling Go.
//
// The monitor is also what interrupts a goroutine that computes for long, so it must
// not sleep through such work. It wakes for a timer, and one is set for as long as
// calls go direct. The ordinary call that begins each spell makes it see that timer.

const (
	sysRead  = syscall.SYS_READ
	sysWrite = syscall.SYS_WRITE

	spell = 10 * time.Millisecond // as long as Go lets a goroutine run anyway
	// longestDirect is copied in well under a millisecond.
	longestDirect = 128 << 10
)

var inSpell atomic.Bool

// MayGoDirect reports whether a call that never blocks, and copies p, may be a raw one.
func MayGoDirect(p []byte) bool {
	if inSpell.Load() {
		return len(p) > 0 && len(p) <= longestDirect
	}
	if !inSpell.Swap(true) {
		time.AfterFunc(spell, func() { inSpell.Store(false) })
	}
	return false
}

func direct(call, fd uintptr, p []byte) (int, error) {
	n, _, errno := syscall.RawSyscall(call, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p))) //nolint:gosec // as syscall.Read does
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil //nolint:gosec // at most len(p)
}
