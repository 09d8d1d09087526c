package router

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/wire"
)

// Cluster is what the router needs in order to share its nodes with other
// heads. The other direction is AttachHead, Mirror, Withdraw, Evict and Deliver.
type Cluster interface {
	// Claim asks whether this head may serve an offer, and publishes it. It runs
	// on the worker's reader, and may block until ctx ends. Its error, such as
	// CONFLICT, refuses the registration. Earlier offers that this one displaces
	// on this head are released after it returns.
	Claim(ctx context.Context, offer Offer) error
	// Drain says that a claimed offer takes no new calls. It must not block.
	Drain(node, key string)
	// Release ends a claim. It must not block, and may name one that is gone.
	Release(node, key, reason string)
	// Publish passes an authorized event on. It must not block or keep the payload.
	Publish(event discovery.Event)
}

// Offer is one connection's registration of a node. Key is new each time.
type Offer struct {
	Key        string          `json:"key"`
	Node       string          `json:"node"`
	Owner      string          `json:"owner"`
	Replica    string          `json:"replica,omitempty"`
	Transport  string          `json:"transport"`
	Since      time.Time       `json:"since"` // of the connection's first registration
	Shared     bool            `json:"shared,omitempty"`
	Draining   bool            `json:"draining,omitempty"`
	Operations json.RawMessage `json:"operations,omitempty"`
}

// AttachHead takes over a trunk: an ordered, lossless pipe to another head, on
// which either may send calls. The peer is fully trusted: its calls have been
// authorized and validated where their callers are connected.
func (r *Router) AttachHead(conn *pipe.Conn) *Session {
	s := &Session{trunk: true}
	policy, _ := acl.Compile(acl.Identity{ID: headNode})
	r.attach(s, conn, policy)
	s.requests.Store(s.conn.Primary())
	return s
}

// Mirror routes to another head's offer through this trunk, until Withdraw or
// the trunk's end. It takes the place of a mirrored offer with the same key, or
// of the same connection. Offers that it displaces are the cluster's to end.
func (s *Session) Mirror(offer Offer) error {
	r := s.router
	if _, err := wire.Marshal(offer.Operations, r.limits.MaxDepth); err != nil || len(offer.Operations) == 0 ||
		!callproto.ValidNode(offer.Node) || !callproto.ValidNode(offer.Key) || offer.Node == headNode {
		return callproto.Errorf(callproto.CodeInvalidInput, "the offer of node %.80q is malformed", offer.Node)
	}
	operations, refusal := r.catalog.acquire(offer.Operations)
	if refusal != nil {
		return refusal
	}
	m := &member{
		key: offer.Key, node: offer.Node, owner: offer.Owner, replica: offer.Replica, transport: offer.Transport,
		session: s, operations: operations, since: offer.Since, shared: offer.Shared, credit: true, draining: offer.Draining,
	}
	r.table.mu.Lock()
	defer r.table.mu.Unlock()
	if s.unlisted {
		r.catalog.release(operations)
		return callproto.Errorf(callproto.CodeUnavailable, "the trunk has ended")
	}
	r.replaceLocked(m.node, m, func(old *member) bool {
		return old.session.trunk && (old.key == m.key || (old.session == s && old.since.Equal(m.since)))
	}, reasonReplaced)
	return nil
}

// Withdraw ends the mirror of an offer. reason is for node.left.
func (r *Router) Withdraw(node, key, reason string) {
	r.table.mu.Lock()
	defer r.table.mu.Unlock()
	r.replaceLocked(node, nil, func(m *member) bool { return m.key == key && m.session.trunk }, reason)
}

// Evict closes the connection behind one of this head's offers, which has lost
// its name to another head's. A nil reason means REPLACED.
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

// InterruptListeners ends every event subscription with reason, for when events
// from other heads have been lost.
func (r *Router) InterruptListeners(reason *callproto.Error) { r.interruptListeners(faultOf(reason)) }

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
	i := slices.IndexFunc(n.members, func(m *member) bool { return m.key == g.path.Node })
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
	ctx, cancel := context.WithTimeout(context.Background(), r.limits.HandshakeTimeout/2)
	defer cancel()
	err := r.cluster.Claim(ctx, Offer{
		Key: m.key, Node: m.node, Owner: m.owner, Replica: m.replica, Transport: m.transport,
		Since: m.since, Shared: m.shared, Draining: m.session.draining.Load(), Operations: operations,
	})
	if err != nil {
		return faultOf(err)
	}
	return nil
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
