//go:build unix

package budget

import "syscall"

// openFileLimit returns how many descriptors the process may have.
func openFileLimit() int {
	const usual, plenty = 1024, 1 << 20
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return usual
	}
	return int(min(limit.Cur, plenty))
}
