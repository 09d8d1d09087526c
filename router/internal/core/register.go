package core

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"slices"
	"sync"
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
	c := r.call
	w, limit := &c.caller.worker, c.caller.router.limits.MaxRegistration
	if len(r.input) > limit {
		return nil, refuse(callproto.CodeTooLarge, "the registration takes %d bytes, and the limit is %d: register fewer operations", len(r.input), limit)
	}
	registration, refusal := decodeInput[discovery.Registration](r)
	if refusal != nil {
		return nil, refusal
	}
	if w.terms.node != "" {
		registration.Node = w.terms.node
	}
	if refusal := w.checkName(&registration); refusal != nil {
		return nil, refusal
	}
	w.chooseRequestLink(c, bytes.Contains(r.input, []byte(`"features"`)))
	if len(registration.Operations) > 0 && string(registration.Operations) != "null" {
		return w.answerInTurn(c, len(r.input), func() (any, *wire.Fault) { return w.offer(&registration) })
	}
	if w.asking.Swap(true) {
		return nil, retryable(callproto.CodeOverloaded, "an earlier registration is still fetching this worker's operations")
	}
	// The answers will come through this very reader, so it cannot wait for them.
	w.router.spawn(func() {
		output, refusal := w.askAndOffer(&registration, false)
		w.asking.Store(false)
		c.answer(output, refusal, nil)
	})
	return answerLater, nil
}

// registrations makes one connection's registrations take effect one at a time, in
// the order in which they came.
type registrations struct {
	mu      sync.Mutex
	waiting wire.FIFO[func()]
	running bool
}

// add reports whether its caller must see to it that run is called.
func (q *registrations) add(work func()) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting.Push(work)
	idle := !q.running
	q.running = true
	return idle
}

func (q *registrations) run() {
	for work := q.next(); work != nil; work = q.next() {
		work()
	}
}

func (q *registrations) next() func() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.running = q.waiting.Len() > 0
	if !q.running {
		return nil
	}
	return q.waiting.Pop()
}

// answerInTurn answers a call with the outcome of a registration that holds so many
// bytes while it waits. A cluster may take seconds to grant a name, so there the work
// is not done on the reader, which has the worker's other frames to see to.
func (w *worker) answerInTurn(c *call, size int, work func() (any, *wire.Fault)) (any, *wire.Fault) {
	if !c.payer.account.memory.MayHold(size) {
		return nil, c.payer.account.overShare(size)
	}
	c.payer.meter.Charge(size)
	mustRun := w.registrations.add(func() {
		output, refusal := work()
		c.payer.meter.Charge(-size)
		c.answer(output, refusal, nil)
	})
	switch {
	case !mustRun:
	case w.router.clustered():
		w.router.spawn(w.registrations.run)
	default:
		w.registrations.run()
	}
	return answerLater, nil
}

// chooseRequestLink decides where a worker's requests go. The Rust implementation
// reads them only on streams that it accepts, and is known by saying nothing of
// features or modes.
func (w *worker) chooseRequestLink(registering *call, namesFeatures bool) {
	if w.conn.HasStreams() && w.conn.Dialect() == wire.Alknet && registering.mode == wire.ModeUnknown && !namesFeatures {
		w.requests.Store(nil)
	} else {
		w.requests.Store(registering.origin.link)
	}
}

func (w *worker) checkName(registration *discovery.Registration) *wire.Fault {
	switch name := registration.Node; {
	case !callproto.ValidNode(name):
		return refuse(callproto.CodeInvalidInput, "node %.80q is not a name: use 1 to 64 letters, digits, _ or -", name)
	case registration.Replica != "" && !callproto.ValidNode(registration.Replica):
		return refuse(callproto.CodeInvalidInput, "replica %.80q is not an id: use 1 to 64 letters, digits, _ or -", registration.Replica)
	}
	if err := discovery.CheckClaims(registration.Claims); err != nil {
		return refuse(callproto.CodeInvalidInput, "%v", err)
	}
	return w.mayServe(registration.Node)
}

