package core

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
)

const reasonReplaced = "replaced"

// table is the routing table. Readers take no lock: a node is replaced whole,
// never changed.
type table struct {
	mu    sync.Mutex
	nodes sync.Map // name → *node
	keys  sync.Map // key → node name, for members on this head
}

// node is the members that serve one name at one moment.
type node struct {
	name    string
	members []*member // never empty
	version *version
	turn    atomic.Uint32
}

// version leads to a node until that is replaced.
type version struct{ node atomic.Pointer[node] }

// member is one registration: a connection's offer to serve a node.
type member struct {
	key        string // unique among all heads
	node       string
	owner      string
	replica    string
	transport  string
	session    *Session // for a member on another head, the trunk to that head
	operations *operationSet
	since      time.Time
	shared     bool
	credit     bool
	streams    bool
	retired    bool // guarded by session.pendingMu

	// For a member on another head: what was last heard, and the calls sent from here.
	draining atomic.Bool
	inFlight atomic.Int32
}

// load orders replicas by their calls in flight. Among equals, one on this head comes first.
func (m *member) load() int {
	if m.session.trunk {
		return 2*int(m.inFlight.Load()) + 1
	}
	return 2 * int(m.session.load.Load())
}

func (m *member) isDraining() bool { return m.draining.Load() || m.session.draining.Load() }

// displaces reports whether m and old, of one owner, cannot serve side by side.
func (m *member) displaces(old *member) bool {
	return !m.shared || !old.shared || m.session == old.session || (m.replica != "" && m.replica == old.replica)
}

// retire returns once no more calls can be queued for m. A worker that hears its
// new registration answered thus gets no call on that stream that only the old
// rules let in. A call on a stream of its own may still be under way.
func (m *member) retire() {
	m.session.pendingMu.Lock()
	defer m.session.pendingMu.Unlock()
	m.retired = true
}

func (t *table) find(name string) *node {
	value, _ := t.nodes.Load(name)
	n, _ := value.(*node)
	return n
}

func (t *table) all() []*node {
	var nodes []*node
	for _, value := range t.nodes.Range {
		nodes = append(nodes, value.(*node))
	}
	slices.SortFunc(nodes, func(a, b *node) int { return strings.Compare(a.name, b.name) })
	return nodes
}

func (t *table) membersOf(s *Session) []*member {
	t.mu.Lock()
	defer t.mu.Unlock()
	members := make([]*member, 0, len(s.members))
	for _, m := range s.members {
		members = append(members, m)
	}
	return members
}

// callable returns the operations that a policy may call, each once.
func (n *node) callable(policy *acl.Policy) []*operation {
	var operations []*operation
	for _, m := range n.members {
		for _, op := range m.operations.list {
			if n.allows(policy, op) {
				operations = append(operations, op)
			}
		}
	}
	slices.SortStableFunc(operations, func(a, b *operation) int { return strings.Compare(a.name, b.name) })
	return slices.CompactFunc(operations, func(a, b *operation) bool { return a.name == b.name })
}

// visibleTo reports whether a policy may know of the node.
func (n *node) visibleTo(policy *acl.Policy) bool {
	for _, m := range n.members {
		if m.owner == policy.Identity().ID || (len(m.operations.list) == 0 && policy.MayCall("/"+n.name+"/services/list")) ||
			slices.ContainsFunc(m.operations.list, func(op *operation) bool { return n.allows(policy, op) }) {
			return true
		}
	}
	return false
}

func (n *node) allows(policy *acl.Policy, op *operation) bool {
	return policy.MayCall("/"+n.name+op.name) && op.spec.AccessControl.Check(policy.Identity()) == nil
}

// replaceLocked puts added, which may be nil, in the place of the members that
// gone selects. It returns those, and tells listeners what became of the node.
func (r *Router) replaceLocked(name string, added *member, gone func(*member) bool, reason string) (removed []*member) {
	t := &r.table
	old, next := t.find(name), &node{name: name, version: new(version)}
	renewed := false // a connection has only changed its operations
	if old != nil {
		for _, m := range old.members {
			if !gone(m) {
				next.members = append(next.members, m)
				continue
			}
			removed = append(removed, m)
			renewed = renewed || (added != nil && m.since.Equal(added.since))
			delete(m.session.members, m.key)
			t.keys.Delete(m.key)
			r.catalog.release(m.operations)
		}
	}
	if added == nil && len(removed) == 0 {
		return nil
	}
	continuous := renewed || len(next.members) > 0
	if added != nil {
		next.members = append(next.members, added)
		if added.session.members == nil {
			added.session.members = map[string]*member{}
		}
		if added.session.members[added.key] = added; !added.session.trunk {
			t.keys.Store(added.key, name)
		}
	}
	if len(next.members) > 0 {
		next.version.node.Store(next)
		t.nodes.Store(name, next)
	} else {
		t.nodes.Delete(name)
	}
	if old != nil {
		old.version.node.Store(nil)
	}
	for _, m := range removed {
		m.retire()
	}

	if continuous {
		r.announce("node.changed", "", old, next)
		return removed
	}
	if old != nil {
		r.announce("node.left", reason, old)
	}
	if added != nil {
		r.announce("node.joined", "", next)
	}
	return removed
}

// conflict refuses a name that another identity serves on this head. Across
// heads, the cluster decides.
func (r *Router) conflict(name, owner string) *wire.Fault {
	if n := r.table.find(name); n != nil {
		for _, m := range n.members {
			if m.owner != owner && !m.session.trunk {
				return refuse(callproto.CodeConflict, "node %s is served by another identity: choose another name, or stop that worker", name)
			}
		}
	}
	return nil
}

// install makes a member reachable. The member's operations are the table's
// from then on, or are released.
func (r *Router) install(m *member) *wire.Fault {
	s := m.session
	r.table.mu.Lock()
	refusal := r.conflict(m.node, m.owner)
	if s.unlisted {
		refusal = refuse(callproto.CodeUnavailable, "the connection can no longer serve")
	} else if denial := s.mayServe(m.node); denial != nil {
		refusal = denial
	}
	var removed []*member
	if refusal == nil {
		removed = r.replaceLocked(m.node, m, func(old *member) bool { return old.owner != m.owner || m.displaces(old) }, reasonReplaced)
	}
	r.table.mu.Unlock()
	if refusal != nil {
		r.catalog.release(m.operations)
		r.withdrawn([]*member{m}, "refused")
		return refusal
	}
	r.installed(m)
	r.withdrawn(removed, reasonReplaced)
	for _, old := range removed {
		if old.session != s && !old.session.trunk {
			old.session.Close(replaced(m.node))
		}
	}
	return nil
}

func replaced(node string) *callproto.Error {
	return callproto.Errorf(callproto.CodeReplaced,
		"a newer connection took over node %s: give each worker its own name, or register them all as shared", node)
}

// stopServing removes the session's own members, never a newer connection's,
// and fails the calls that it had been sent.
func (s *Session) stopServing(reason string) {
	r := s.router
	var removed []*member
	r.table.mu.Lock()
	s.unlisted = true
	for _, m := range s.members {
		removed = append(removed, r.replaceLocked(m.node, nil, func(other *member) bool { return other == m }, reason)...)
	}
	r.table.mu.Unlock()
	s.failPending(nil)
	r.withdrawn(removed, reason)
	for _, m := range removed {
		if !s.trunk && m.node != headNode {
			r.logger.Info("node left", "node", m.node, "reason", reason)
		}
	}
}
