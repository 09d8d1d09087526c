package draft

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// canLink is false where /proc is not mounted, so a file with no name could not be given one.
var canLink = sync.OnceValue(func() bool {
	_, err := os.Stat("/proc/self/fd")
	return err == nil
})

func openFolderOf(root Root, name string) (*os.File, error) {
	return root.OpenFile(path.Dir(name)+"/.", os.O_RDONLY|syscall.O_NONBLOCK, 0)
}

// inFolder calls use with the descriptor of the folder that holds the place.
func (p Place) inFolder(use func(folder int) error) error {
	if p.Folder != nil {
		return use(int(p.Folder.Fd()))
	}
	folder, err := openFolderOf(p.Root, p.Name)
	if err != nil {
		return err
	}
	defer folder.Close()
	return use(int(folder.Fd()))
}

// createUnnamed makes a file that has no name yet, so that a killed process
// leaves nothing behind. It returns nil where that cannot be done.
func createUnnamed(place Place, mode fs.FileMode) *os.File {
	if !canLink() {
		return nil
	}
	var fd int
	err := place.inFolder(func(folder int) (err error) {
		fd, err = unix.Openat(folder, ".", unix.O_TMPFILE|unix.O_RDWR|unix.O_CLOEXEC, uint32(mode))
		return err
	})
	if err != nil {
		return nil
	}
	return os.NewFile(uintptr(fd), place.Name)
}

// link gives an unnamed draft its time, and then a name in the place's folder.
func (d *Draft) link(name string) error {
	if !d.Modified.IsZero() {
		if err := os.Chtimes(procPath(d.File), time.Time{}, d.Modified); err != nil {
			return err
		}
	}
	return d.place.inFolder(func(folder int) error {
		return unix.Linkat(unix.AT_FDCWD, procPath(d.File), folder, path.Base(name), unix.AT_SYMLINK_FOLLOW)
	})
}

func procPath(file *os.File) string { return "/proc/self/fd/" + strconv.Itoa(int(file.Fd())) }

// keepAttributes gives file the extended attributes of the one at place, as far as
// this process may. They hold its ACL, without which its mode would mean something
// else. It fails only if that file cannot be opened.
func keepAttributes(place Place, info fs.FileInfo, file *os.File) error {
	const maxAttribute = 64 << 10
	old, err := place.open(info, os.O_RDONLY)
	if err != nil {
		return err
	}
	defer old.Close()
	from, to := int(old.Fd()), int(file.Fd())
	_ = unix.Fremovexattr(to, "system.posix_acl_access") // the folder's default
	if size, _ := unix.Flistxattr(from, nil); size <= 0 {
		return nil
	}
	buffer := make([]byte, maxAttribute)
	size, _ := unix.Flistxattr(from, buffer)
	for attribute := range strings.SplitSeq(string(buffer[:max(size, 0)]), "\x00") {
		if strings.HasPrefix(attribute, "security.") && attribute != "security.selinux" {
			continue // capabilities and signatures vouch for the old content
		}
		if size, err := unix.Fgetxattr(from, attribute, buffer); err == nil {
			_ = unix.Fsetxattr(to, attribute, buffer[:size], 0)
		}
	}
	return nil
}

// RenameIfAbsent renames, or fails with [fs.ErrExist], in one step.
func RenameIfAbsent(root Root, from, to string) error {
	source, err := openFolderOf(root, from)
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := openFolderOf(root, to)
	if err != nil {
		return err
	}
	defer target.Close()
	err = unix.Renameat2(int(source.Fd()), path.Base(from), int(target.Fd()), path.Base(to), unix.RENAME_NOREPLACE)
	if errors.Is(err, unix.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return checkThenRename(root, from, to)
	}
	return err
}
