package core

import (
	"context"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
)

// Heavy work is what may keep a core busy for long: a large list, compiling a
// registration, or a slow check of an input. An identity does one such thing at a
// time, so it can neither take all the cores nor have much half built.

const (
	// lightSteps is how many nodes and operations a list may visit without waiting for a turn.
	lightSteps = 512
	// lightAnswer is how much it may build without paying first.
	lightAnswer = 32 << 10
)

// takeTurn waits until an identity has no other heavy work running. Its callers run
// on a reader, which hears nothing meanwhile, so it gives up well before the peer
// would count as silent.
func (r *Router) takeTurn(a *account) (leave func(), refusal *wire.Fault) {
	ctx, cancel := context.WithTimeout(r.life, max(r.limits.SilenceTimeout/2, time.Second))
	defer cancel()
	leave, err := r.heavyWork.Enter(ctx, a.id)
	if err != nil {
		return nil, retryable(callproto.CodeOverloaded,
			"too many of %s's large lists, registrations and slow checks are waiting for their turn: send fewer at once", a.id)
	}
	return leave, nil
}

// effort is what a built-in has spent on an answer so far.
type effort struct {
	router    *Router
	payer     *payer
	steps     int
	leaveTurn func() // nil while the work is light
	size      int    // of the answer
	paid      int
}

// visit comes before so many nodes or operations are looked at.
func (e *effort) visit(steps int) (refusal *wire.Fault) {
	e.steps += steps
	if e.leaveTurn == nil && (e.steps > lightSteps || e.size > 8*lightAnswer) {
		e.leaveTurn, refusal = e.router.takeTurn(e.payer.account)
	}
	return refusal
}

// grow comes before so many bytes are added to the answer, which exists twice while it is encoded.
func (e *effort) grow(bytes int) *wire.Fault {
	e.size += bytes
	if e.size <= lightAnswer || 2*e.size <= e.paid {
		return nil
	}
	if refusal := e.visit(0); refusal != nil {
		return refusal
	}
	more := 2*e.size - e.paid + lightAnswer
	if !e.payer.meter.TryCharge(more) {
		return e.payer.account.overShare(more)
	}
	e.paid += more
	return nil
}

// refund is for an answer that is about to be queued, and so paid for anew.
func (e *effort) refund() {
	e.payer.meter.Charge(-e.paid)
	e.paid = 0
}

func (e *effort) end() {
	e.refund()
	if e.leaveTurn != nil {
		e.leaveTurn()
	}
}
