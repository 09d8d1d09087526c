//go:build unix

package state

import (
	"errors"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// stampsShowEveryWrite is true since no program can set a file's change time.
const stampsShowEveryWrite = true

// stampOf follows a symbolic link, and says that it is one even if that fails.
func stampOf(path string) (stamp, error) {
	var info unix.Stat_t
	err := unix.Lstat(path, &info)
	isLink := err == nil && info.Mode&unix.S_IFMT == unix.S_IFLNK
	if isLink {
		err = unix.Stat(path, &info)
	}
	return stamp{inode: info.Ino, size: info.Size, modified: info.Mtim.Nano(), changed: info.Ctim.Nano(), isLink: isLink}, err
}

// tryLock locks the folder itself, which leaves no file that another user would own.
func tryLock(path string) (unlock func(), err error) {
	folder, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	descriptor := int(folder.Fd())
	err = unix.Flock(descriptor, unix.LOCK_EX|unix.LOCK_NB)
	if err == nil {
		return func() {
			// A child that is being started shares the descriptor, so closing it may not be enough.
			_ = unix.Flock(descriptor, unix.LOCK_UN)
			_ = folder.Close()
		}, nil
	}
	_ = folder.Close()
	if errors.Is(err, unix.EWOULDBLOCK) {
		return nil, errLocked
	}
	return nil, err
}

// copyOwner succeeds only for root, who alone makes files that their folder's owner cannot read.
func copyOwner(from os.FileInfo, to string) {
	if owner, ok := from.Sys().(*syscall.Stat_t); ok {
		_ = os.Chown(to, int(owner.Uid), int(owner.Gid))
	}
}
