//go:build unix

package workspace

import (
	"io/fs"
	"syscall"
)

// IdentityOf returns the identity of the file that info describes.
func IdentityOf(info fs.FileInfo) Identity {
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return Identity{}
	}
	return Identity{uint64(stat.Dev), stat.Ino} //nolint:unconvert // its type differs between systems
}
