// Package errno recognizes the system's errors by their Unix names, also on Windows.
// There Go defines names such as [syscall.ENOSPC], but no failure ever equals them.
package errno

import (
	"errors"
	"runtime"
	"slices"
	"syscall"
)

// onWindows gives the numbers that Windows has for a Unix error, with their names there.
var onWindows = map[syscall.Errno][]syscall.Errno{
	syscall.EADDRINUSE:   {10048},        // WSAEADDRINUSE
	syscall.ECONNREFUSED: {10061},        // WSAECONNREFUSED
	syscall.ECONNRESET:   {10053, 10054}, // WSAECONNABORTED, WSAECONNRESET
	syscall.EDQUOT:       {1295},         // ERROR_DISK_QUOTA_EXCEEDED
	syscall.ENAMETOOLONG: {123, 206},     // ERROR_INVALID_NAME, ERROR_FILENAME_EXCED_RANGE
	syscall.ENOSPC:       {39, 112},      // ERROR_HANDLE_DISK_FULL, ERROR_DISK_FULL
	syscall.ENOTEMPTY:    {145},          // ERROR_DIR_NOT_EMPTY
	syscall.EOPNOTSUPP:   {10045},        // WSAEOPNOTSUPP
	syscall.EPIPE:        {109, 232},     // ERROR_BROKEN_PIPE, ERROR_NO_DATA
	syscall.EROFS:        {19},           // ERROR_WRITE_PROTECT
	syscall.EXDEV:        {17},           // ERROR_NOT_SAME_DEVICE
}

// Is reports whether err is that error of the system.
func Is(err error, unix syscall.Errno) bool {
	if errors.Is(err, unix) {
		return true
	}
	return runtime.GOOS == "windows" && slices.ContainsFunc(onWindows[unix], func(number syscall.Errno) bool { return errors.Is(err, number) })
}
