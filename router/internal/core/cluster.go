package core

import (
	"context"
	"encoding/json"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/wire"
)

// trunkFrame is what a trunk accepts. Each head holds calls to its own limit, so
// a difference between two heads' limits fails one call and not the trunk.
const trunkFrame = math.MaxInt32 / 2

// Cluster is what the router needs in order to share its nodes with other
// heads. It is called with no lock held. The other direction is AttachHead,
// Mirror, Evict and Deliver.
type Cluster interface {
	// Claim asks whether this head may serve an offer. It runs on the worker's
	// reader, and may block until ctx ends. Its error, such as CONFLICT, refuses
	// the registration. Otherwise Release follows some day.
	Claim(ctx context.Context, offer Offer, operations json.RawMessage) error
	// Announce says that a claimed offer now takes calls, and may wait briefly for
	// other heads to know. Offers that it displaced here are released after it.
	Announce(node, key string)
	// Drain says that a claimed offer takes no new calls. It must not block.
	Drain(node, key string)
	// Release ends a claim. It must not block, and may name one that is gone.
	Release(node, key, reason string)
	// Publish passes an authorized event on. It must not block or keep the payload.
	Publish(event discovery.Event)
}

// Offer is one connection's registration of a node. Key is new each time.
type Offer struct {
	Key       string    `json:"key"`
	Node      string    `json:"node"`
	Owner     string    `json:"owner"`
	Replica   string    `json:"replica,omitempty"`
	Transport string    `json:"transport"`
	Since     time.Time `json:"since"` // of the connection's first registration
	Shared    bool      `json:"shared,omitempty"`
	Draining  bool      `json:"draining,omitempty"`
}

// Notice is what two heads say to each other besides calls, in order with them.
// Header and Body are JSON. Those that are heard are good until the hearer returns.
type Notice struct {
	Kind         string
	Header, Body []byte
}

// AttachHead takes over a trunk: an ordered, lossless pipe to another head, on
// which either may send calls. The peer is fully trusted: its calls have been
// authorized and validated where their callers are connected. hear runs on the
// trunk's reader; a notice that this head's limits refuse has no Body.
func (r *Router) AttachHead(conn *pipe.Conn, hear func(Notice)) *Session {
	s := &Session{trunk: true, hear: hear}
	policy, _ := acl.Compile(acl.Identity{ID: headNode})
	r.attach(s, conn, policy)
	s.requests.Store(s.conn.Primary())
	return s
}

// Tell queues a notice on a trunk. It does not block.
func (s *Session) Tell(n Notice) {
	var scratch wire.Scratch
	head := append(append(scratch[:0], `{"type":"`...), n.Kind...)
	head = append(append(append(head, `","id":`...), n.Header...), `,"payload":`...)
	if len(n.Body) == 0 {
		n.Body = []byte("null")
	}
	s.conn.Primary().Send(nil, wire.Encoded{Head: head, Body: n.Body, Tail: "}"})
}

// Congested reports whether a trunk should be spared whatever can be left out.
func (s *Session) Congested() bool { return s.backlog() > s.router.limits.MaxCallQueue }

func (s *Session) hearFrame(f *wire.Frame) {
	n := Notice{Kind: string(f.Type), Header: f.ID}
	if f.Flaw == "" {
		n.Body = f.Payload
	}
	s.hear(n)
}

// backlog is the bytes that stand in the way of a new frame. On a trunk, output
// that is held for one slow caller must not count against everybody else.
func (s *Session) backlog() int {
	if s.trunk {
		return s.conn.Primary().Backlog()
	}
	return s.conn.Queued()
}

// Operations is a compiled list of operations, which any number of mirrors may use.
type Operations struct {
	router *Router
	set    *operationSet
}

// Compile takes what another head's worker registered. The caller releases the result.
func (r *Router) Compile(operations json.RawMessage) (*Operations, error) {
	if len(operations) == 0 {
		return nil, refuse(callproto.CodeInvalidInput, "the operations nest too deeply for this head")
	}
	set, refusal := r.catalog.acquire(operations)
	if refusal != nil {
		return nil, refusal
	}
	return &Operations{r, set}, nil
}

// Release leaves the operations to the mirrors that use them.
func (o *Operations) Release() { o.router.catalog.release(o.set) }

// Mirror is another head's offer, and the trunk that leads to it.
type Mirror struct {
	*Offer
	Operations *Operations
	Trunk      *Session
}

