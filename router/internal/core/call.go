package core

import (
	"container/list"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
)

// callState is where a call is in its life. docs/architecture.md has a diagram.
type callState uint8

const (
	// waiting is a call that has had no answer yet.
	waiting callState = iota
	// streaming is a call that has had an answer, and may have more.
	streaming
	// parked is a call of an untyped operation that has had one answer. It counts as
	// over, but its route is kept in case a second answer shows it to be a subscription.
	parked
	// flushing is a call whose worker has finished, and whose last answers wait for
	// the caller's credit.
	flushing
	// ended is a call that is in no table any more.
	ended
)

// transitions says which state may follow which.
var transitions = [ended + 1][ended + 1]bool{
	waiting:   {streaming: true, ended: true},
	streaming: {parked: true, flushing: true, ended: true},
	parked:    {streaming: true, ended: true},
	flushing:  {ended: true},
}

func (s callState) inFlight() bool { return s != parked && s != ended }

// maxParked bounds a connection's parked calls. The oldest make way.
const maxParked = 1024

// call is the head's record of one call. It is guarded by caller.mu.
type call struct {
	// These are fixed before the call is dispatched.
	caller      *caller
	origin      *origin
	payer       *payer
	id          string // the caller's, as JSON
	grant       *grant
	operation   *operation // nil for a built-in
	mode        wire.Mode
	traceParent string
	answers     *flow  // nil when one answer is all there can be
	input       *flow  // nil unless the input is streamed
	trail       *trail // nil unless the audit log is detailed

	state    callState
	recorded bool          // the observer has been told, which for a parked call is early
	leg      leg           // towards the worker
	parking  *list.Element // its place in caller.parked
	listener *listener     // set on a subscription to events

	started, deadline time.Duration
	idleLimit, active time.Duration // active is when the last item passed
}

func (c *call) untyped() bool   { return c.operation != nil && c.operation.spec.Type == "" }
func (c *call) resumable() bool { return c.operation != nil && c.operation.spec.Resumable }

// moveLocked is the only place where a call's state changes. It does nothing, and
// reports false, if next cannot follow the present state.
func (c *call) moveLocked(next callState) bool {
	before, cr := c.state, c.caller
	if !transitions[before][next] {
		return false
	}
	c.state = next
	if before == parked {
		cr.parked.Remove(c.parking)
	}
	if next == parked {
		c.parking = cr.parked.PushBack(c)
	}
	if before.inFlight() != next.inFlight() {
		change := -1
		if next.inFlight() {
			change = 1
		}
		cr.inFlight += change
		c.origin.inFlight += change
		c.payer.account.calls.Add(int64(change))
	}
	return true
}

// parkLocked is for a first answer that may or may not have been the last.
func (c *call) parkLocked(b *wire.Batch) {
	cr := c.caller
	c.moveLocked(parked)
	c.recordLocked("")
	if cr.parked.Len() > maxParked*cr.terms.callers {
		cr.parked.Front().Value.(*call).endLocked("", b)
	}
	cr.settleLocked(c.origin)
}

// failLocked ends the call now, and tells its caller. A parked call has had its
// answer, and its caller is told nothing.
func (c *call) failLocked(fault *wire.Fault, b *wire.Batch) {
	if c.state.inFlight() {
		c.sendLast(c.caller.conn.Dialect().Failure([]byte(c.id), fault, c.caller.router.limits.MaxFrame), b)
	}
	c.endLocked(callproto.Code(fault.Code), b)
}

// abandonLocked ends a call whose caller no longer waits. Its worker is told why.
func (c *call) abandonLocked(why callproto.Code, b *wire.Batch) {
	c.leg.abort(why, b)
	c.endLocked(callproto.CodeAborted, b)
}

// endLocked removes every trace of the call, and aborts it if its worker is still
// at it. code is "" for a call that went well.
func (c *call) endLocked(code callproto.Code, b *wire.Batch) {
	if !c.moveLocked(ended) {
		return
	}
	cr := c.caller
	cr.calls.Remove(c.id)
	c.payer.removeCallLocked()
	c.leg.abort(code, b)
	c.answers.drop()
	c.input.drop()
	if c.listener != nil {
		cr.router.listeners.remove(c.listener)
	}
	c.recordLocked(code)
	c.origin.calls--
	cr.settleLocked(c.origin)
}

func (c *call) recordLocked(code callproto.Code) {
	if c.recorded || c.caller.router.observe == nil {
		return
	}
	c.recorded = true
	r := c.grant.record(c.traceParent, code, wire.Now()-c.started)
	if c.trail == nil {
		c.caller.recordInput(r, nil)
		return
	}
	c.caller.role.record(r)
	c.endTrailLocked(r)
}

// tellCaller sends a frame about the call that need not keep its place among the answers.
func (c *call) tellCaller(frame wire.Encoded, b *wire.Batch) {
	c.origin.link.Deliver(b, frame, wire.Delivery{Payer: c.payer.meter})
}

// sendLast sends the frame that ends the call, behind every answer that is on its way.
func (c *call) sendLast(frame wire.Encoded, b *wire.Batch) {
	if builtin := c.grant.builtin; builtin != nil && builtin.answersLast {
		c.origin.link.Send(b, frame)
		return
	}
	c.origin.link.Deliver(b, frame, wire.Delivery{Payer: c.payer.meter, Bulk: c.answers != nil && c.answers.bulk})
}

func (c *call) limitTimeLocked(timeout, idle time.Duration) {
	if timeout > 0 {
		c.deadline = c.started + timeout
	}
	c.idleLimit, c.active = idle, c.started
	c.caller.calls.Watch(c.due())
}

// due returns when the call times out as things stand, or zero for never.
func (c *call) due() time.Duration {
	if idle := c.active + c.idleLimit; c.idleLimit != 0 && (c.deadline == 0 || idle < c.deadline) {
		return idle
	}
	return c.deadline
}

func (c *call) touchLocked() {
	if c.idleLimit != 0 {
		c.active = wire.Now()
	}
}

// checkTimeLocked is the sweeper's check.
func (c *call) checkTimeLocked(now time.Duration) time.Duration {
	if c.answers != nil && c.answers.queued > 0 {
		c.active = now // it is the caller that is idle, not the worker
	}
	if due := c.due(); due == 0 || due > now {
		return due
	}
	c.expireLocked(nil)
	return 0
}

func (c *call) expireLocked(b *wire.Batch) {
	what := "nothing came for " + c.idleLimit.String()
	if c.due() == c.deadline {
		what = "the timeout of " + (c.deadline - c.started).String() + " passed"
	}
	c.failLocked(c.cutOff(callproto.CodeTimeout, what), b)
}
