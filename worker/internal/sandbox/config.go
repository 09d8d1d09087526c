// Package sandbox runs a worker's commands inside bubblewrap.
//
// One sandbox lasts as long as the worker, so that commands share its files and its
// loopback. Its first process is the worker's own program, the keeper, which starts
// commands and opens sockets when the worker asks. The kernel ends all else inside
// when the keeper ends, and the keeper ends when the worker does.
package sandbox

import (
	"errors"
	"log/slog"
)

// ErrUnsupported says that this system can have no sandbox.
var ErrUnsupported = errors.New("a sandbox needs Linux 5.14 or later, and openat2: " +
	"run the worker on such a system, and under systemd turn off RestrictSUIDSGID")

// Config says what a sandbox lets through.
type Config struct {
	Root string
	// ReadOnly keeps commands from changing the root.
	ReadOnly bool
	// Read and Write are further files and folders.
	Read, Write []string
	// Secrets are hidden wherever they would be seen. They need not exist.
	Secrets []string
	// Hosts are the values of --allow-host.
	Hosts []string
	// Environment is the worker's, of which a short list is kept. Variables are added to that.
	Environment, Variables []string
	Logger                 *slog.Logger
}
