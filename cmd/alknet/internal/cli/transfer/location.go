package transfer

import (
	"context"
	"fmt"
	"io/fs"
	"path"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// Location is a path on a node, or on this machine if Node is empty.
type Location struct {
	Node string
	// Path has forward slashes.
	Path string
}

// ParseLocation reads NODE:PATH. Anything else is local, ./a:b and C:\a included.
func ParseLocation(text string) Location {
	node, rest, found := strings.Cut(text, ":")
	if !found || !callproto.ValidNode(node) || filepath.VolumeName(text) != "" {
		return Location{Path: filepath.ToSlash(text)}
	}
	return Location{node, rest}
}

func (l Location) String() string {
	if l.Node == "" {
		return filepath.FromSlash(l.Path)
	}
	return l.Node + ":" + l.Path
}

// name is what the location is called inside a destination folder: "." for
// FOLDER/. and for a root, whose content goes in directly.
func (l Location) name() string {
	if name := path.Base(l.Path); name != "/" && name != ".." {
		return name
	}
	return "."
}

// join leaves ".." alone: after a link it does not undo the step before it.
func (l Location) join(name string) Location {
	switch {
	case name == ".":
	case l.Path == "" || strings.HasSuffix(l.Path, "/"):
		l.Path += name
	default:
		l.Path += "/" + name
	}
	return l
}

// tree is a file or folder at either end of a copy. Names are relative to it,
// with forward slashes; "." is the tree itself.
type tree interface {
	// stat follows a link only for ".". A missing entry has an empty Type.
	stat(ctx context.Context, name string) (api.Entry, error)
	// list returns all below the tree, each folder before its content, and
	// reports what it cannot read to skip.
	list(ctx context.Context, skip func(error)) ([]api.Entry, error)
	// read gives the file's chunks away to take, and returns their SHA-256.
	read(ctx context.Context, file api.Entry, take func([]byte) error) (checksum string, err error)

	// The following make what entry describes. An empty Mode keeps the mode of
	// what exists, and a zero Modified means now.
	mkdir(ctx context.Context, entry api.Entry) error
	symlink(ctx context.Context, entry api.Entry) error
	create(ctx context.Context, entry api.Entry) (pendingFile, error)

	close()
}

// pendingFile is written beside its destination, which it replaces on commit.
type pendingFile interface {
	// write takes chunk over.
	write(chunk []byte) error
	// commit fails unless what arrived has that checksum.
	commit(checksum string) error
	// abort discards the file, and follows any failure.
	abort()
}

// permissions drops setuid and the like, which must not cross machines.
func permissions(mode api.Mode) (fs.FileMode, error) {
	bits, err := strconv.ParseUint(string(mode), 8, 32)
	if err != nil {
		return 0, fmt.Errorf("its mode %.20q is not octal", mode)
	}
	return fs.FileMode(bits).Perm(), nil
}

func formatMode(mode fs.FileMode) api.Mode { return api.Mode(fmt.Sprintf("%03o", uint32(mode.Perm()))) }
