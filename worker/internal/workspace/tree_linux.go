package workspace

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// A linklessTree fails with ELOOP where it would have to follow a link.
type linklessTree struct{ folder *os.File }

// withoutLinks returns another handle of tree's folder.
func withoutLinks(tree Tree) (Tree, error) {
	folder, err := tree.OpenFile(".", os.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	defer folder.Close()
	// This shows that the system has both openat2 and /proc.
	linkless := linklessTree{folder}
	if err := linkless.with(".", func(file string) error { return unix.Access(file, unix.F_OK) }); err != nil {
		return nil, err
	}
	return linkless.openTree(".")
}

func (t linklessTree) Name() string { return t.folder.Name() }
func (t linklessTree) Close() error { return t.folder.Close() }

func (t linklessTree) OpenFile(name string, flags int, mode fs.FileMode) (*os.File, error) {
	descriptor, err := t.open(name, flags, mode)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(descriptor), path.Join(t.Name(), name)), nil
}

func (t linklessTree) open(name string, flags int, mode fs.FileMode) (descriptor int, err error) {
	how := unix.OpenHow{Flags: uint64(flags | unix.O_CLOEXEC), Resolve: unix.RESOLVE_BENEATH | unix.RESOLVE_NO_SYMLINKS}
	if flags&os.O_CREATE != 0 {
		how.Mode = uint64(mode.Perm())
	}
	raw, err := t.folder.SyscallConn()
	if err != nil {
		return -1, err
	}
	closed := raw.Control(func(folder uintptr) {
		for err = unix.EINTR; errors.Is(err, unix.EINTR); {
			descriptor, err = unix.Openat2(int(folder), name, &how)
		}
	})
	if closed != nil {
		err = fs.ErrClosed
	}
	if err != nil {
		return -1, &fs.PathError{Op: "openat2", Path: name, Err: err}
	}
	return descriptor, nil
}

func (t linklessTree) OpenRoot(name string) (root *os.Root, err error) {
	err = t.with(name+"/.", func(folder string) (err error) {
		root, err = os.OpenRoot(folder)
		return err
	})
	return root, err
}

func (t linklessTree) openTree(name string) (Tree, error) {
	folder, err := t.OpenFile(name+"/.", os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	return linklessTree{folder}, nil
}

func (t linklessTree) Stat(name string) (fs.FileInfo, error) { return t.describe(name, 0) }
func (t linklessTree) Lstat(name string) (fs.FileInfo, error) {
	return t.describe(name, unix.O_NOFOLLOW)
}

func (t linklessTree) describe(name string, flags int) (fs.FileInfo, error) {
	file, err := t.OpenFile(name, unix.O_PATH|flags, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return file.Stat()
}

// with gives use a path that leads to the file called name, and can be led nowhere else.
func (t linklessTree) with(name string, use func(file string) error) error {
	file, err := t.OpenFile(name, unix.O_PATH, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	return use("/proc/self/fd/" + strconv.Itoa(int(file.Fd())))
}

// withEntry is with for name's folder. So use must not follow the path's last element.
func (t linklessTree) withEntry(name string, use func(entry string) error) error {
	if path.Base(name) == ".." {
		return &fs.PathError{Op: "open", Path: name, Err: fs.ErrInvalid}
	}
	return t.with(path.Dir(name), func(folder string) error { return use(folder + "/" + path.Base(name)) })
}

func (t linklessTree) withEntries(from, to string, use func(from, to string) error) error {
	return t.withEntry(from, func(from string) error {
		return t.withEntry(to, func(to string) error { return use(from, to) })
	})
}

func (t linklessTree) Readlink(name string) (target string, err error) {
	err = t.withEntry(name, func(entry string) (err error) {
		target, err = os.Readlink(entry)
		return err
	})
	return target, err
}

func (t linklessTree) MkdirAll(name string, mode fs.FileMode) error {
	info, err := t.Stat(name)
	switch {
	case err == nil && !info.IsDir():
		return &fs.PathError{Op: "mkdir", Path: name, Err: unix.EEXIST}
	case !errors.Is(err, fs.ErrNotExist) || name == path.Dir(name):
		return err
	}
	if err := t.MkdirAll(path.Dir(name), mode); err != nil {
		return err
	}
	err = t.withEntry(name, func(entry string) error { return os.Mkdir(entry, mode) })
	if errors.Is(err, fs.ErrExist) { // another call may have made it meanwhile
		_, err = t.Stat(name + "/.")
	}
	return err
}

func (t linklessTree) Symlink(target, name string) error {
	return t.withEntry(name, func(entry string) error { return os.Symlink(target, entry) })
}

func (t linklessTree) Link(from, to string) error { return t.withEntries(from, to, os.Link) }

func (t linklessTree) Rename(from, to string) error { return t.withEntries(from, to, os.Rename) }

func (t linklessTree) Remove(name string) error { return t.withEntry(name, os.Remove) }

func (t linklessTree) RemoveAll(name string) error {
	err := t.withEntry(name, os.RemoveAll)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

func (t linklessTree) Chmod(name string, mode fs.FileMode) error {
	return t.with(name, func(file string) error { return os.Chmod(file, mode) })
}

func (t linklessTree) Chtimes(name string, accessed, modified time.Time) error {
	return t.with(name, func(file string) error { return os.Chtimes(file, accessed, modified) })
}
