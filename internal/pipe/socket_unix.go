//go:build unix

package pipe

import "syscall"

const canTry = true

// writeNow returns how much of p a non-blocking descriptor took.
func writeNow(fd uintptr, p []byte) (int, error) {
	if MayGoDirect(p) {
		return direct(sysWrite, fd, p)
	}
	return syscall.Write(int(fd), p)
}

func readNow(fd uintptr, p []byte) (int, error) {
	if MayGoDirect(p) {
		return direct(sysRead, fd, p)
	}
	return syscall.Read(int(fd), p)
}