func (w *worker) mayServe(node string) *wire.Fault {
	switch {
	case node == w.terms.node:
		return nil
	case node == headNode:
		return refuse(callproto.CodeForbidden, "the node name head is reserved: choose another")
	case !w.policy.Load().MayRegister(node):
		return refuse(callproto.CodeForbidden, "%s may not serve node %s: use a name that its `nodes` globs match, or invite it with --node %[2]s",
			w.identity(), node)
	case deniesRegistering(w.policy.Load()):
		return refuse(callproto.CodeForbidden, "%s may not serve node %s: one of its deny globs matches /head/services/register or /head/op/register",
			w.identity(), node)
	}
	return nil
}

// deniesRegistering lets a deny glob on either way to register shut both.
func deniesRegistering(policy *acl.Policy) bool {
	return policy.Denies("/head/services/register") || policy.Denies("/head"+registerOnePath)
}

// offer makes a checked registration take effect, wholly or not at all. It runs in
// its turn among the connection's registrations.
func (w *worker) offer(registration *discovery.Registration) (registered discovery.Registered, refusal *wire.Fault) {
	r := w.router
	select {
	case <-w.Done(): // it ended while this waited, so no name is claimed for it
		return registered, cannotServe
	default:
	}
	m, refusal := w.newMember(registration)
	if refusal == nil {
		refusal = r.conflict(m.Node, m.Owner)
	}
	if refusal == nil {
		m.operations, refusal = r.acquireOperations(registration.Operations, w.terms.account)
	}
	if refusal != nil {
		return registered, refusal
	}
	if refusal = r.claim(m, registration.Operations); refusal != nil {
		r.catalog.release(m.operations)
		return registered, refusal
	}
	if refusal = r.install(m); refusal != nil {
		return registered, refusal
	}
	if m.Node != headNode {
		r.logger.Info("node registered", "node", m.Node, "identity", m.Owner, "transport", m.Transport, "operations", len(m.operations.list))
	}
	return discovery.Registered{Node: m.Node, Operations: len(m.operations.list), Warnings: m.operations.warnings}, nil
}

// newMember returns a member that has no operations yet.
func (w *worker) newMember(registration *discovery.Registration) (*member, *wire.Fault) {
	r := w.router
	m := &member{
		Offer: Offer{
			Key: rand.Text()[:16], Node: registration.Node, Owner: w.identity(), Replica: registration.Replica,
			Transport: w.transport, Since: time.Now().UTC(), Shared: registration.Shared, Claims: registration.Claims,
			Named: slices.Contains(w.policy.Load().Identity().Nodes, registration.Node),
		},
		worker: w, gauge: &w.gauge, features: parseFeatures(registration.Features), cluster: r.cluster,
	}
	switch {
	case m.Node == headNode:
		m.cluster = standalone{}
	case r.clustered() && w.terms.node != "":
		// Heads that are configured alike run the same children, which would
		// otherwise take each other's name for ever.
		m.Shared = true
	}
	own := r.table.membersOf(w)
	if i := slices.IndexFunc(own, func(old *member) bool { return old.Node == m.Node }); i >= 0 {
		m.Since = own[i].Since
	} else if len(own) >= maxNodes {
		return nil, refuse(callproto.CodeInvalidInput, "a connection may serve at most %d nodes: open another", maxNodes)
	}
	return m, nil
}

// claim checks a member against what else has a say in its name: the head's
// built-in operations, and the cluster.
func (r *Router) claim(m *member, operations []byte) *wire.Fault {
	for _, op := range m.operations.list {
		if m.Node == headNode && builtins[op.name] != nil {
			return refuse(callproto.CodeInvalidInput, "operation %s is built into the head: choose another name", op.name)
		}
	}
	ctx, cancel := context.WithTimeout(r.life, r.limits.HandshakeTimeout/2)
	defer cancel()
	if err := m.cluster.Claim(ctx, m.Offer, operations); err != nil {
		return faultOf(err)
	}
	return nil
}

// acquireOperations returns the set that a JSON array of operations describes, or
// refuses all of it. Only a new set is heavy work. The caller releases the set.
func (r *Router) acquireOperations(operations []byte, payer *account) (*operationSet, *wire.Fault) {
	key := sha256.Sum256(operations)
	if set := r.catalog.reuse(key); set != nil {
		return set, nil
	}
	leave, refusal := r.takeTurn(payer)
	if refusal != nil {
		return nil, refusal
	}
	defer leave()
	if set := r.catalog.reuse(key); set != nil { // a fleet that starts together brings the same one
		return set, nil
	}
	return r.catalog.compile(key, operations, payer)
}
