//go:build !linux

package state

import "errors"

// notices exist on Linux alone. kqueue would take a descriptor for each file.
type notices struct{}

func watch(string) (*notices, error) { return nil, errors.ErrUnsupported }

func (*notices) drain() (entries []string, complete bool) { return nil, false }

func (*notices) close() {}
