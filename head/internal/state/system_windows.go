package state

import (
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sys/windows"
)

// stampsShowEveryWrite is false since a copy may keep both size and time.
const stampsShowEveryWrite = false

// stampOf follows a symbolic link, and says that it is one even if that fails.
func stampOf(path string) (stamp, error) {
	info, err := os.Lstat(path)
	isLink := err == nil && info.Mode()&os.ModeSymlink != 0
	if isLink {
		info, err = os.Stat(path)
	}
	if err != nil {
		return stamp{isLink: isLink}, err
	}
	return stamp{size: info.Size(), modified: info.ModTime().UnixNano(), isLink: isLink}, nil
}

// tryLock locks a file in the folder, since a folder itself cannot be locked.
func tryLock(path string) (unlock func(), err error) {
	file, err := os.OpenFile(filepath.Join(path, ".lock"), os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	const flags = windows.LOCKFILE_EXCLUSIVE_LOCK | windows.LOCKFILE_FAIL_IMMEDIATELY
	err = windows.LockFileEx(windows.Handle(file.Fd()), flags, 0, 1, 0, new(windows.Overlapped))
	if err == nil {
		return func() { _ = file.Close() }, nil
	}
	_ = file.Close()
	if errors.Is(err, windows.ERROR_LOCK_VIOLATION) {
		return nil, errLocked
	}
	return nil, err
}

// copyOwner has nothing to do, since a new file takes its folder's access list.
func copyOwner(os.FileInfo, string) {}
