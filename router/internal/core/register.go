package core

import (
	"bytes"
	"crypto/rand"
	"slices"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/wire"
)

// maxNodes bounds the names that one connection serves.
const maxNodes = 64

// register handles /head/services/register.
func register(r *builtinRequest) (any, *wire.Fault) {
	s, limit := r.call.caller, r.call.caller.router.limits.MaxRegistration
	if len(r.input) > limit {
		return nil, refuse(callproto.CodeTooLarge, "the registration takes %d bytes, and the limit is %d: register fewer operations", len(r.input), limit)
	}
	registration, refusal := decodeInput[discovery.Registration](r)
	if refusal != nil {
		return nil, refusal
	}
	if s.fixedNode != "" {
		registration.Node = s.fixedNode
	}
	if refusal := s.checkName(&registration); refusal != nil {
		return nil, refusal
	}
	s.chooseRequestLink(r.call, bytes.Contains(r.input, []byte(`"features"`)))
	if len(registration.Operations) > 0 && string(registration.Operations) != "null" {
		return s.offer(&registration)
	}
	if s.asking.Swap(true) {
		return nil, retryable(callproto.CodeOverloaded, "an earlier registration is still fetching this worker's operations")
	}
	// The answers will come through this very reader, so it cannot wait for them.
	c := r.call
	s.router.spawn(func() {
		output, refusal := s.askAndOffer(&registration)
		c.answer(output, refusal, nil)
	})
	return answerLater, nil
}

// chooseRequestLink decides where a worker's requests go. The Rust implementation
// reads them only on streams that it accepts, and is known by saying nothing of
// features or modes.
func (s *Session) chooseRequestLink(registering *call, namesFeatures bool) {
	if s.conn.HasStreams() && s.conn.Dialect() == wire.Alknet && registering.mode == wire.ModeUnknown && !namesFeatures {
		s.requests.Store(nil)
	} else {
		s.requests.Store(registering.link)
	}
}

func (s *Session) checkName(registration *discovery.Registration) *wire.Fault {
	switch name := registration.Node; {
	case !callproto.ValidNode(name):
		return refuse(callproto.CodeInvalidInput, "node %.80q is not a name: use 1 to 64 letters, digits, _ or -", name)
	case registration.Replica != "" && !callproto.ValidNode(registration.Replica):
		return refuse(callproto.CodeInvalidInput, "replica %.80q is not an id: use 1 to 64 letters, digits, _ or -", registration.Replica)
	}
	return s.mayServe(registration.Node)
}

func (s *Session) mayServe(node string) *wire.Fault {
	switch {
	case node == s.fixedNode:
		return nil
	case node == headNode:
		return refuse(callproto.CodeForbidden, "the node name head is reserved: choose another")
	case !s.policy.Load().MayRegister(node):
		return refuse(callproto.CodeForbidden, "%s may not serve node %s: use a name that its `nodes` globs match, or invite it with --node %[2]s",
			s.identity(), node)
	case deniesRegistering(s.policy.Load()):
		return refuse(callproto.CodeForbidden, "%s may not serve node %s: one of its deny globs matches /head/services/register or /head/op/register",
			s.identity(), node)
	}
	return nil
}

// deniesRegistering lets a deny glob on either way to register shut both.
func deniesRegistering(policy *acl.Policy) bool {
	return policy.Denies("/head/services/register") || policy.Denies("/head"+registerOnePath)
}

// offer makes a checked registration take effect, wholly or not at all.
func (s *Session) offer(registration *discovery.Registration) (any, *wire.Fault) {
	r := s.router
	m := &member{
		key: rand.Text()[:16], node: registration.Node, owner: s.identity(), replica: registration.Replica,
		transport: s.transport, session: s, since: time.Now().UTC(), shared: registration.Shared,
		credit:  slices.Contains(registration.Features, discovery.FeatureCredit),
		streams: slices.Contains(registration.Features, discovery.FeatureStreams),
	}
	own := r.table.membersOf(s)
	if i := slices.IndexFunc(own, func(old *member) bool { return old.node == m.node }); i >= 0 {
		m.since = own[i].since
	} else if len(own) >= maxNodes {
		return nil, refuse(callproto.CodeInvalidInput, "a connection may serve at most %d nodes: open another", maxNodes)
	}
	refusal := r.conflict(m.node, m.owner)
	if refusal == nil {
		m.operations, refusal = r.catalog.acquire(registration.Operations)
	}
	if refusal != nil {
		return nil, refusal
	}
	if refusal = r.claim(m, registration.Operations); refusal != nil {
		r.catalog.release(m.operations)
		return nil, refusal
	}
	if refusal = r.install(m); refusal != nil {
		return nil, refusal
	}
	if m.node != headNode {
		r.logger.Info("node registered", "node", m.node, "identity", m.owner, "transport", m.transport, "operations", len(m.operations.list))
	}
	return discovery.Registered{Node: m.node, Operations: len(m.operations.list), Warnings: m.operations.warnings}, nil
}

// claim checks a member against what else has a say in its name: the head's
// built-in operations, or the cluster.
func (r *Router) claim(m *member, operations []byte) *wire.Fault {
	if m.node != headNode {
		return r.claimInCluster(m, operations)
	}
	for _, op := range m.operations.list {
		if builtins[op.name] != nil {
			return refuse(callproto.CodeInvalidInput, "operation %s is built into the head: choose another name", op.name)
		}
	}
	return nil
}
