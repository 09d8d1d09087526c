package core

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/tidwall/btree"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
)

// table is the routing table. Readers take no lock: a node is replaced whole,
// never changed.
type table struct {
	mu    sync.Mutex
	nodes sync.Map // name → *node
	keys  sync.Map // key → node name, for members on this head

	orderMu sync.Mutex // a leaf
	ordered btree.Map[string, *node]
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

func (t *table) find(name string) *node {
	value, _ := t.nodes.Load(name)
	n, _ := value.(*node)
	return n
}

// findByKey returns the node of a member on this head and its place there, or nil.
func (t *table) findByKey(key string) (*node, int) {
	value, _ := t.keys.Load(key)
	name, _ := value.(string)
	if n := t.find(name); n != nil {
		if i := slices.IndexFunc(n.members, func(m *member) bool { return m.Key == key && !m.mirrored }); i >= 0 {
			return n, i
		}
	}
	return nil, 0
}

// inOrder returns the caller's own copy of the table, which takes constant time.
func (t *table) inOrder() *btree.Map[string, *node] {
	t.orderMu.Lock()
	defer t.orderMu.Unlock()
	return t.ordered.Copy()
}

// putLocked enters a node under its name, or frees the name if it has no members.
func (t *table) putLocked(n *node) {
	t.orderMu.Lock()
	defer t.orderMu.Unlock()
	if len(n.members) == 0 {
		t.nodes.Delete(n.name)
		t.ordered.Delete(n.name)
		return
	}
	n.version.node.Store(n)
	t.nodes.Store(n.name, n)
	t.ordered.Set(n.name, n)
}

func (t *table) membersOf(w *worker) []*member {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Collect(maps.Values(w.members))
}

func (t *table) enterLocked(m *member) {
	w := m.worker
	if w.members == nil {
		w.members = map[string]*member{}
	}
	w.members[m.Key] = m
	w.terms.account.operations += len(m.operations.list)
	if !m.mirrored {
		t.keys.Store(m.Key, m.Node)
	}
}

func (t *table) leaveLocked(m *member) {
	delete(m.worker.members, m.Key)
	m.worker.terms.account.operations -= len(m.operations.list)
	t.keys.Delete(m.Key)
}

// sets returns the different sets of operations that the node's members have.
func (n *node) sets() []*operationSet {
	var sets []*operationSet
	seen := map[*operationSet]bool{}
	for _, m := range n.members {
		if !seen[m.operations] {
			seen[m.operations] = true
			sets = append(sets, m.operations)
		}
	}
	return sets
}

// visibleTo reports whether a policy may know of the node.
func (n *node) visibleTo(policy *acl.Policy) bool {
	for _, m := range n.members {
		if m.Owner == policy.Identity().ID || (len(m.operations.list) == 0 && policy.MayCall("/"+n.name+"/services/list")) ||
			slices.ContainsFunc(m.operations.list, func(op *operation) bool { return n.allows(policy, op) }) {
			return true
		}
	}
	return false
}

func (n *node) allows(policy *acl.Policy, op *operation) bool {
	return policy.MayCall("/"+n.name+op.name) && op.deniedThrough(policy, n.name) == "" && op.spec.AccessControl.Check(policy.Identity()) == nil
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
			renewed = renewed || (added != nil && m.Since.Equal(added.Since))
			t.leaveLocked(m)
			r.catalog.release(m.operations)
		}
	}
	if added == nil && len(removed) == 0 {
		return nil
	}
	continuous := renewed || len(next.members) > 0
	if added != nil {
		next.members = append(next.members, added)
		t.enterLocked(added)
	}
	if len(next.members) == 0 {
		r.attendance.noteLeaving(old)
	}
	t.putLocked(next)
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
	if n := r.table.find(name); n != nil && slices.ContainsFunc(n.members, func(m *member) bool { return m.Owner != owner && !m.mirrored }) {
		return refuse(callproto.CodeConflict, "node %s is served by another identity: choose another name, or stop that worker", name)
	}
	return nil
}

// install makes a member of this head reachable. The member's operations are the
// table's from then on, or are released.
func (r *Router) install(m *member) *wire.Fault {
	displaced := func(old *member) bool { return old.Owner != m.Owner || m.Displaces(&old.Offer, old.worker == m.worker) }
	var removed []*member
	r.table.mu.Lock()
	refusal := r.mayInstallLocked(m, displaced)
	if refusal == nil {
		removed = r.replaceLocked(m.Node, m, displaced, reasonReplaced)
	}
	r.table.mu.Unlock()
	if refusal != nil {
		r.catalog.release(m.operations)
		m.cluster.Release(m.Node, m.Key, "refused")
		return refusal
	}
	if m.gauge.draining.Load() { // it may have said so while the name was being claimed
		m.cluster.Drain(m.Node, m.Key)
	}
	m.cluster.Announce(m.Node, m.Key)
	for _, old := range removed {
		old.cluster.Release(old.Node, old.Key, reasonReplaced)
		if old.worker != m.worker && !old.mirrored {
			old.worker.Close(replaced(m.Node))
		}
	}
	return nil
}

var cannotServe = retryable(callproto.CodeUnavailable, "the connection can no longer serve")

// mayInstallLocked checks again what can have changed since the registration came.
func (r *Router) mayInstallLocked(m *member, displaced func(*member) bool) *wire.Fault {
	w := m.worker
	if w.unlisted {
		return cannotServe
	}
	if refusal := w.mayServe(m.Node); refusal != nil {
		return refusal
	}
	if refusal := r.conflict(m.Node, m.Owner); refusal != nil {
		return refusal
	}
	account := w.terms.account
	operations := account.operations + len(m.operations.list)
	if n := r.table.find(m.Node); n != nil {
		for _, old := range n.members {
			if displaced(old) && old.worker.terms.account == account {
				operations -= len(old.operations.list)
			}
		}
	}
	if limit := account.limits.Load().Operations; limit > 0 && operations > limit {
		return account.atLimit(limit, "registered operations", "operations")
	}
	return nil
}

func replaced(node string) *callproto.Error {
	return callproto.Errorf(callproto.CodeReplaced,
		"a newer connection took over node %s: give each worker its own name, or register them all as shared", node)
}

// stopServing removes the worker's own members, never a newer connection's,
// and fails the calls that it had been sent.
func (w *worker) stopServing(reason string) {
	r := w.router
	var removed []*member
	r.table.mu.Lock()
	w.unlisted = true
	for _, m := range w.members {
		removed = append(removed, r.replaceLocked(m.Node, nil, func(other *member) bool { return other == m }, reason)...)
	}
	r.table.mu.Unlock()
	w.loseLegs(nil)
	for _, m := range removed {
		m.cluster.Release(m.Node, m.Key, reason)
		if !m.mirrored && m.Node != headNode {
			r.logger.Info("node left", "node", m.Node, "reason", reason)
		}
	}
}
