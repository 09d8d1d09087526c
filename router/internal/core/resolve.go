package core

import (
	"bytes"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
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
func (s *Session) grantFor(rawName []byte) (*grant, *node, *wire.Fault) {
	s.mu.Lock()
	g := s.grants[string(rawName)]
	s.mu.Unlock()
	if g != nil {
		if n := g.version.node.Load(); n != nil {
			return g, n, nil
		}
	}

	path, refusal := normalize(string(jsonscan.Unquote(rawName)))
	if refusal != nil {
		return &grant{}, nil, refusal
	}
	g = &grant{policy: s.policy.Load(), path: path, text: path.String()}
	var n *node
	if s.trunk {
		n, refusal = s.router.resolveForHead(g)
	} else {
		n, refusal = s.router.authorize(g)
	}
	if refusal != nil || g.builtin != nil {
		return g, n, refusal
	}
	for i := range g.targets {
		t := &g.targets[i]
		m := n.members[t.member]
		op := m.operations.list[t.operation]
		if t.name = op.wireName; m.session.trunk {
			t.name = jsonscan.AppendQuoted(nil, "/"+m.key+op.name)
		}
		t.caller = callerJSON(g.policy, op.spec.AccessControl)
	}
	s.remember(rawName, g)
	return g, n, nil
}

func (s *Session) remember(rawName []byte, g *grant) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || g.policy != s.policy.Load() {
		return
	}
	if len(s.grants) >= maxGrants {
		s.forgetGrantsLocked()
	}
	if s.grants == nil {
		s.grants = map[string]*grant{}
	}
	before := len(s.grants)
	s.grants[string(rawName)] = g
	s.conn.Charge((len(s.grants) - before) * grantSize)
}

func (s *Session) forgetGrantsLocked() {
	s.conn.Charge(-len(s.grants) * grantSize)
	s.grants = nil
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
		if denial := checkAccess(g.policy, g.text, m.operations.list[index]); denial != nil {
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

func checkAccess(policy *acl.Policy, path string, op *operation) *wire.Fault {
	if err := op.spec.AccessControl.Check(policy.Identity()); err != nil {
		return refuse(callproto.CodeForbidden, "%s may not call %s: %v", policy.Identity().ID, path, err)
	}
	return nil
}

// mayCall is authorize's verdict on an operation that is known to exist.
func mayCall(policy *acl.Policy, path string, op *operation) *wire.Fault {
	if !policy.MayCall(path) {
		return forbidden(policy, path)
	}
	return checkAccess(policy, path, op)
}

func forbidden(policy *acl.Policy, path string) *wire.Fault {
	return refuse(callproto.CodeForbidden, "%s may not call %s: on the head, `alknet-head explain %[1]s %[2]s` says which rule decides",
		policy.Identity().ID, path)
}

func notConnected(node string) *wire.Fault {
	return retryable(callproto.CodeUnavailable, "node %s is not connected: start its worker, or see /head/services/nodes for those that are", node)
}

// choose picks the replica for a call, and validates the input against that
// replica's schema. During a rolling upgrade the schemas may differ, so an input
// is refused only if no replica accepts it.
func (s *Session) choose(g *grant, n *node, input []byte) (*target, *wire.Fault) {
	var best *target
	var bestLoad int
	var judged *operation // the last whose schema was consulted
	var verdict error
	var refusal *wire.Fault
	var draining bool
	first := 0
	if len(g.targets) > 1 { // take turns among equals
		first = int(n.turn.Load() % uint32(len(g.targets)))
	}
	for i := range g.targets {
		if i += first; i >= len(g.targets) {
			i -= len(g.targets)
		}
		t := &g.targets[i]
		m := n.members[t.member]
		op := m.operations.list[t.operation]
		pinned, elsewhere := m.holdsHandle(op, input, len(n.members))
		load := m.load()
		switch {
		case elsewhere || (best != nil && load >= bestLoad):
			continue
		case !pinned && s.router.draining.Load():
			return nil, shuttingDown
		case !pinned && m.isDraining():
			draining = true
			continue
		case !s.trunk && (judged == nil || judged.input != op.input):
			judged, verdict = op, op.input.Validate(input)
		}
		if verdict != nil {
			refusal = faultOf(discovery.InvalidInput(g.text, verdict))
		} else {
			best, bestLoad = t, load
		}
	}
	switch {
	case best != nil && len(g.targets) > 1:
		n.turn.Add(1)
	case best == nil && refusal != nil:
		return nil, refusal
	case best == nil && draining:
		return nil, retryable(callproto.CodeUnavailable, "node %s is shutting down: try again shortly", g.path.Node)
	case best == nil:
		return nil, refuse(callproto.CodeUnavailable, "the replica of %s that holds that handle is not connected", g.path.Node)
	}
	return best, nil
}

// holdsHandle reports whether the input names something that this replica
// holds, or something that another does.
func (m *member) holdsHandle(op *operation, input []byte, replicas int) (here, elsewhere bool) {
	if op.spec.Affinity == "" {
		return false, false
	}
	replica, _, found := bytes.Cut(jsonscan.Unquote(jsonscan.Member(input, op.spec.Affinity)), []byte("."))
	here = found && string(replica) == m.replica
	return here, found && !here && replicas > 1
}
