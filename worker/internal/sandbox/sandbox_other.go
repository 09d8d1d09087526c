//go:build !linux

package sandbox

import (
	"github.com/alknet-go/alknet/worker/internal/ports"
	"github.com/alknet-go/alknet/worker/internal/process"
)

// Sandbox exists only on Linux.
type Sandbox struct {
	process.Site
	ports.Network
}

// Open always fails.
func Open(Config) (*Sandbox, error) { return nil, ErrUnsupported }

// Environment returns nothing.
func (*Sandbox) Environment() []string { return nil }

// Close does nothing.
func (*Sandbox) Close() {}
