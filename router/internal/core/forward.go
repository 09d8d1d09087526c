package core

import (
	"bytes"
	"cmp"
	"strconv"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/registry"
)

const (
	// smallFrame is the size up to which a frame may use a queue's reserve.
	smallFrame = 16 << 10
	// bulkInput is the size from which an input gets a stream of its own.
	bulkInput = 256 << 10
	// trunkShare is how many connections' calls another head may have in flight.
	trunkShare = 64
	// maxDecisions keeps a node that registers without pause from holding up its callers' readers.
	maxDecisions = 4
)

// request takes a call.requested down the one path.
func (s *Session) request(link *wire.Link, f *wire.Frame, b *wire.Batch) {
	var request wire.Request
	if err := f.Request(s.conn.Dialect(), &request); err != nil {
		s.refuse(link, &request, &grant{}, refuse(callproto.CodeInvalidInput, "%v", err), b)
		return
	}
	for decisions := 1; ; decisions++ {
		g, n, refusal := s.grantFor(request.Name)
		switch {
		case refusal != nil:
		case g.builtin != nil:
			refusal = s.callBuiltin(link, &request, g, n, b)
		default:
			var t *target
			if t, refusal = s.choose(g, n, request.Input); refusal == nil {
				refusal = s.forward(link, &request, g, n.members[t.member], t, b)
			}
		}
		if refusal == decideAgain {
			if decisions < maxDecisions {
				continue
			}
			refusal = retryable(callproto.CodeUnavailable, "the rules for %s keep changing while the call is checked: try again", g.text)
		}
		if refusal != nil {
			s.refuse(link, &request, g, refusal, b)
		}
		return
	}
}

// decideAgain says that the policy or the node changed while a call was being checked.
var decideAgain = new(wire.Fault)

func (s *Session) refuse(link *wire.Link, request *wire.Request, g *grant, fault *wire.Fault, b *wire.Batch) {
	link.Send(b, s.conn.Dialect().Failure(request.ID, fault, s.router.limits.MaxFrame))
	s.record(g.text, g.operation, string(jsonscan.Unquote(request.TraceParent)), callproto.Code(fault.Code), 0)
}

// admitLocked enters a call in its caller's table.
func (s *Session) admitLocked(link *wire.Link, request *wire.Request, g *grant, b *wire.Batch) (*call, *wire.Fault) {
	limit := s.router.limits.MaxCalls
	if s.trunk {
		limit *= trunkShare
	}
	old := s.calls[string(request.ID)]
	switch {
	case s.closed:
		return nil, retryable(callproto.CodeUnavailable, "the connection is closing")
	case g.policy != s.policy.Load():
		return nil, decideAgain
	case old != nil && old.lingering == nil:
		return nil, refuse(callproto.CodeInvalidInput, "id %s belongs to a call in flight: use a new one", request.ID)
	case s.inFlight >= limit:
		return nil, retryable(callproto.CodeOverloaded, "this connection has its limit of %d calls in flight: wait for some to end", limit)
	case request.Timeout < 0:
		return nil, retryable(callproto.CodeTimeout, "the deadline had passed when the call arrived: check the caller's clock")
	case old != nil:
		old.endLocked("", b)
	case s.calls == nil:
		s.calls = map[string]*call{}
	}
	c := &call{caller: s, link: link, id: string(request.ID), grant: g, mode: request.Mode, started: b.Now}
	if request.TraceParent != nil && s.router.observe != nil {
		c.traceParent = string(jsonscan.Unquote(request.TraceParent))
	}
	if s.calls[c.id] = c; len(s.calls) > s.charged+2*chargeStep {
		s.chargeCallsLocked(chargeStep)
	}
	s.inFlight++
	link.Owed++
	return c, nil
}

