package core

import (
	"container/list"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
)

// Session is one attached connection, which may call, serve, or both.
type Session struct {
	router    *Router
	conn      *wire.Conn
	transport string
	remote    string
	fixedNode string
	trunk     bool         // the peer is another head
	hear      func(Notice) // set on a trunk
	refusal   *wire.Fault  // why it was not admitted, if it was not
	policy    atomic.Pointer[acl.Policy]

	// As a caller. mu also guards every call in calls.
	mu        sync.Mutex
	calls     map[string]*call // by the caller's id
	inFlight  int              // calls less those that linger
	charged   int              // calls that the memory budget counts
	lingering list.List
	grants    map[string]*grant // by the name as the caller wrote it
	sweeper   *time.Timer
	nextSweep time.Duration
	closed    bool

	// As a worker.
	pendingMu sync.Mutex
	pending   map[uint64]*call // by the head's id
	lastID    uint64
	deaf      bool // it can answer nothing more
	load      atomic.Int32
	draining  atomic.Bool
	asking    atomic.Bool // its operations are being fetched
	requests  atomic.Pointer[wire.Link]
	addingMu  sync.Mutex // orders op/register calls from different streams; taken before any other lock

	// Guarded by table.mu.
	members  map[string]*member // by key
	unlisted bool               // it may register nothing more
}

func (s *Session) identity() string { return s.policy.Load().Identity().ID }

// Refusal says why the router did not admit the connection, or is nil if it did.
func (s *Session) Refusal() error {
	if s.refusal == nil {
		return nil
	}
	return &callproto.Error{Code: callproto.Code(s.refusal.Code), Message: s.refusal.Message, Retryable: s.refusal.Retryable}
}

// Done is closed when the connection has ended.
func (s *Session) Done() <-chan struct{} { return s.conn.Done() }

// Close ends the connection, and tells the peer why unless reason is nil.
func (s *Session) Close(reason *callproto.Error) {
	if reason == nil {
		s.conn.Close(nil, io.EOF)
		return
	}
	fault := faultOf(reason)
	s.conn.Close(fault, fault)
}

// SetPolicy changes what the peer may do, and ends what it may no longer.
func (s *Session) SetPolicy(policy *acl.Policy) {
	s.mu.Lock()
	s.policy.Store(policy)
	s.forgetGrantsLocked()
	s.mu.Unlock()
	s.endCalls(func(c *call) *wire.Fault { return c.reauthorize(policy) })
	for _, m := range s.router.table.membersOf(s) {
		if refusal := s.mayServe(m.node); refusal != nil {
			s.conn.Close(refusal, refusal)
		}
	}
}

// endCalls fails each of the peer's calls for which verdict gives a fault.
func (s *Session) endCalls(verdict func(*call) *wire.Fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.calls {
		if fault := verdict(c); fault != nil {
			c.failLocked(fault, nil)
		}
	}
}

// abandonCalls ends the calls that came on link, or on any if link is nil.
func (s *Session) abandonCalls(link *wire.Link) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.calls {
		if link == nil || c.link == link {
			c.endLocked(callproto.CodeAborted, nil)
		}
	}
}

// sessionEvents keeps the wire.Handler methods off Session.
type sessionEvents Session

func (e *sessionEvents) HandleFrame(link *wire.Link, f *wire.Frame, b *wire.Batch) {
	s := (*Session)(e)
	switch f.Kind { //nolint:exhaustive // the Conn handles the rest
	case wire.Requested:
		s.request(link, f, b)
	case wire.Responded, wire.Completed, wire.Failed:
		s.reply(f, b)
	case wire.Aborted:
		// A head never answers with an abort, and its ids look just like ours.
		if !s.withCall(f, func(c *call) { c.endLocked(callproto.CodeAborted, b) }) && !s.trunk {
			s.reply(f, b)
		}
	case wire.Credit:
		s.withCall(f, func(c *call) { c.creditLocked(f.CreditBytes(), b) })
	case wire.Drain:
		s.drain()
	case wire.Event:
		if s.trunk {
			s.hearFrame(f)
		} else {
			s.emitFrame(f, b)
		}
	}
}

// withCall runs act on the peer's own call that f names, if there is one.
func (s *Session) withCall(f *wire.Frame, act func(*call)) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.calls[string(f.CallID(s.conn.Dialect()))]
	if c != nil {
		act(c)
	}
	return c != nil
}

func (e *sessionEvents) InputEnded(link *wire.Link) {
	s := (*Session)(e)
	if s.conn.HasStreams() {
		s.streamGone(link)
	} else {
		s.stopServing("disconnected")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if link.Ending = true; link.Owed == 0 {
		s.finishLocked(link)
	} else if !s.conn.HasStreams() {
		for _, c := range s.calls {
			c.liftWindowLocked()
		}
	}
}

// finishLocked ends a link on which nothing more is owed.
func (s *Session) finishLocked(link *wire.Link) {
	link.Ending = false
	for next := s.lingering.Front(); next != nil; {
		c := next.Value.(*call)
		if next = next.Next(); c.link == link {
			c.endLocked("", nil)
		}
	}
	link.Finish()
}

func (e *sessionEvents) LinkLost(link *wire.Link) {
	s := (*Session)(e)
	s.streamGone(link)
	s.abandonCalls(link)
}

func (e *sessionEvents) Closed(cause error) {
	s := (*Session)(e)
	s.mu.Lock()
	s.closed = true
	s.forgetGrantsLocked()
	if s.sweeper != nil {
		s.sweeper.Stop()
	}
	s.mu.Unlock()
	s.abandonCalls(nil)
	s.stopServing(s.reasonFor(cause))
	s.router.logger.Debug("connection closed", "identity", s.identity(), "remote", s.remote, "cause", cause)
	go s.router.forget(s)
}

// reasonFor names the cause of a node's leaving, for node.left.
func (s *Session) reasonFor(cause error) string {
	if errors.Is(cause, wire.ErrSilent) {
		return "timeout"
	}
	fault, ours := errors.AsType[*wire.Fault](cause)
	switch {
	case !ours && s.draining.Load():
		return "drained"
	case !ours:
		return "disconnected"
	}
	switch callproto.Code(fault.Code) { //nolint:exhaustive // the rest are faults in frames
	case callproto.CodeReplaced, callproto.CodeConflict:
		return reasonReplaced
	case callproto.CodeUnauthenticated, callproto.CodeForbidden:
		return "revoked"
	case callproto.CodeOverloaded:
		return "overloaded"
	case callproto.CodeUnavailable:
		return "shutdown"
	}
	return "protocol"
}
