//go:build unix

package files

import (
	"context"
	"errors"
	"os"
	"syscall"
	"time"
)

// lockAcrossProcesses locks folder until it is closed. A file system that has
// no locks is no error.
func lockAcrossProcesses(ctx context.Context, folder *os.File) error {
	for errors.Is(syscall.Flock(int(folder.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK) {
		select {
		case <-time.After(2 * time.Millisecond):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