func (s *Session) forward(link *wire.Link, request *wire.Request, g *grant, m *member, t *target, b *wire.Batch) *wire.Fault {
	limits := &s.router.limits
	op := m.operations.list[t.operation]
	out := wire.Request{
		Name: t.name, Input: request.Input, Caller: t.caller, TraceParent: request.TraceParent,
		Mode: request.Mode, Timeout: cmp.Or(request.Timeout, op.spec.Timeout),
		Bulk: request.Bulk && m.session.trunk,
	}
	if s.trunk {
		out.Caller = request.Caller
	}
	switch op.spec.Type {
	case registry.Query, registry.Mutation:
		out.Mode, out.Timeout = wire.ModeCall, cmp.Or(out.Timeout, limits.CallTimeout)
	case registry.Subscription:
		out.Mode = cmp.Or(out.Mode, wire.ModeSubscribe)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	c, refusal := s.admitLocked(link, request, g, b)
	if refusal != nil {
		return refusal
	}
	c.operation = op
	if out.Mode != wire.ModeCall {
		c.flow = &flow{window: request.Window, credits: m.credit}
		if m.credit {
			out.Window = s.windowLocked()
		}
		if s.trunk && request.Window > 0 { // the other head has shared its caller's room out
			out.Window = min(out.Window, request.Window)
		}
	}
	c.limitTimeLocked(out.Timeout, request.IdleTimeout)
	ownStream := m.streams && (request.Bulk || len(request.Input) >= bulkInput)
	switch refusal := m.session.dispatch(c, m, &out, ownStream, b); {
	case refusal == decideAgain:
		c.recorded = true // the next decision is the one on record
		c.endLocked("", b)
		return decideAgain
	case refusal != nil:
		c.failLocked(refusal, b)
	case m.session.trunk:
		c.mirror = m
		m.inFlight.Add(1)
	}
	return nil
}

// windowLocked shrinks the windows of a connection with many calls, so that all
// of them together fit its queue.
func (s *Session) windowLocked() int {
	limits := &s.router.limits
	calls := s.inFlight
	if s.trunk {
		calls = 1 + calls/trunkShare
	}
	const smallest = 4 << 10
	return min(limits.Window, limits.MaxCallQueue/2, max(limits.MaxConnectionQueue/16/calls, smallest))
}

// dispatch sends a call to this worker, unless the registration that admitted
// it, if any, has been replaced since. The lock that guards c is held, so an
// abort cannot overtake the request.
func (s *Session) dispatch(c *call, admittedBy *member, request *wire.Request, ownStream bool, b *wire.Batch) *wire.Fault {
	s.pendingMu.Lock()
	defer s.pendingMu.Unlock()
	if admittedBy != nil && admittedBy.retired {
		return decideAgain
	}
	if s.deaf {
		return notConnected(c.grant.path.Node)
	}
	s.lastID++
	var id headID
	var scratch wire.Scratch
	out := *request
	out.ID = id.format(s.lastID)
	frame := s.conn.Dialect().Request(scratch[:], &out)
	switch limit := s.router.limits.MaxFrame; {
	case frame.Size() > limit:
		return refuse(callproto.CodeTooLarge, "with the head's additions the request takes %d bytes, and a frame holds at most %d: send less", frame.Size(), limit)
	case !s.hasRoom(frame.Size()):
		return retryable(callproto.CodeOverloaded, "node %s is not keeping up with its calls: try again later", c.grant.path.Node)
	}
	if c.workerLink = s.requests.Load(); c.workerLink == nil || (ownStream && s.conn.HasSpareStream()) {
		c.workerLink, c.ownStream = s.conn.OpenLink(), true
	}
	if s.pending == nil {
		s.pending = map[uint64]*call{}
	}
	c.worker, c.workerID = s, s.lastID
	s.pending[c.workerID] = c
	s.load.Add(1)
	c.workerLink.Send(b, frame)
	return nil
}

// hasRoom reports whether a frame may join the peer's queue. Large frames leave
// a reserve for small ones, and give way sooner when the head is short of memory.
func (s *Session) hasRoom(size int) bool {
	limits, queued := &s.router.limits, s.backlog()
	switch {
	case queued == 0:
		return true
	case size <= smallFrame:
		return queued+size <= limits.MaxConnectionQueue
	case queued > limits.MaxCallQueue && s.router.budget.Used()+size > limits.MaxTotalQueue/4*3:
		return false
	}
	return queued+size <= limits.MaxConnectionQueue/8*7
}

// headID is room for the id that the head gives a call on the worker's leg. The
// tilde keeps it apart from the worker's own ids, which aborts share.
type headID [24]byte

func (id *headID) format(n uint64) []byte {
	return append(strconv.AppendUint(append(id[:0], `"~`...), n, 10), '"')
}

func parseHeadID(raw []byte) (n uint64) {
	if len(raw) < 4 || !bytes.HasPrefix(raw, []byte(`"~`)) {
		return 0
	}
	for _, digit := range raw[2 : len(raw)-1] {
		if digit-'0' > 9 {
			return 0
		}
		n = n*10 + uint64(digit-'0')
	}
	return n
}

// reply handles what a worker says about a call that it was sent. Only this
// connection's table is consulted, so nobody can answer another's call.
func (s *Session) reply(f *wire.Frame, b *wire.Batch) {
	dialect := s.conn.Dialect()
	s.pendingMu.Lock()
	c := s.pending[parseHeadID(f.CallID(dialect))]
	s.pendingMu.Unlock()
	if c == nil {
		return
	}
	var output, meta []byte
	var fault *wire.Fault
	switch {
	case f.Kind == wire.Responded && f.Flaw != "":
		fault = c.answerLost(refuse(callproto.CodeInternal, "the answer from node %s %s", c.grant.path.Node, f.Flaw))
	case f.Kind == wire.Responded:
		output, meta = f.Output(dialect)
	case f.Kind == wire.Failed:
		fault = f.Fault(dialect)
	case f.Kind == wire.Aborted:
		fault = c.interrupted(refuse(callproto.CodeAborted, "node %s gave the call up", c.grant.path.Node))
	}
	if c.asked != nil {
		c.asked.settle(output, fault)
		return
	}

	c.caller.mu.Lock()
	defer c.caller.mu.Unlock()
	if c.worker == nil {
		return
	}
	if f.Kind != wire.Responded {
		c.releaseWorkerLocked(false, b)
	}
	switch {
	case output != nil:
		c.respondLocked(output, meta, f.Size, b)
	case fault != nil && c.deadline != 0 && b.Now+time.Millisecond >= c.deadline:
		c.expireLocked(b) // the worker's clock ran out too, but only the head knows if a retry is safe
	default:
		c.concludeLocked(fault, b)
	}
}

// failPending ends the calls sent to this worker on link, or on any if link is nil.
func (s *Session) failPending(link *wire.Link) {
	var lost []*call
	s.pendingMu.Lock()
	s.deaf = s.deaf || link == nil
	for _, c := range s.pending {
		if link == nil || c.workerLink == link {
			lost = append(lost, c)
		}
	}
	s.pendingMu.Unlock()
	for _, c := range lost {
		if c.asked != nil {
			c.asked.settle(nil, refuse(callproto.CodeUnavailable, "the connection ended"))
			continue
		}
		c.caller.mu.Lock()
		if c.worker != nil {
			c.releaseWorkerLocked(link != nil, nil)
			if c.lingering != nil {
				c.endLocked("", nil)
			} else {
				c.concludeLocked(c.cutOff(callproto.CodeUnavailable, "node "+c.grant.path.Node+" was lost"), nil)
			}
		}
		c.caller.mu.Unlock()
	}
}

// streamGone handles the end of one of several streams. If requests went there,
// each gets a stream of its own from now on.
func (s *Session) streamGone(link *wire.Link) {
	s.requests.CompareAndSwap(link, nil)
	s.failPending(link)
}
