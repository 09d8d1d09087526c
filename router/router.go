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

// Record says how one call ended. It holds no payload and no credential. Its fields are:
//   - Identity, Transport and Remote: who called, and from where.
//   - Path: what was called, in normal form, or "" if that was not a path.
//   - Operation: "/service/op" if that exists, and otherwise "". A caller cannot
//     invent values for it, so it is fit to label a metric.
//   - Code: a [callproto.Code], or "" for success.
//   - Duration and TraceParent.
type Record = core.Record

// Detail is a line of a detailed audit log. It embeds a [Record], and adds:
//   - Input, Output and Items: JSON objects with the fields that the operation's spec marks.
//   - Event: "start" or "end" for a session, "more" for items that its end has no
//     room for, and "" for a call that has one line.
//   - Session: a name that is the same in all lines of one session.
//   - Steps: how many calls of each operation had no line of their own.
type Detail = core.Detail

// Stats is a router at one moment. Its fields count:
//   - Connections, by transport, and Nodes.
//   - InFlight calls, and the Routes that they have in callers' and workers' tables.
//   - Queued bytes that wait for peers. Memory adds half-received frames, calls
//     and registered operations.
//   - Schemas, of which equal ones count once.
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
// request's body, towards that identity's share of
// [callproto.Limits.MaxTotalQueue] until release is called.
// If there is no room, the error is a retryable OVERLOADED.
func (r *Router) Hold(policy *acl.Policy, bytes int) (release func(), err error) {
	return r.core().Hold(policy, bytes)
}

// Stats counts what the router holds. It visits every connection, so do not ask for each call.
func (r *Router) Stats() Stats { return r.core().Stats() }

// ExpectedNode is a node that should be connected. Its fields are:
//   - Name, and the Identity that should serve it.
//   - Online: it is connected to this router, or to another of the cluster.
//   - LastSeen: zero if it has never been connected.
//   - Claims: what it last said about itself. Do not change them.
//   - Guards: a text that says who may see it while it is offline. Keep it as it is.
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
