// Package router routes calls between connections: it keeps the table of nodes,
// and checks each call's access and input. It knows no transport and logs nobody
// in, so it works over any byte stream whose peer you have identified.
//
// Package head puts it together with transport and gateway, and is what most
// programs want.
package router

import (
	"context"
	"io"
	"log/slog"
	"net"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/router/internal/core"
)

// Config configures a Router. Its zero value works.
type Config struct {
	Limits callproto.Limits
	// Logger defaults to slog.Default.
	Logger *slog.Logger
	// Observe, if set, learns how each call ended. It runs on the hot path with a
	// lock held, so it must not block or call the router.
	Observe func(Record)
	// ObserveDetail, if set, learns the same with the fields that specs mark, and
	// with one start and one end for a session. The same cautions hold.
	ObserveDetail func(Detail)
}

// Record says how one call ended: its Identity, Path, Code, Duration and more.
// It holds no payload and no credential.
type Record = core.Record

// Detail is a Record with the Input, Output and Items that the operation's spec marks.
// Its Event is "start" or "end" if it belongs to a Session, whose Steps are counted.
type Detail = core.Detail

// Stats counts a router's Connections, Nodes, calls InFlight and Memory at one moment.
type Stats = core.Stats

// Router routes calls between the connections attached to it. It is safe for
// concurrent use.
type Router core.Router // not a wrapper, so that package cluster can convert it back

// New returns a Router, which must be closed.
func New(config Config) *Router { return (*Router)(core.New(core.Config(config))) }

func (r *Router) core() *core.Router { return (*core.Router)(r) }

// AttachOptions are powers that only the router's owner can give. The zero value
// is an ordinary peer, which may call and register as its policy allows.
type AttachOptions struct {
	// Node is the name that the peer registers under, whatever it asks for. If
	// it does not register, it is asked for its operations.
	Node string
	// Head lets the peer serve operations under /head.
	Head bool
}

// Attach takes over a connection whose peer is known to have that policy, and
// closes it in the end. It does not block.
func (r *Router) Attach(conn io.ReadWriteCloser, policy *acl.Policy, options AttachOptions) *Session {
	named := pipe.Of(conn)
	if socket, ok := conn.(net.Conn); ok && socket.RemoteAddr() != nil {
		named.Transport, named.Remote = socket.RemoteAddr().Network(), socket.RemoteAddr().String()
	}
	return &Session{r.core().Attach(named, policy, core.AttachOptions(options))}
}

// Hold counts memory that the router's owner keeps for an identity, such as an HTTP
// request's body, towards that identity's share of MaxTotalQueue until release is
// called. If there is no room, the error is a retryable OVERLOADED.
func (r *Router) Hold(policy *acl.Policy, bytes int) (release func(), err error) {
	return r.core().Hold(policy, bytes)
}

// Stats visits every connection, so it is not for the hot path.
func (r *Router) Stats() Stats { return r.core().Stats() }

// ExpectedNode is a node that should be connected: its Name and Identity, whether it
// is Online, when it was LastSeen, and its last Claims.
type ExpectedNode = core.ExpectedNode

// Expect replaces the nodes that should be connected, which discovery lists as offline
// while they are not. A LastSeen from an earlier run counts unless the router knows better.
func (r *Router) Expect(nodes []ExpectedNode) { r.core().Expect(nodes) }

// Expected returns those nodes as they are now, by name.
func (r *Router) Expected() []ExpectedNode { return r.core().Expected() }

// Drain refuses new calls as retryable, and blocks until the running ones have
// ended and their answers are written, or ctx ends.
func (r *Router) Drain(ctx context.Context) { r.core().Drain(ctx) }

// Draining reports whether Drain or Close has been called.
func (r *Router) Draining() bool { return r.core().Draining() }

// Close fails what is still running, and returns when every connection has
// closed. It may be called again.
func (r *Router) Close() { r.core().Close() }

// Session is one attached connection.
type Session struct{ core *core.Session }

// Refusal says why the router did not admit the connection, or is nil if it did.
func (s *Session) Refusal() error { return s.core.Refusal() }

// Done is closed when the connection has ended.
func (s *Session) Done() <-chan struct{} { return s.core.Done() }

// SetPolicy replaces the peer's policy, and ends what the new one does not allow.
func (s *Session) SetPolicy(policy *acl.Policy) { s.core.SetPolicy(policy) }

// Close tells the peer the reason, and ends the connection.
func (s *Session) Close(reason *callproto.Error) { s.core.Close(reason) }
