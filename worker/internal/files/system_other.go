//go:build !linux

package files

import (
	"errors"
	"io/fs"
	"os"

	"github.com/alknet-go/alknet/worker/internal/workspace"
)

func createUnnamed(*workspace.Root, string, fs.FileMode) *os.File { return nil }

func nameUnnamed(*workspace.Root, *os.File, string) error { return errors.ErrUnsupported }

func keepAttributes(*workspace.Root, string, *os.File) error { return nil }

func renameIfAbsent(root *workspace.Root, from, to string) error {
	return checkThenRename(root, from, to)
}
