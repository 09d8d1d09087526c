//go:build unix

package workspace

import (
	"os"

	"golang.org/x/sys/unix"
)

// openForListing returns a plain copy of the folder's descriptor, since a file from
// an [os.Root] stats every entry. An entry's Info would go by path, outside the
// root's control, so the copy has a name that leads nowhere: use [Folder.Lstat].
func openForListing(folder Tree) (*os.File, error) {
	file, err := folder.OpenFile(".", os.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	fd, err := unix.FcntlInt(file.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), os.DevNull), nil
}
