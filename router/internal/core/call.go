package core

import (
	"container/list"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/registry"
)

// maxLingering bounds a connection's answered calls of untyped operations,
// whose routes stay open in case a second answer shows them to be subscriptions.
const maxLingering = 1024

// Calls are charged to the memory budget in steps, so that most touch nothing
// that connections share.
const (
	callSize   = 512 // roughly
	chargeStep = 32
)

func (s *Session) chargeCallsLocked(calls int) {
	s.charged += calls
	s.conn.Charge(calls * callSize)
}

// call is the head's record of one call. It is guarded by caller.mu, and ends
// exactly once, in endLocked.
type call struct {
	caller      *Session
	link        *wire.Link // that the request came on, and the answers go on
	id          string     // the caller's, as JSON
	grant       *grant
	operation   *operation // nil for a built-in
	traceParent string

	worker     *Session // nil once the worker's leg is over
	workerLink *wire.Link
	workerID   uint64
	mirror     *member // set when worker is a trunk

	started, deadline, idleLimit, lastAnswer time.Duration

	flow      *flow // nil when one answer is all there can be
	lingering *list.Element
	listener  *listener
	asked     *question // set, with no caller, when the head itself asks

	mode      wire.Mode
	ownStream bool // workerLink is for this call alone
	answered  bool
	recorded  bool
	ended     bool
}

func (c *call) untyped() bool { return c.operation != nil && c.operation.spec.Type == "" }

// respondLocked passes one answer on. cost is what it took of the worker's window.
func (c *call) respondLocked(output, meta []byte, cost int, b *wire.Batch) {
	if c.operation != nil && (c.operation.spec.Type == registry.Query || c.operation.spec.Type == registry.Mutation) {
		c.releaseWorkerLocked(false, b)
	}
	c.reviveLocked() // a second answer shows a subscription, whose end must be told
	s := c.caller
	dialect := s.conn.Dialect()
	var scratch wire.Scratch
	var name []byte
	if dialect == wire.Operations {
		name = jsonscan.AppendQuoted(nil, c.grant.text)
	}
	var id [wire.MaxID + 2]byte
	frame := dialect.Response(scratch[:], append(id[:0], c.id...), output, meta, name)
	if limit := s.router.limits.MaxFrame; frame.Size() > limit {
		fault := refuse(callproto.CodeTooLarge, "the answer takes %d bytes, and a frame holds at most %d: ask for less", frame.Size(), limit)
		c.concludeLocked(c.answerLost(fault), b)
		return
	}
	if !s.hasRoom(frame.Size()) || c.flow.overruns(cost, s.router.limits.MaxCallQueue) {
		c.failLocked(c.tooSlow(), b)
		return
	}
	first := !c.answered
	c.answered = true
	if c.flow == nil {
		c.link.Send(b, frame)
		if c.mode == wire.ModeSubscribe {
			c.concludeLocked(nil, b)
		} else {
			c.endLocked("", b)
		}
		return
	}
	if c.idleLimit != 0 {
		c.lastAnswer = wire.Now()
	}
	c.streamLocked(frame, cost, b)
	if first && c.untyped() && c.mode == wire.ModeUnknown {
		c.lingerLocked(b)
	}
}

func (c *call) lingerLocked(b *wire.Batch) {
	s := c.caller
	c.recordLocked("")
	limit := maxLingering
	if s.trunk {
		limit *= trunkShare
	}
	if c.lingering = s.lingering.PushBack(c); s.lingering.Len() > limit {
		s.lingering.Front().Value.(*call).endLocked("", b)
	}
	c.settleLocked()
}

func (c *call) reviveLocked() {
	if c.lingering != nil {
		c.caller.lingering.Remove(c.lingering)
		c.lingering = nil
		c.caller.inFlight++
		c.link.Owed++
	}
}

// settleLocked stops counting the call as in flight.
func (c *call) settleLocked() {
	c.caller.inFlight--
	if c.link.Owed--; c.link.Owed == 0 && c.link.Ending {
		c.caller.finishLocked(c.link)
	}
}

// concludeLocked ends the call as its producer did, with fault or else as
// completed, after the answers that still wait for credit.
func (c *call) concludeLocked(fault *wire.Fault, b *wire.Batch) {
	c.reviveLocked()
	if fault != nil && len(fault.Details)+len(fault.Message) > smallFrame && !c.caller.hasRoom(len(fault.Details)+len(fault.Message)) {
		fault = c.tooSlow()
	}
	switch {
	case c.flow != nil && len(c.flow.held) > 0:
		c.releaseWorkerLocked(true, b)
		c.deferEndLocked(fault)
	case fault != nil:
		c.failLocked(fault, b)
	case !c.answered && c.flow == nil && c.mode != wire.ModeSubscribe:
		c.failLocked(refuse(callproto.CodeAborted, "%s ended without a result", c.grant.text), b)
	default:
		var scratch wire.Scratch
		c.link.Send(b, c.caller.conn.Dialect().Completed(scratch[:], []byte(c.id)))
		c.endLocked("", b)
	}
}

