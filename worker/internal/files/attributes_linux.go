package files

import (
	"io/fs"
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

// openForAttributes needs no permission on the file, so that mode 000 can be undone.
func openForAttributes(root *workspace.Root, name string) (*os.File, error) {
	return root.OpenFile(name, unix.O_PATH, 0)
}

// descriptorPath leads to an open file, whatever has become of its name.
func descriptorPath(file *os.File) string { return "/proc/self/fd/" + strconv.Itoa(int(file.Fd())) }

func setMode(file *os.File, mode fs.FileMode) error { return os.Chmod(descriptorPath(file), mode) }

func setTimes(_ *workspace.Root, _ string, file *os.File, accessed, modified time.Time) error {
	return os.Chtimes(descriptorPath(file), accessed, modified)
}

func measure(root *workspace.Root, name string) (*api.Space, error) {
	file, err := openForAttributes(root, name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	var system unix.Statfs_t
	if unix.Fstatfs(int(file.Fd()), &system) != nil {
		return nil, nil //nolint:nilerr // the root's path is of use without it
	}
	return &api.Space{
		BlockSize: uint64(system.Frsize), Blocks: system.Blocks, FreeBlocks: system.Bfree, AvailableBlocks: system.Bavail,
		Files: system.Files, FreeFiles: system.Ffree,
	}, nil
}
