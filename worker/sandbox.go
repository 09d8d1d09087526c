package worker

import (
	"cmp"
	"fmt"
	"log/slog"

	"github.com/alknet-go/alknet/worker/internal/process"
	"github.com/alknet-go/alknet/worker/internal/sandbox"
)

// Sandbox says what commands get beside the root and the system's folders. A sandbox
// needs Linux and bubblewrap. Its first process is this very program, which the
// worker takes over before main, so other packages' init functions may run in it.
type Sandbox struct {
	// Read and Write are further files and folders, at their own paths.
	Read, Write []string
	// Hosts are what HTTP and HTTPS may reach, as for alknet-worker --allow-host.
	Hosts []string
	// Variables, as NAME=VALUE, are added to the few that are kept of [Config.Environment].
	Variables []string
	// Logger defaults to slog.Default.
	Logger *slog.Logger
}

// enterSandbox makes a sandbox the place of all commands and ports.
func (w *Worker) enterSandbox(secrets []string) error {
	wanted := w.config.Sandbox
	opened, err := sandbox.Open(sandbox.Config{
		Root: w.Dir(), ReadOnly: w.config.ReadOnly, Read: wanted.Read, Write: wanted.Write, Secrets: secrets, Hosts: wanted.Hosts,
		Environment: w.config.Environment, Variables: wanted.Variables, Logger: cmp.Or(wanted.Logger, slog.Default()),
	})
	if err != nil {
		return err
	}
	shell := process.ShellCommand("")[:1]
	if _, err := opened.FindProgram(shell); err != nil {
		opened.Close()
		return fmt.Errorf("the sandbox cannot run the shell %q: add its folder with --allow-read, or take that out of PATH", shell[0])
	}
	w.sandbox, w.site, w.network, w.config.Environment = opened, opened, opened, opened.Environment()
	return nil
}
