package core

import (
	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
)

const (
	maxGrants = 16384 // for one connection
	grantSize = 512   // roughly, for the memory budget
)

// grant is the outcome of resolving and authorizing one name for one policy.
// It is immutable, and good until the policy or the node changes. It points
// into the node by index, so that a stale one keeps no dead node in memory.
type grant struct {
	policy    *acl.Policy
	path      callproto.Path
	text      string // of path
	operation string // "/service/op"
	builtin   *builtin
	version   *version
	targets   []target
}

// target is a replica's operation that the caller may call.
type target struct {
	member, operation int
	name              []byte // what the worker is asked for, as JSON
	caller            []byte // who it is told is asking, as JSON
}

// normalize gives a name its one form, before any check.
func normalize(name string) (callproto.Path, *wire.Fault) {
	path, err := callproto.ParsePath(name)
	if err != nil {
		return path, faultOf(err)
	}
	if path.Node == "" {
		path.Node = headNode
	}
	return path, nil
}

// grantFor returns the connection's cached decision, or makes one. A refusal
// comes with as much of the grant as is known, for the record.
func (cr *caller) grantFor(rawName []byte) (*grant, *node, *wire.Fault) {
	cr.mu.Lock()
	g := cr.grants[string(rawName)]
	cr.mu.Unlock()
	if g != nil {
		if n := g.version.node.Load(); n != nil {
			return g, n, nil
		}
	}

	path, refusal := normalize(string(jsonscan.Unquote(rawName)))
	if refusal != nil {
		return &grant{}, nil, refusal
	}
	g = &grant{policy: cr.policy.Load(), path: path, text: path.String()}
	n, refusal := cr.role.resolve(g)
	if refusal != nil || g.builtin != nil {
		return g, n, refusal
	}
	for i := range g.targets {
		t := &g.targets[i]
		m := n.members[t.member]
		op := m.operations.list[t.operation]
		t.name = m.nameOf(op)
		t.caller = callerJSON(g.policy, op.spec.AccessControl, m.worker.conn.Dialect())
	}
	cr.remember(rawName, g)
	return g, n, nil
}

// remember caches a grant, which is worth no memory that its identity is short of.
func (cr *caller) remember(rawName []byte, g *grant) {
	cr.mu.Lock()
	defer cr.mu.Unlock()
	if cr.closed || g.policy != cr.policy.Load() {
		return
	}
	if len(cr.grants) >= maxGrants || !cr.terms.account.memory.MayHold(grantSize) {
		cr.forgetGrantsLocked()
	}
	if cr.grants == nil {
		cr.grants = map[string]*grant{}
	}
	before := len(cr.grants)
	cr.grants[string(rawName)] = g
	cr.conn.Meter().Charge((len(cr.grants) - before) * grantSize)
}

func (cr *caller) forgetGrantsLocked() {
	cr.conn.Meter().Charge(-len(cr.grants) * grantSize)
	cr.grants = nil
}

// authorize is the one place that decides whether a policy may call a path.
// Path rules come first, so that a refusal does not tell what exists.
func (r *Router) authorize(g *grant) (*node, *wire.Fault) {
	operation := g.text[1+len(g.path.Node):]
	n := r.table.find(g.path.Node)
	if b := builtins[operation]; b != nil && (g.path.Node == headNode || b.onEveryNode) {
		g.builtin, g.operation = b, operation
		return n, b.authorize(g, n)
	}
	switch {
	case !g.policy.MayCall(g.text):
		return nil, forbidden(g.policy, g.text)
	case n == nil && g.path.Node != headNode:
		return nil, notConnected(g.path.Node)
	}
	refusal := refuse(callproto.CodeNotFound, "node %s has no operation %s: /%[1]s/services/list shows what it has", g.path.Node, operation)
	if n == nil {
		return nil, refusal
	}
	for i, m := range n.members {
		index, offered := m.operations.index[operation]
		if !offered {
			continue
		}
		g.operation = operation
		if denial := checkAccess(g.policy, n.name, m.operations.list[index]); denial != nil {
			refusal = denial
		} else {
			g.targets = append(g.targets, target{member: i, operation: index})
		}
	}
	if len(g.targets) == 0 {
		return nil, refusal
	}
	g.version = n.version
	return n, nil
}

// checkAccess applies what an operation's spec asks, to a policy whose rules allow its path.
func checkAccess(policy *acl.Policy, node string, op *operation) *wire.Fault {
	id := policy.Identity().ID
	if twin := op.deniedThrough(policy, node); twin != "" {
		return refuse(callproto.CodeForbidden, "%s may not call /%s%s: it can do the work of %s, which one of the identity's deny globs matches", id, node, op.name, twin)
	}
	if err := op.spec.AccessControl.Check(policy.Identity()); err != nil {
		return refuse(callproto.CodeForbidden, "%s may not call /%s%s: %v", id, node, op.name, err)
	}
	return nil
}

// deniedThrough returns the path of an operation that this one is denied with, and
// that the policy denies, or "".
func (op *operation) deniedThrough(policy *acl.Policy, node string) string {
	for _, twin := range op.deniedWith {
		if path := "/" + node + twin; policy.Denies(path) {
			return path
		}
	}
	return ""
}

// reauthorize gives the verdict of a new policy on a running call.
func (c *call) reauthorize(policy *acl.Policy) *wire.Fault {
	g := *c.grant
	g.policy = policy
	if g.builtin != nil {
		return g.builtin.authorize(&g, c.caller.router.table.find(g.path.Node))
	}
	if !policy.MayCall(g.text) {
		return c.mayHaveRun(forbidden(policy, g.text))
	}
	if denial := checkAccess(policy, g.path.Node, c.operation); denial != nil {
		return c.mayHaveRun(denial)
	}
	return nil
}

func forbidden(policy *acl.Policy, path string) *wire.Fault {
	return refuse(callproto.CodeForbidden, "%s may not call %s: on the head, `alknet-head explain %[1]s %[2]s` says which rule decides",
		policy.Identity().ID, path)
}

func notConnected(node string) *wire.Fault {
	return retryable(callproto.CodeUnavailable, "node %s is not connected: start its worker, or see /head/services/nodes for those that are", node)
}
