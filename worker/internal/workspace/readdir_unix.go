//go:build unix

package workspace

import (
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// readDir reads through a plain copy of the descriptor, since a file from an
// [os.Root] stats every entry. An entry's Info would go by path, outside the
// root's control, so the copy has a name that leads nowhere: use [Folder.Lstat].
func readDir(folder *os.File) ([]fs.DirEntry, error) {
	fd, err := unix.FcntlInt(folder.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	plain := os.NewFile(uintptr(fd), os.DevNull)
	defer plain.Close()
	return plain.ReadDir(-1)
}
