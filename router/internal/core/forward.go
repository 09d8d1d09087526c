package core

import (
	"cmp"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/registry"
)

// maxDecisions keeps a node that registers without pause from holding up its callers' readers.
const maxDecisions = 4

// decideAgain says that the policy or the node changed while a call was being checked.
var decideAgain = new(wire.Fault)

// arrival is a request that is being decided on. It points into its frame, so it
// does not outlive the handling of that.
type arrival struct {
	request wire.Request
	link    *wire.Link
	payer   *payer
}

// request takes a call.requested down the one path. It runs on the caller's reader.
func (cr *caller) request(link *wire.Link, f *wire.Frame, b *wire.Batch) {
	in := arrival{link: link}
	err := f.Request(cr.conn.Dialect(), &in.request)
	in.payer = cr.role.payerFor(in.request.Caller)
	if err != nil {
		cr.refuse(&in, &grant{}, refuse(callproto.CodeInvalidInput, "%v", err), b)
		return
	}
	g, n, refusal := cr.grantFor(in.request.Name)
	if tooFast := in.payer.account.keepRate(b.Now); tooFast != nil {
		refusal = tooFast
	}
	for decisions := 1; refusal == nil; decisions++ {
		refusal = cr.start(&in, g, n, b)
		switch {
		case refusal == nil:
			return
		case refusal != decideAgain:
		case decisions < maxDecisions:
			g, n, refusal = cr.grantFor(in.request.Name)
		default:
			refusal = retryable(callproto.CodeUnavailable, "the rules for %s keep changing while the call is checked: try again", g.text)
		}
	}
	cr.refuse(&in, g, refusal, b)
}

// start validates and dispatches a call that has been resolved and authorized.
func (cr *caller) start(in *arrival, g *grant, n *node, b *wire.Batch) *wire.Fault {
	if g.builtin != nil {
		return cr.callBuiltin(in, g, n, b)
	}
	t, refusal := cr.choose(g, n, in.request.Input, b)
	if refusal != nil {
		return refusal
	}
	return cr.forward(in, g, n.members[t.member], t, b)
}

// refuse answers a request that never became a call.
func (cr *caller) refuse(in *arrival, g *grant, fault *wire.Fault, b *wire.Batch) {
	frame := cr.conn.Dialect().Failure(in.request.ID, fault, cr.router.limits.MaxFrame)
	in.link.Deliver(b, frame, wire.Delivery{Payer: in.payer.meter})
	traceParent := string(jsonscan.Unquote(in.request.TraceParent))
	cr.recordInput(g.record(traceParent, callproto.Code(fault.Code), 0), cr.refusedInput(g, in.request.Input))
}

func (cr *caller) forward(in *arrival, g *grant, m *member, t *target, b *wire.Batch) *wire.Fault {
	op, request := m.operations.list[t.operation], &in.request
	takesStream := op.spec.Type.TakesStream()
	if refusal := checkInputKind(request, g, takesStream); refusal != nil {
		return refusal
	}
	out := wire.Request{
		Name: t.name, Input: request.Input, Caller: cr.role.attribute(t.caller, request.Caller, m.worker.conn.Dialect()),
		TraceParent: request.TraceParent, ParentID: request.ParentID, Bulk: request.Bulk,
		Mode: op.modeFor(request.Mode), Timeout: cmp.Or(request.Timeout, op.spec.Timeout),
	}
	if op.answersOnce && !takesStream {
		out.Timeout = cmp.Or(out.Timeout, cr.router.limits.CallTimeout)
	}
	trail := cr.newTrail(op, request.Input)

	cr.mu.Lock()
	defer cr.mu.Unlock()
	c, refusal := cr.admitLocked(in, g, b)
	if refusal != nil {
		return refusal
	}
	c.operation, c.leg.owner, c.trail = op, c, trail
	c.limitTimeLocked(out.Timeout, request.IdleTimeout)
	if out.Mode != wire.ModeCall {
		out.Window = c.expectAnswersLocked(request.Window, m.features.credit)
	}
	if takesStream && m.features.input {
		out.InputWindow = min(cr.windowLocked(), firstInputWindow)
	} else if takesStream {
		out.Mode = wire.ModeUnknown // with a mode, it would look like a plain call
	}

	switch refusal := m.dispatch(&c.leg, &out, in.payer, b); {
	case refusal == decideAgain:
		c.recorded = true // the next decision is the one on record
		c.endLocked("", b)
		return decideAgain
	case refusal != nil:
		c.failLocked(refusal, b)
		return nil
	case takesStream:
		c.openInputLocked(request.InputWindow, out.InputWindow)
	}
	if trail != nil {
		c.beginTrailLocked()
	}
	return nil
}

// modeFor returns the mode in which a worker is asked.
func (op *operation) modeFor(given wire.Mode) wire.Mode {
	switch {
	case op.answersOnce:
		return wire.ModeCall
	case op.spec.Type == "":
		return given
	}
	return cmp.Or(given, wire.ModeSubscribe)
}

// expectAnswersLocked prepares for any number of answers from a worker, and returns
// the window to give it, or zero if it uses no credit.
func (c *call) expectAnswersLocked(callersWindow int, workerUsesCredit bool) int {
	c.openAnswersLocked(callersWindow)
	if !workerUsesCredit {
		return 0
	}
	cr := c.caller
	window := cr.role.narrow(cr.windowLocked(), callersWindow)
	c.answers.creditSender = (*call).creditWorkerLocked
	if c.operation.spec.Type == registry.Duplex {
		c.answers.pace = wire.NewPace(window, cr.router.limits.Window, cr.router.limits.MaxCallQueue)
	}
	return window
}

// windowLocked shrinks the windows of a connection with many calls, so that all
// of them together fit its queue.
func (cr *caller) windowLocked() int {
	const smallest = 4 << 10
	limits := &cr.router.limits
	calls := 1 + (cr.inFlight-1)/cr.terms.callers
	return min(limits.Window, limits.MaxCallQueue/2, max(limits.MaxConnectionQueue/16/calls, smallest))
}
