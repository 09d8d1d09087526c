//go:build !linux

package files

import (
	"io/fs"
	"os"
	"syscall"
	"time"

	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

func openForAttributes(root *workspace.Root, name string) (*os.File, error) {
	return root.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0)
}

func setMode(file *os.File, mode fs.FileMode) error { return file.Chmod(mode) }

func setTimes(root *workspace.Root, name string, _ *os.File, accessed, modified time.Time) error {
	return root.Chtimes(name, accessed, modified)
}

func measure(*workspace.Root, string) (*api.Space, error) { return nil, nil }
