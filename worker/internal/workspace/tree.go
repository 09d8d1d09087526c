package workspace

import (
	"io/fs"
	"os"
	"time"
)

// A Tree is an open folder, and what may be done below it. The methods are those of [os.Root].
//
// An os.Root follows links that stay inside. So whoever can plant one, between the check
// of a name and its use, could lead a call to a secret. A root that holds secrets
// therefore has a Tree that follows no link, where the system offers that.
type Tree interface {
	Name() string
	Close() error
	OpenFile(name string, flags int, mode fs.FileMode) (*os.File, error)
	// OpenRoot returns a folder in which links are followed again.
	OpenRoot(name string) (*os.Root, error)
	Stat(name string) (fs.FileInfo, error)
	Lstat(name string) (fs.FileInfo, error)
	Readlink(name string) (string, error)
	MkdirAll(name string, mode fs.FileMode) error
	Symlink(target, name string) error
	Link(from, to string) error
	Rename(from, to string) error
	Remove(name string) error
	RemoveAll(name string) error
	Chmod(name string, mode fs.FileMode) error
	Chtimes(name string, accessed, modified time.Time) error

	// openTree opens a folder as a Tree of the same kind.
	openTree(name string) (Tree, error)
}

type plainTree struct{ *os.Root }

func (t plainTree) openTree(name string) (Tree, error) {
	// The dot makes the open fail, not block, if name has become a pipe.
	folder, err := t.OpenRoot(name + "/.")
	if err != nil {
		return nil, err
	}
	return plainTree{folder}, nil
}
