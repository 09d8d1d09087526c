// Package worker holds the stock operations of alknet-worker: files, search, shell, ports,
// those that a file declares, and MCP servers' tools. A program can serve them
// beside its own: [Open], add to [Worker.Registry], then [Worker.Serve].
package worker

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/declared"
	"github.com/alknet-go/alknet/worker/internal/files"
	"github.com/alknet-go/alknet/worker/internal/job"
	"github.com/alknet-go/alknet/worker/internal/mcpwrap"
	"github.com/alknet-go/alknet/worker/internal/ports"
	"github.com/alknet-go/alknet/worker/internal/process"
	"github.com/alknet-go/alknet/worker/internal/record"
	"github.com/alknet-go/alknet/worker/internal/sandbox"
	"github.com/alknet-go/alknet/worker/internal/search"
	"github.com/alknet-go/alknet/worker/internal/shell"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

// Config says what a worker offers.
type Config struct {
	// Root is the folder that fs and search are confined to, and commands start in.
	Root string
	// Grace is how long [Worker.Serve] lets running work finish. Default 10 s.
	Grace time.Duration
	// ReadOnly leaves out every mutation, and the shell, since that can write.
	ReadOnly bool
	NoShell  bool
	// OpsFile, if set, declares further operations.
	OpsFile string
	// Environment is what commands start with. What it lacks of a login's, such as
	// HOME and PATH, is added.
	// Callers can read it, so leave out the worker's credential.
	Environment []string
	// Secrets are files and folders that fs and search refuse to use, and a sandbox hides.
	Secrets []string
	// AllowConnect holds HOST:PORT rules for what /net/connect may reach. A worker
	// with a shell reaches its own loopback too. HOST is a name, an address, a network
	// or a glob of addresses, and PORT is a number, a range or a glob.
	AllowConnect []string
	// Sandbox, if set, confines every command and MCP server. Open fails if it cannot.
	Sandbox *Sandbox
	// Labels are shown in discovery beside the host name, system and version, and let
	// callers select nodes. No access depends on them.
	Labels map[string]string
	// Record, if set, keeps the output of every terminal.
	Record *Recording
	// Shared must be set if the node is served beside other replicas. Without it,
	// a job that this worker does not know is reported as lost.
	Shared bool
}

// Worker is the operations and what they hold.
type Worker struct {
	// Registry holds the stock operations, and takes your own before Serve.
	Registry *registry.Registry
	// Replica begins the id of each process and upload. Serve registers it with
	// the node, so that a head can route calls about them. Do not change it.
	Replica string

	config     Config
	claims     map[string]string
	changed    chan struct{} // raised when an MCP server has changed the registry
	mcpServers []*mcpwrap.Server
	workspace  *workspace.Workspace
	files      *files.Service
	sandbox    *sandbox.Sandbox // nil without one
	site       process.Site
	network    ports.Network
	runner     *process.Runner
	jobs       *job.Table
	ports      *ports.Service
}

// Open opens the root and registers the operations.
func Open(config Config) (*Worker, error) {
	if config.Root == "" {
		return nil, errors.New(`worker: no folder is given to offer: set Config.Root, to "." for the working folder`)
	}
	rules, err := ports.ParseRules(config.AllowConnect)
	if err != nil {
		return nil, err
	}
	claims, err := claimsOf(config)
	if err != nil {
		return nil, err
	}
	// Whoever could write the operations file could run any command.
	secrets := append([]string{config.OpsFile}, config.Secrets...)
	var recordings *record.Folder
	if config.Record != nil {
		if recordings, err = config.Record.open(config.Root); err != nil {
			return nil, err
		}
		secrets = append(secrets, recordings.Dir())
	}
	openRoot := workspace.Open
	if config.Sandbox != nil {
		openRoot = workspace.OpenSandboxed
	}
	space, err := openRoot(config.Root, secrets...)
	if errors.Is(err, errors.ErrUnsupported) {
		return nil, sandbox.ErrUnsupported
	}
	if err != nil {
		if located, ok := errors.AsType[*fs.PathError](err); ok {
			err = located.Err
		}
		return nil, fmt.Errorf("the root %q must be an existing folder: %w", config.Root, err)
	}
	w := &Worker{
		Registry: registry.New(), Replica: rand.Text()[:10],
		config: config, claims: claims, changed: make(chan struct{}, 1), workspace: space, site: process.Host{}, network: ports.Host{},
	}
	if config.Sandbox != nil {
		if err := w.enterSandbox(secrets); err != nil {
			space.Close()
			return nil, err
		}
	}
	w.runner = process.NewRunner(w.site, w.config.Environment)
	w.runner.Recordings = recordings
	w.files = files.New(space, w.Replica)
	w.jobs = job.NewTable(w.Replica, config.Shared, job.Limits{})

	operations := append(reading(w.files, w.search), readingForSFTP(w.files)...)
	if !config.ReadOnly {
		operations = append(operations, writing(w.files)...)
		operations = append(operations, writingForSFTP(w.files)...)
		if !config.NoShell {
			operations = append(operations, running(shell.New(space, w.runner, w.jobs, w.Replica))...)
			operations = append(operations, keepingJobs(w.jobs)...)
		}
	}
	// A shell can reach loopback anyway. Without one, only what is named is offered.
	hasShell := !config.ReadOnly && !config.NoShell
	w.ports = ports.New(w.network, hasShell, rules)
	if hasShell || len(rules) > 0 {
		operations = append(operations, connecting(w.ports)...)
	}
	for _, register := range operations {
		err = errors.Join(err, register(w.Registry))
	}
	if err == nil && config.OpsFile != "" {
		err = declared.Load(config.OpsFile, declared.Host{Registry: w.Registry, Runner: w.runner, Workspace: space, ReadOnly: config.ReadOnly})
	}
	if err != nil {
		w.Close()
		return nil, err
	}
	return w, nil
}

func (w *Worker) search(ctx context.Context, in api.SearchInput) (api.SearchOutput, error) {
	root, err := w.workspace.Root()
	if err != nil {
		return api.SearchOutput{}, err
	}
	return search.Query(ctx, root, in)
}

// Dir returns the root's absolute path.
func (w *Worker) Dir() string { return w.workspace.Path() }

// drain ends the calls that have no end of their own, so that they do not use up
// the grace time, and refuses new jobs.
func (w *Worker) drain() {
	w.files.Drain()
	w.jobs.Drain()
	w.ports.Drain()
}

// settle waits for work that goes on between calls: open uploads and running jobs.
func (w *Worker) settle(ctx context.Context) {
	w.files.AwaitUploads(ctx)
	w.jobs.Settle(ctx)
}

// Hurry shortens a stop, as after a second Ctrl-C: from now on, a command that has
// to end is killed at once, with no time to tidy up.
func (w *Worker) Hurry() { w.runner.Hurry() }

// Close ends all commands with what they started, and discards unfinished uploads.
func (w *Worker) Close() {
	for _, server := range w.mcpServers {
		server.Close()
	}
	w.jobs.Close()
	w.runner.Close()
	if w.sandbox != nil {
		w.sandbox.Close()
	}
	w.files.Close()
	w.workspace.Close()
}
