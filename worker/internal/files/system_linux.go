package files

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/alknet-go/alknet/worker/internal/resources"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

// createUnnamed makes a file that has no name yet, so that a killed worker
// leaves nothing behind. It returns nil where that cannot be done.
func createUnnamed(root *workspace.Root, folderName string, mode fs.FileMode) *os.File {
	folder, err := root.OpenFolder(folderName)
	if err != nil {
		return nil
	}
	defer folder.Close()
	fd, err := unix.Openat(int(folder.Fd()), ".", unix.O_TMPFILE|unix.O_RDWR|unix.O_CLOEXEC, uint32(mode))
	if err != nil {
		return nil
	}
	file := os.NewFile(uintptr(fd), folderName)
	if _, err := os.Stat(procPath(file)); err != nil { // nameUnnamed would fail
		_ = file.Close()
		return nil
	}
	return file
}

func nameUnnamed(root *workspace.Root, file *os.File, name string) error {
	folder, err := root.OpenFolder(path.Dir(name))
	if err != nil {
		return err
	}
	defer folder.Close()
	return unix.Linkat(unix.AT_FDCWD, procPath(file), int(folder.Fd()), path.Base(name), unix.AT_SYMLINK_FOLLOW)
}

func procPath(file *os.File) string { return "/proc/self/fd/" + strconv.Itoa(int(file.Fd())) }

// keepAttributes gives file the extended attributes of the one called name, as
// far as the worker may. They hold its ACL, without which its mode would mean
// something else. It fails only for a shortage.
func keepAttributes(root *workspace.Root, name string, file *os.File) error {
	const maxAttribute = 64 << 10
	old, _, err := root.OpenRegular(name)
	if err != nil {
		return resources.Shortage(err)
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

// renameIfAbsent renames, or fails with fs.ErrExist, in one step.
func renameIfAbsent(root *workspace.Root, from, to string) error {
	source, err := root.OpenFolder(path.Dir(from))
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := root.OpenFolder(path.Dir(to))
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
