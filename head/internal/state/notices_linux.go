package state

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"
)

// notices is an inotify watch on one folder. It is read on demand, so a login
// learns of every change that was made before it. fsnotify's channel cannot
// promise that.
type notices struct {
	descriptor int
	buffer     [16 << 10]byte
}

const zfsMagic = 0x2fc12fc1

// localSystems are the file systems that only this kernel changes.
var localSystems = []uint32{
	unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC,
	unix.TMPFS_MAGIC, unix.OVERLAYFS_SUPER_MAGIC, zfsMagic,
}

func watch(folder string) (*notices, error) {
	var system unix.Statfs_t
	if err := unix.Statfs(folder, &system); err != nil {
		return nil, err
	}
	if !slices.Contains(localSystems, uint32(system.Type)) { //nolint:gosec // a magic number of 32 bits
		return nil, fmt.Errorf("another machine might change a file system of type %#x", system.Type)
	}
	descriptor, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	if err != nil {
		return nil, err
	}
	const changes = unix.IN_CREATE | unix.IN_DELETE | unix.IN_MOVE | unix.IN_MODIFY | unix.IN_ATTRIB | unix.IN_CLOSE_WRITE
	if _, err := unix.InotifyAddWatch(descriptor, folder, changes); err != nil {
		_ = unix.Close(descriptor)
		return nil, err
	}
	return &notices{descriptor: descriptor}, nil
}

// drain returns the entries that have changed since the last call. If it is not
// complete, some notices were lost or the watch has ended.
func (n *notices) drain() (entries []string, complete bool) {
	// The kernel's usual queue is as long. A writer that outruns us counts as an overflow.
	const most = 16384
	for len(entries) <= most {
		size, err := unix.Read(n.descriptor, n.buffer[:])
		if err != nil {
			return entries, errors.Is(err, unix.EAGAIN)
		}
		// An event is a watch, a mask, a cookie and a length, and then its padded name.
		for events := n.buffer[:size]; len(events) > 0; {
			mask := binary.NativeEndian.Uint32(events[4:])
			end := unix.SizeofInotifyEvent + int(binary.NativeEndian.Uint32(events[12:]))
			if mask&(unix.IN_Q_OVERFLOW|unix.IN_IGNORED) != 0 {
				return nil, false
			}
			entries = append(entries, unix.ByteSliceToString(events[unix.SizeofInotifyEvent:end]))
			events = events[end:]
		}
	}
	return nil, false
}

func (n *notices) close() { _ = unix.Close(n.descriptor) }
