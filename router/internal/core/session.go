package core

import (
	"errors"
	"io"
	"sync/atomic"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/wire"
)

// Session is one attached connection. Any peer may both call and serve, so each
// has a caller's side and a worker's side. Its role says what kind of peer it is.
type Session struct {
	// These are fixed once the connection is attached.
	router    *Router
	conn      *wire.Conn
	transport string
	remote    string
	role      role
	terms     terms
	refusal   *wire.Fault // why it was not admitted, if it was not

	policy atomic.Pointer[acl.Policy]
	caller caller
	worker worker
}

// AttachOptions are the powers that only the head's own code can give.
type AttachOptions struct {
	// Node is the name that the peer registers under, whatever it asks for. If
	// it does not register, it is asked for its operations.
	Node string
	// Head lets the peer serve operations under /head.
	Head bool
}

// Attach takes over an authenticated connection. It does not block.
func (r *Router) Attach(conn *pipe.Conn, policy *acl.Policy, options AttachOptions) *Session {
	s := &Session{router: r}
	switch {
	case options.Head:
		s.role = &self{guest{session: s}}
	case options.Node != "":
		s.role = &child{guest{session: s}, options.Node}
	default:
		s.role = &guest{session: s}
	}
	s.attach(conn, policy)
	return s
}

func (s *Session) attach(conn *pipe.Conn, policy *acl.Policy) {
	r := s.router
	s.transport, s.remote = conn.Transport, conn.Remote
	s.policy.Store(policy)
	s.terms = s.role.terms()
	s.conn = wire.NewConn(conn, wire.Config{
		MaxFrame:       s.terms.maxFrame,
		MaxDepth:       r.limits.MaxDepth,
		PingInterval:   r.limits.PingInterval,
		SilenceTimeout: r.limits.SilenceTimeout,
		Account:        &s.terms.account.memory,
		PauseAt:        s.terms.pauseAt,
		Dialer:         s.terms.pingsFirst,
	}, (*sessionEvents)(s))
	s.caller.init(s)
	s.worker.Session = s

	s.refusal = r.admit(s)
	if s.refusal != nil {
		s.conn.Close(s.refusal, s.refusal)
	} else {
		s.role.admitted()
	}
	s.conn.Start()
}

// admit enters a session in the router's list, unless there is no room for it.
func (r *Router) admit(s *Session) *wire.Fault {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.life.Err() != nil {
		return shuttingDown
	}
	account := s.terms.account
	account.setLimits(s.policy.Load()) // under the lock, or forget could undo it
	if s.terms.counted {
		if refusal := account.mayConnect(r.counted, r.limits.MaxConnections); refusal != nil {
			return refusal
		}
		account.connections++
		r.counted++
	}
	r.sessions[s] = struct{}{}
	return nil
}

// forget keeps a closing session in the list for as long as it holds memory.
func (r *Router) forget(s *Session) {
	<-s.conn.Done()
	r.mu.Lock()
	defer r.mu.Unlock()
	account := s.terms.account
	if _, admitted := r.sessions[s]; admitted && s.terms.counted {
		account.connections--
		r.counted--
	}
	if s.terms.counted && account.connections == 0 {
		account.forgetLimits()
	}
	delete(r.sessions, s)
}

func (s *Session) identity() string { return s.policy.Load().Identity().ID }

// Refusal says why the router did not admit the connection, or is nil if it did.
func (s *Session) Refusal() error {
	if s.refusal == nil {
		return nil
	}
	return callproto.AsError(s.refusal)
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
	s.terms.account.setLimits(policy)
	s.caller.mu.Lock()
	s.policy.Store(policy)
	s.caller.forgetGrantsLocked()
	s.caller.mu.Unlock()
	s.caller.failCalls(func(c *call) *wire.Fault { return c.reauthorize(policy) })
	for _, m := range s.router.table.membersOf(&s.worker) {
		if refusal := s.worker.mayServe(m.Node); refusal != nil {
			s.conn.Close(refusal, refusal)
		}
	}
}

// sessionEvents keeps the wire.Handler methods off Session.
type sessionEvents Session

// HandleFrame gives a frame to the side of the session that it is for. Where
// either side could have been meant, the role decides.
func (e *sessionEvents) HandleFrame(link *wire.Link, f *wire.Frame, b *wire.Batch) {
	s := (*Session)(e)
	switch f.Kind { //nolint:exhaustive // the Conn handles the rest
	case wire.Requested:
		s.caller.request(link, f, b)
	case wire.Published:
		s.caller.publish(f, b)
	case wire.Credit, wire.Inquired:
		s.caller.hear(f, b)
	case wire.Responded, wire.InputCredit:
		s.worker.hear(f, b)
	case wire.Completed, wire.Failed, wire.Aborted:
		s.role.hearEnd(f, b)
	case wire.Drain, wire.Event:
		s.role.hearNotice(f, b)
	}
}

func (e *sessionEvents) InputEnded(link *wire.Link) {
	s := (*Session)(e)
	if s.conn.HasStreams() {
		s.worker.streamGone(link)
	} else {
		s.worker.stopServing(reasonDisconnected)
	}
	s.caller.inputEnded(link)
}

func (e *sessionEvents) LinkLost(link *wire.Link) {
	s := (*Session)(e)
	s.worker.streamGone(link)
	s.caller.abandonCalls(link, callproto.CodeAborted)
}

func (e *sessionEvents) Closed(cause error) {
	s := (*Session)(e)
	s.caller.close(s.role.whyClosed(cause))
	s.worker.stopServing(s.reasonFor(cause))
	s.router.logger.Debug("connection closed", "identity", s.identity(), "remote", s.remote, "cause", cause)
	go s.router.forget(s)
}

// Reasons for node.left that are given in several places.
const (
	reasonDisconnected = "disconnected"
	reasonReplaced     = "replaced"
)

// reasonFor names the cause of a node's leaving, for node.left.
func (s *Session) reasonFor(cause error) string {
	if errors.Is(cause, wire.ErrSilent) {
		return "timeout"
	}
	fault, ours := codedFault(cause)
	switch {
	case !ours && s.worker.gauge.draining.Load():
		return "drained"
	case !ours:
		return reasonDisconnected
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
