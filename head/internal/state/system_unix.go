//go:build unix

package state

import "golang.org/x/sys/unix"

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
