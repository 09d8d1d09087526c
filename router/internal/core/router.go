// Package core is the head: it keeps the table of nodes, and takes every call
// through resolve, authorize, validate and dispatch. It knows no transport.
//
// A forwarded call has no goroutine, timer or channel. It moves on the readers
// of its two connections, and neither ever waits for the other.
//
// Locks are taken in this order: table.mu, Session.mu (the caller's),
// Session.pendingMu (the worker's), then a link's own.
package core

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/wire"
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
}

// Router routes calls between the connections attached to it.
type Router struct {
	limits  callproto.Limits
	logger  *slog.Logger
	observe func(Record)
	cluster Cluster
	budget  *wire.Budget

	table     table
	catalog   catalog
	listeners listeners
	draining  atomic.Bool

	stop       chan struct{}
	background sync.WaitGroup

	mu        sync.Mutex
	sessions  map[*Session]struct{}
	uncounted int // the head's own connections
	closed    bool
}

// AttachOptions are the powers that only the head's own code can give.
type AttachOptions struct {
	// Node is the name that the peer registers under, whatever it asks for. If
	// it does not register, it is asked for its operations.
	Node string
	// Head lets the peer serve operations under /head.
	Head bool
}

// New returns a Router, which must be closed.
func New(config Config) *Router {
	limits := config.Limits.WithDefaults()
	r := &Router{
		limits:   limits,
		logger:   config.Logger,
		observe:  config.Observe,
		budget:   wire.NewBudget(limits.MaxTotalQueue),
		catalog:  newCatalog(limits),
		stop:     make(chan struct{}),
		sessions: map[*Session]struct{}{},
	}
	if r.logger == nil {
		r.logger = slog.Default()
	}
	r.background.Go(r.keepToBudget)
	return r
}

// Attach takes over an authenticated connection. It does not block.
func (r *Router) Attach(conn *pipe.Conn, policy *acl.Policy, options AttachOptions) *Session {
	if options.Head {
		options.Node = headNode
	}
	return r.attach(&Session{fixedNode: options.Node}, conn, policy)
}

func (r *Router) attach(s *Session, conn *pipe.Conn, policy *acl.Policy) *Session {
	s.router, s.transport, s.remote = r, conn.Transport, conn.Remote
	s.policy.Store(policy)
	config := wire.Config{
		MaxFrame:       r.limits.MaxFrame,
		MaxDepth:       r.limits.MaxDepth,
		PingInterval:   r.limits.PingInterval,
		SilenceTimeout: r.limits.SilenceTimeout,
		Budget:         r.budget,
		Dialer:         s.trunk,
	}
	if s.fixedNode == headNode { // its memory is the embedding program's, which no eviction would free
		config.Budget = nil
	}
	if s.trunk { // it never pauses: two heads that both did would wait for ever
		config.MaxFrame = max(config.MaxFrame, trunkFrame)
	} else {
		config.PauseAt = max(r.limits.MaxConnectionQueue, r.limits.MaxFrame) + r.limits.MaxConnectionQueue/8
	}
	s.conn = wire.NewConn(conn, config, (*sessionEvents)(s))

	var refusal *wire.Fault
	r.mu.Lock()
	switch {
	case r.closed:
		refusal = shuttingDown
	case len(r.sessions) >= r.limits.MaxConnections+r.uncounted && !s.trunk && s.fixedNode == "":
		refusal = retryable(callproto.CodeOverloaded, "the head has its limit of %d connections: try again later", r.limits.MaxConnections)
	default:
		r.sessions[s] = struct{}{}
		if s.fixedNode == headNode {
			r.uncounted++
		}
	}
	r.mu.Unlock()
	if refusal != nil {
		s.refusal = refusal
		s.conn.Close(refusal, refusal)
	} else if s.fixedNode != "" && s.fixedNode != headNode {
		r.spawn(s.askIfSilent)
	}
	s.conn.Start()
	return s
}

// spawn runs work that Close waits for, unless it is too late.
func (r *Router) spawn(work func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.closed {
		r.background.Go(work)
	}
}

// forget keeps a closing session in the list for as long as it holds memory.
func (r *Router) forget(s *Session) {
	<-s.conn.Done()
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, admitted := r.sessions[s]; admitted && s.fixedNode == headNode {
		r.uncounted--
	}
	delete(r.sessions, s)
}

func (r *Router) snapshot() []*Session {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Keys(r.sessions))
}

// keepToBudget closes connections while the head holds too much. It starts with
// those that hold the most and have been silent the longest, so a peer that is
// making progress outlives one that is only taking up room.
func (r *Router) keepToBudget() {
	for {
		select {
		case <-r.stop:
			return
		case <-r.budget.Exceeded():
		}
		if !r.budget.Over() {
			continue
		}
		sessions := r.snapshot()
		weights := make(map[*Session]float64, len(sessions))
		for _, s := range sessions {
			weights[s] = float64(s.conn.Memory()) * (1 + 10*s.conn.Silence().Seconds())
		}
		slices.SortFunc(sessions, func(a, b *Session) int { return int(weights[b] - weights[a]) })
		excess := r.budget.Used() - r.limits.MaxTotalQueue
		var evicted []*Session
		for _, s := range sessions {
			if excess <= 0 {
				break
			}
			held := s.conn.Memory()
			if held == 0 {
				break
			}
			excess -= held
			r.logger.Warn("closing a connection to free memory", "identity", s.identity(), "remote", s.remote, "bytes", held)
			s.conn.Evict(retryable(callproto.CodeOverloaded,
				"the head is short of memory and this connection held %d bytes: send less at once, and read what is sent", held))
			evicted = append(evicted, s)
		}
		for _, s := range evicted {
			<-s.conn.Done()
		}
	}
}

var shuttingDown = retryable(callproto.CodeUnavailable, "the head is shutting down: try again shortly")

// Drain refuses new calls as retryable, and blocks until the running ones have
// ended and their answers are written, or ctx ends.
func (r *Router) Drain(ctx context.Context) {
	r.draining.Store(true)
	r.interruptListeners(shuttingDown)
	tick := time.NewTicker(20 * time.Millisecond)
	defer tick.Stop()
	for stats := r.Stats(); stats.InFlight > 0 || stats.Queued > 0; stats = r.Stats() {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
	}
}

// Close fails what is still running, and returns when every connection has closed.
func (r *Router) Close() {
	r.draining.Store(true)
	r.mu.Lock()
	if !r.closed {
		close(r.stop)
	}
	r.closed = true
	r.mu.Unlock()
	sessions := r.snapshot()
	for _, s := range sessions {
		s.endCalls(func(c *call) *wire.Fault { return c.cutOff(callproto.CodeUnavailable, "the head shut down") })
	}
	for _, s := range sessions {
		s.conn.Close(shuttingDown, shuttingDown)
	}
	for _, s := range sessions {
		<-s.conn.Done()
	}
	r.background.Wait()
}

func refuse(code callproto.Code, format string, args ...any) *wire.Fault {
	return &wire.Fault{Code: string(code), Message: fmt.Sprintf(format, args...)}
}

func retryable(code callproto.Code, format string, args ...any) *wire.Fault {
	fault := refuse(code, format, args...)
	fault.Retryable = true
	return fault
}

func faultOf(err error) *wire.Fault {
	if fault, ok := err.(*wire.Fault); ok { //nolint:errorlint // ours are never wrapped
		return fault
	}
	e := callproto.AsError(err)
	return &wire.Fault{Code: string(e.Code), Message: e.Message, Retryable: e.Retryable, Details: e.Details}
}
