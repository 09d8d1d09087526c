//go:build unix

package workspace

import (
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// A descriptorTree can open a file without making an [os.File] of it.
type descriptorTree interface {
	open(name string, flags int, mode fs.FileMode) (descriptor int, err error)
}

// openForListing returns a plain copy of the folder's descriptor, since a file from
// an [os.Root] stats every entry. An entry's Info would go by path, outside the
// root's control, so the copy has a name that leads nowhere: use [Folder.Lstat].
func openForListing(folder Tree) (*os.File, error) {
	if direct, ok := folder.(descriptorTree); ok {
		fd, err := direct.open(".", os.O_RDONLY, 0)
		if err != nil {
			return nil, err
		}
		return os.NewFile(uintptr(fd), os.DevNull), nil
	}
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
