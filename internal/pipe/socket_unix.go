//go:build unix

package pipe

import "syscall"

const canTryWrite = true

// writeNow returns how much of p a non-blocking descriptor took. An error
// counts as nothing taken: the blocking write that follows reports it.
func writeNow(fd uintptr, p []byte) int {
	n, _ := syscall.Write(int(fd), p)
	return max(n, 0)
}
