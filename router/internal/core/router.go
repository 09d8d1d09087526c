// Package core is the router: it keeps the table of nodes, and takes every call
// through resolve, authorize, validate and dispatch. It knows no transport.
//
// A forwarded call has no goroutine, timer or channel. It moves on the readers
// of its two connections, and neither ever waits for the other.
//
// docs/architecture.md follows a call through these files, explains their words,
// and gives the order in which locks are taken.
package core

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/internal/wire/turn"
)

// headNode is the name under which the head's own operations are found.
const headNode = "head"

// Config configures a Router. Its zero value works.
type Config struct {
	Limits callproto.Limits
	Logger *slog.Logger
	// Observe, if set, learns how each call ended. It runs on the hot path with a
	// lock held, so it must not block or call the router.
	Observe func(Record)
	// ObserveDetail, if set, learns the same with the fields that specs mark, and
	// with one start and one end for a session. The same cautions hold.
	ObserveDetail func(Detail)
}

// Router routes calls between the connections attached to it.
type Router struct {
	limits  callproto.Limits
	logger  *slog.Logger
	observe func(Record)
	cluster Cluster

	observeDetail func(Detail)

	budget     *wire.Budget
	accounts   accounts
	table      table
	attendance attendance
	catalog    catalog
	listeners  listeners
	heavyWork  turn.Lines[string]
	draining   atomic.Bool

	life       context.Context // ends at Close
	end        context.CancelFunc
	background sync.WaitGroup

	mu       sync.Mutex
	sessions map[*Session]struct{}
	counted  int // the sessions that count towards MaxConnections
}

// New returns a Router, which must be closed.
func New(config Config) *Router {
	limits := config.Limits.WithDefaults()
	r := &Router{
		limits:   limits,
		logger:   config.Logger,
		observe:  config.Observe,
		cluster:  standalone{},
		budget:   wire.NewBudget(limits.MaxTotalQueue),
		catalog:  newCatalog(limits),
		sessions: map[*Session]struct{}{},
	}
	r.observeDetail = config.ObserveDetail
	if r.observe == nil && r.observeDetail != nil {
		r.observe = func(Record) {} // so that the hot path has one thing to test
	}
	if r.logger == nil {
		r.logger = slog.Default()
	}
	r.life, r.end = context.WithCancel(context.Background())
	r.background.Go(r.keepToBudget)
	return r
}

// spawn runs work that Close waits for, unless it is too late.
func (r *Router) spawn(work func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.life.Err() == nil {
		r.background.Go(work)
	}
}

func (r *Router) snapshot() []*Session {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Keys(r.sessions))
}

// Drain refuses new calls as retryable, and blocks until the running ones have
// ended and their answers are written, or ctx ends. Resumable calls go on only
// for as long as there are others to wait for.
func (r *Router) Drain(ctx context.Context) {
	r.draining.Store(true)
	failListeners(r.listeners.everyone(), shuttingDown)
	tick := time.NewTicker(20 * time.Millisecond)
	defer tick.Stop()
	for stats := r.Stats(); stats.InFlight > 0 || stats.Queued > 0; stats = r.Stats() {
		r.endResumableCalls()
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
	}
}

// endResumableCalls does nothing while any other call is in flight.
func (r *Router) endResumableCalls() {
	sessions := r.snapshot()
	if slices.ContainsFunc(sessions, func(s *Session) bool { return s.caller.hasCallToWaitFor() }) {
		return
	}
	for _, s := range sessions {
		s.caller.failCalls(func(c *call) *wire.Fault {
			if c.resumable() {
				return shuttingDown
			}
			return nil
		})
	}
}

// Draining reports whether Drain or Close has been called.
func (r *Router) Draining() bool { return r.draining.Load() }

// Close fails what is still running, and returns when every connection has closed.
func (r *Router) Close() {
	r.draining.Store(true)
	r.mu.Lock()
	r.end()
	r.mu.Unlock()
	sessions := r.snapshot()
	for _, s := range sessions {
		s.caller.failCalls(func(c *call) *wire.Fault { return c.cutOff(callproto.CodeUnavailable, "the head shut down") })
	}
	for _, s := range sessions {
		s.conn.Close(shuttingDown, shuttingDown)
	}
	for _, s := range sessions {
		<-s.conn.Done()
	}
	r.background.Wait()
}
