package state

import (
	"errors"
	"fmt"
	"time"
)

// lockPatience is long beside the one write that a lock is held for.
const lockPatience = 5 * time.Second

var errLocked = errors.New("another process has it locked")

// Lock keeps other programs from changing identities between a look at a file and
// a write to it, where a revocation would otherwise be undone.
func (d Dir) Lock() (unlock func(), err error) { return lockFolder(d.identities(), lockPatience) }

// lockFolder takes a lock that ends with its process.
func lockFolder(path string, patience time.Duration) (unlock func(), err error) {
	deadline := time.Now().Add(patience)
	for {
		unlock, err = tryLock(path)
		if err == nil {
			return unlock, nil
		}
		if !errors.Is(err, errLocked) || !time.Now().Before(deadline) {
			return nil, fmt.Errorf("lock %s: %w", path, err)
		}
		time.Sleep(time.Millisecond)
	}
}
