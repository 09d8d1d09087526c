//go:build !linux

package workspace

import (
	"errors"
	"io"
)

func withoutLinks(Tree) (Tree, error) { return nil, errors.ErrUnsupported }

func (*Folder) openBare(string) io.ReadSeekCloser { return nil }
