// Package mcpwrap runs a stdio MCP server, and offers its tools as a worker's
// operations.
package mcpwrap

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/process"
)

const (
	// startTimeout allows for a command such as npx that first downloads the server.
	startTimeout = 2 * time.Minute
	// A server that ends is started again after a pause, which doubles while it keeps failing.
	firstPause   = 250 * time.Millisecond
	longestPause = 30 * time.Second
)

// Config says which server to run.
type Config struct {
	// Flag is NAME=COMMAND. A shell runs the command; its tools become /NAME/tool.
	Flag     string
	Registry *registry.Registry
	// Site is where the server runs, and Dir its folder there.
	Site process.Site
	Dir  string
	// Env is the server's whole environment, less every ALKNET_ variable.
	Env []string
	// ReadOnly leaves out the tools that the server does not declare read-only.
	ReadOnly bool
	Logger   *slog.Logger
	// OnChange, if set, is called after the registry has changed, except while Start waits.
	OnChange func()
}

// Server keeps one MCP server running.
type Server struct {
	config        Config
	name, command string
	logger        *slog.Logger
	runner        *process.Runner

	current atomic.Pointer[child] // nil while the server is down
	changed chan struct{}
	offered map[string]registry.OperationSpec // owned by supervise

	stop context.CancelFunc
	done chan struct{}
}

// Start returns once the server's tools are in the registry, its first start has
// failed, or ctx has ended. In each case it is kept running, and started again, until
// Close. Only a bad Flag is an error.
func Start(ctx context.Context, config Config) (*Server, error) {
	name, command, _ := strings.Cut(config.Flag, "=")
	if !callproto.ValidNode(name) || strings.TrimSpace(command) == "" {
		return nil, fmt.Errorf("--mcp %.80q: write NAME=COMMAND, where NAME is 1 to 64 letters, digits, _ or -", config.Flag)
	}
	taken := func(spec registry.OperationSpec) bool { return spec.Namespace() == name }
	if name == "services" || slices.ContainsFunc(config.Registry.Specs(), taken) {
		return nil, fmt.Errorf("--mcp %s: the worker already has a service of that name: choose another", name)
	}
	environment := slices.DeleteFunc(slices.Clone(config.Env), func(entry string) bool {
		return strings.HasPrefix(strings.ToUpper(entry), "ALKNET_")
	})
	s := &Server{
		config: config, name: name, command: command,
		logger:  cmp.Or(config.Logger, slog.Default()).With("mcp", name),
		runner:  process.NewRunner(config.Site, environment),
		changed: make(chan struct{}, 1), done: make(chan struct{}),
	}
	life, stop := context.WithCancel(context.WithoutCancel(ctx))
	s.stop = stop
	tried := make(chan struct{})
	go func() {
		s.report(life, func(life context.Context) (bool, error) {
			changed, err := s.launch(life)
			if err != nil {
				return changed, err
			}
			select {
			case tried <- struct{}{}:
				return false, nil // Start's caller has yet to look at the registry
			case <-ctx.Done():
				return changed, nil
			}
		})
		close(tried)
		s.supervise(life)
	}()
	select {
	case <-tried:
	case <-ctx.Done():
	}
	return s, nil
}

// Name returns the service that the tools are under.
func (s *Server) Name() string { return s.name }

// Close ends the server and everything that it started.
func (s *Server) Close() {
	s.stop()
	<-s.done
	s.runner.Close()
}

func (s *Server) launch(ctx context.Context) (changed bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	started, err := s.startChild(ctx)
	if err != nil {
		return false, err
	}
	if changed, err = s.syncTools(ctx, started); err != nil {
		started.close()
		return false, err
	}
	s.current.Store(started)
	return changed, nil
}

func (s *Server) supervise(ctx context.Context) {
	defer close(s.done)
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		if running := s.current.Load(); running != nil {
			since := time.Now()
			s.follow(ctx, running)
			s.current.Store(nil)
			if how := running.close(); ctx.Err() == nil {
				s.logger.Warn("the MCP server ended; starting it again", "how", how)
			}
			if time.Since(since) > longestPause {
				pause = firstPause
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		s.report(ctx, s.launch)
	}
}

// follow keeps the registry current until the server or ctx ends.
func (s *Server) follow(ctx context.Context, running *child) {
	for {
		select {
		case <-s.changed:
			s.report(ctx, func(ctx context.Context) (bool, error) { return s.syncTools(ctx, running) })
		case <-running.ended:
			return
		case <-ctx.Done():
			return
		}
	}
}

func (s *Server) report(ctx context.Context, update func(context.Context) (changed bool, err error)) {
	changed, err := update(ctx)
	if err != nil && ctx.Err() == nil {
		s.logger.Warn("cannot get the MCP server's tools; other operations are served, and it is tried again", "error", err)
	}
	if changed && s.config.OnChange != nil {
		s.config.OnChange()
	}
}
