//go:build !linux

package draft

import (
	"errors"
	"io/fs"
	"os"
)

func createUnnamed(Place, fs.FileMode) *os.File { return nil }

func (*Draft) link(string) error { return errors.ErrUnsupported }

func keepAttributes(Place, fs.FileInfo, *os.File) error { return nil }

// RenameIfAbsent renames, or fails with [fs.ErrExist].
func RenameIfAbsent(root Root, from, to string) error { return checkThenRename(root, from, to) }