// Mirror makes these, and no others, the node's members on other heads. They and
// the members here must have one owner. reason is for node.left. It does not
// call the Cluster.
func (r *Router) Mirror(name string, mirrors []Mirror, reason string) {
	r.table.mu.Lock()
	defer r.table.mu.Unlock()
	mirrors = slices.DeleteFunc(mirrors, func(m Mirror) bool { return m.Trunk.unlisted })
	unwanted := func(old *member) bool {
		return old.session.trunk && !slices.ContainsFunc(mirrors, func(m Mirror) bool { return m.Key == old.key && m.Trunk == old.session })
	}
	for _, mirror := range mirrors {
		if m := mirror.Trunk.members[mirror.Key]; m != nil {
			m.draining.Store(mirror.Draining)
			continue
		}
		m := &member{
			key: mirror.Key, node: name, owner: mirror.Owner, replica: mirror.Replica, transport: mirror.Transport,
			session: mirror.Trunk, operations: mirror.Operations.set, since: mirror.Since, shared: mirror.Shared, credit: true,
		}
		m.draining.Store(mirror.Draining)
		r.catalog.mu.Lock()
		m.operations.users++
		r.catalog.mu.Unlock()
		r.replaceLocked(name, m, unwanted, reason)
	}
	r.replaceLocked(name, nil, unwanted, reason)
}

// Evict closes the connection behind one of this head's offers, which has lost
// its name to another head's. A nil reason means REPLACED. It calls the Cluster.
func (r *Router) Evict(node, key string, reason *callproto.Error) {
	if reason == nil {
		reason = replaced(node)
	}
	if n := r.table.find(node); n != nil {
		for _, m := range n.members {
			if m.key == key && !m.session.trunk {
				m.session.Close(reason)
			}
		}
	}
}

// Deliver gives another head's event to the listeners here. Its payload must be
// strict JSON.
func (r *Router) Deliver(event discovery.Event) {
	r.deliver(event, nil, func(policy *acl.Policy) bool { return policy.MaySubscribe(event.Type) })
}

// EventsLost ends the subscriptions that may have missed another head's events.
// Each head makes its own node.* events, so those go on.
func (r *Router) EventsLost() {
	fault := retryable(callproto.CodeUnavailable, "events from another head may have been lost: subscribe again")
	for _, l := range r.listeners.all() {
		if c := l.call; !strings.HasPrefix(l.types.String(), "node.") {
			c.caller.mu.Lock()
			c.failLocked(fault, nil)
			c.caller.mu.Unlock()
		}
	}
}

// resolveForHead finds the very registration that another head checked a call
// against, whose key stands in the node's place. A newer one may be stricter,
// so it does not inherit the call.
func (r *Router) resolveForHead(g *grant) (*node, *wire.Fault) {
	gone := retryable(callproto.CodeUnavailable, "the node has just changed or left: try again")
	name, _ := r.table.keys.Load(g.path.Node)
	nodeName, _ := name.(string)
	n := r.table.find(nodeName)
	if n == nil {
		return nil, gone
	}
	i := slices.IndexFunc(n.members, func(m *member) bool { return m.key == g.path.Node && !m.session.trunk })
	if i < 0 {
		return nil, gone
	}
	g.operation = g.text[1+len(g.path.Node):]
	index, offered := n.members[i].operations.index[g.operation]
	if !offered {
		return nil, gone
	}
	g.path.Node = nodeName
	g.text, g.version, g.targets = g.path.String(), n.version, []target{{member: i, operation: index}}
	return n, nil
}

func (r *Router) claimInCluster(m *member, operations []byte) *wire.Fault {
	if r.cluster == nil {
		return nil
	}
	// Heads that are configured alike run the same children, which would
	// otherwise take each other's name for ever.
	m.shared = m.shared || m.session.fixedNode != ""
	ctx, cancel := context.WithTimeout(context.Background(), r.limits.HandshakeTimeout/2)
	defer cancel()
	err := r.cluster.Claim(ctx, Offer{
		Key: m.key, Node: m.node, Owner: m.owner, Replica: m.replica, Transport: m.transport,
		Since: m.since, Shared: m.shared, Draining: m.session.draining.Load(),
	}, operations)
	if err != nil {
		return faultOf(err)
	}
	return nil
}

func (r *Router) installed(m *member) {
	if r.cluster != nil && m.node != headNode {
		r.cluster.Announce(m.node, m.key)
	}
}

func (r *Router) withdrawn(members []*member, reason string) {
	for _, m := range members {
		if r.cluster != nil && !m.session.trunk && m.node != headNode {
			r.cluster.Release(m.node, m.key, reason)
		}
	}
}

// drain stops new calls from reaching a worker that is shutting down.
func (s *Session) drain() {
	if s.trunk || s.draining.Swap(true) || s.router.cluster == nil {
		return
	}
	for _, m := range s.router.table.membersOf(s) {
		s.router.cluster.Drain(m.node, m.key)
	}
}
