package archive

import (
	"os"

	"golang.org/x/sys/unix"
)

const canFlushVolume = true

// volumeOf returns a number for the file system that holds file.
func volumeOf(file *os.File) uint64 {
	var stat unix.Stat_t
	_ = unix.Fstat(int(file.Fd()), &stat) // it cannot fail for an open file
	return uint64(stat.Dev)               //nolint:unconvert // its type differs between processors
}

// flushVolume flushes the whole file system that holds file.
func flushVolume(file *os.File) error { return unix.Syncfs(int(file.Fd())) }

// startWriteback asks the disk to begin on a part of file, and does not wait for it.
func startWriteback(file *os.File, offset, length int64) {
	_ = unix.SyncFileRange(int(file.Fd()), offset, length, unix.SYNC_FILE_RANGE_WRITE) // only a hint
}
