// Package node keeps a foreign system registered at a head for as long as it
// can be reached.
package node

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"time"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/registry"
)

const (
	firstRetry = 100 * time.Millisecond
	lastRetry  = 5 * time.Second
)

// Setup is what a system is built from.
type Setup struct {
	Name       string
	ConfigFile string
	Head       client.Config
	// Registry receives the system's operations.
	Registry *registry.Registry
	// Grace is how long calls in flight get when the bridge stops.
	Grace  time.Duration
	Logger *slog.Logger
}

// Dir is what the config file's relative paths start from.
func (s Setup) Dir() string { return filepath.Dir(s.ConfigFile) }

// System reads setup's config file and registers its operations. It connects to nothing.
type System func(setup Setup) (Connect, error)

// Connect opens a session. No handler runs before the first has been opened.
type Connect func(context.Context) (Session, error)

// Session is the time during which the node is online.
type Session interface {
	// Done is closed when the foreign side is lost, and Err then says why.
	Done() <-chan struct{}
	Err() error
	Close()
}

// Lasting is the session of a system that dials for each call, and so stays
// online. It is the function that closes it.
type Lasting func()

// Done is never closed.
func (Lasting) Done() <-chan struct{} { return nil }

// Err is always nil.
func (Lasting) Err() error { return nil }

// Close calls l.
func (l Lasting) Close() { l() }

// Run serves until ctx ends, then drains and returns nil. It retries both sides
// for ever, and fails only when the head turns the node away.
func Run(ctx context.Context, setup Setup, connect Connect) error {
	delay := firstRetry
	for {
		session, err := connect(ctx)
		if err == nil {
			began := time.Now()
			if err := serve(ctx, setup, session); err != nil {
				return err
			}
			if err = session.Err(); time.Since(began) > lastRetry {
				delay = firstRetry
			}
		}
		if ctx.Err() != nil {
			return nil
		}
		setup.Logger.Warn("the node is offline until its peer is back", "node", setup.Name, "error", err)
		if !Sleep(ctx, delay/2+rand.N(delay/2)) {
			return nil
		}
		delay = min(2*delay, lastRetry)
	}
}

// serve closes the session only after the drain, which still needs it.
func serve(ctx context.Context, setup Setup, session Session) error {
	defer session.Close()
	online, goOffline := context.WithCancel(ctx)
	defer goOffline()
	go func() {
		select {
		case <-session.Done():
			goOffline()
		case <-online.Done():
		}
	}()
	err := client.Serve(online, setup.Head, client.Node{
		Name: setup.Name, Registry: setup.Registry, Grace: setup.Grace,
		OnRegistered: func(*client.Client) { setup.Logger.Info("the node is online", "node", setup.Name) },
	})
	if online.Err() != nil {
		return nil
	}
	return err
}

// Sleep reports false if ctx ended first.
func Sleep(ctx context.Context, length time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(length):
		return true
	}
}
