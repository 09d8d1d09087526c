//go:build !linux

package workspace

import "errors"

func withoutLinks(Tree) (Tree, error) { return nil, errors.ErrUnsupported }