// failLocked ends the call now. One that lingers has had its answer, and is
// told nothing.
func (c *call) failLocked(fault *wire.Fault, b *wire.Batch) {
	if c.lingering == nil && !c.ended {
		c.link.Send(b, c.caller.conn.Dialect().Failure([]byte(c.id), fault, c.caller.router.limits.MaxFrame))
	}
	c.endLocked(callproto.Code(fault.Code), b)
}

// endLocked removes every trace of the call, and aborts it if its worker is still at it.
func (c *call) endLocked(code callproto.Code, b *wire.Batch) {
	if c.ended {
		return
	}
	s := c.caller
	c.ended = true
	if delete(s.calls, c.id); len(s.calls) < s.charged {
		s.chargeCallsLocked(-chargeStep)
	}
	c.releaseWorkerLocked(true, b)
	c.dropHeldLocked()
	if c.listener != nil {
		s.router.listeners.remove(c.listener)
	}
	c.recordLocked(code)
	if c.lingering != nil {
		s.lingering.Remove(c.lingering)
	} else {
		c.settleLocked()
	}
}

func (c *call) recordLocked(code callproto.Code) {
	if !c.recorded && c.caller.router.observe != nil {
		c.recorded = true
		c.caller.record(c.grant.text, c.grant.operation, c.traceParent, code, wire.Now()-c.started)
	}
}

func (c *call) releaseWorkerLocked(abort bool, b *wire.Batch) {
	w := c.worker
	if w == nil {
		return
	}
	c.worker = nil
	w.pendingMu.Lock()
	delete(w.pending, c.workerID)
	w.pendingMu.Unlock()
	w.load.Add(-1)
	if c.mirror != nil {
		c.mirror.inFlight.Add(-1)
	}
	if abort {
		w.abort(c, b)
	}
	if c.ownStream {
		c.workerLink.Finish()
	}
}

func (s *Session) abort(c *call, b *wire.Batch) {
	var id headID
	var scratch wire.Scratch
	frame := s.conn.Dialect().Aborted(scratch[:], id.format(c.workerID))
	c.workerLink.Send(b, frame)
	if c.ownStream && s.requests.Load() == nil {
		// Such a worker reads no further on a stream until its call has ended.
		fresh := s.conn.OpenLink()
		fresh.Send(b, frame)
		fresh.Finish()
	}
}

// repeatable reports whether it is safe to run the call again. It reads only
// what is fixed before the call is dispatched.
func (c *call) repeatable() bool {
	return c.operation == nil || !c.operation.spec.SideEffects &&
		(c.operation.spec.Type == registry.Query || c.operation.spec.Type == registry.Subscription)
}

// cutOff describes an end that the worker did not choose.
func (c *call) cutOff(code callproto.Code, what string) *wire.Fault {
	fault := refuse(code, "%s during the call of %s", what, c.grant.text)
	fault.Retryable = c.repeatable()
	return c.interrupted(fault)
}

// interrupted adds to a new fault that a mutation may have run.
func (c *call) interrupted(fault *wire.Fault) *wire.Fault {
	if !c.repeatable() {
		fault.Message += "; its outcome is unknown: check whether it ran before you repeat it"
		fault.Details = []byte(wire.UnknownOutcome)
	}
	return fault
}

// answerLost adds to a new fault that a mutation has run.
func (c *call) answerLost(fault *wire.Fault) *wire.Fault {
	if !c.repeatable() {
		fault.Message += "; the call ran, and only its answer is lost"
		fault.Details = []byte(wire.UnknownOutcome)
	}
	return fault
}

func (c *call) tooSlow() *wire.Fault {
	fault := retryable(callproto.CodeSlowConsumer, "too much output of %s was left unread: read faster, or have fewer calls in flight", c.grant.text)
	if c.untyped() && c.answered { // a subscription after all
		return fault
	}
	fault.Retryable = c.repeatable()
	return c.answerLost(fault)
}

// reauthorize gives the verdict of a new policy on a running call.
func (c *call) reauthorize(policy *acl.Policy) *wire.Fault {
	if b := c.grant.builtin; b != nil {
		again := *c.grant
		again.policy = policy
		return b.authorize(&again, c.caller.router.table.find(again.path.Node))
	}
	if denial := mayCall(policy, c.grant.text, c.operation); denial != nil {
		return c.interrupted(denial)
	}
	return nil
}
