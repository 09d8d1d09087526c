package core

import (
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
)

// This file takes a call's streamed input to its worker. Only the caller's own
// call.completed ends it well. Any other end aborts the call, so that the handler
// never takes a part for the whole.

// firstInputWindow is the room that a worker is asked to have for a new call. It
// is small, since the handler may not have started. The worker widens it.
const firstInputWindow = 256 << 10

// checkInputKind refuses a caller that has mistaken whether an operation's input
// is streamed. One that gives neither a mode nor a window may know from the spec.
func checkInputKind(request *wire.Request, g *grant, takesStream bool) *wire.Fault {
	switch {
	case request.InputWindow > 0 && !takesStream:
		return refuse(callproto.CodeInvalidInput, "%s takes no streamed input: call it, or subscribe to it", g.text)
	case request.InputWindow == 0 && takesStream && request.Mode != wire.ModeUnknown:
		return refuse(callproto.CodeInvalidInput, "%s takes streamed input, which a plain call or subscription cannot give: open it as a stream", g.text)
	}
	return nil
}

// openInputLocked is for a call that has been dispatched. Either window is zero
// where that peer uses no credit.
func (c *call) openInputLocked(callersWindow, workersWindow int) {
	limits := &c.caller.router.limits
	c.input = &flow{call: c, link: c.leg.link, window: wire.Window{Size: workersWindow}}
	if callersWindow > 0 {
		c.input.creditSender = (*call).creditCallerLocked
		c.input.pace = wire.NewPace(callersWindow, limits.Window, limits.MaxCallQueue)
	}
}

func (c *call) takesInputLocked() bool { return c.input != nil && !c.input.ended && c.leg.isOpen() }

// publish takes a call.published. Items that come after their call has ended are dropped.
func (cr *caller) publish(f *wire.Frame, b *wire.Batch) {
	dialect := cr.conn.Dialect()
	cr.mu.Lock()
	c := wire.Find(&cr.calls, f.CallID(dialect))
	wanted := c != nil && c.takesInputLocked()
	cr.mu.Unlock()
	if !wanted {
		return
	}
	item := f.Input(dialect)
	refusal := c.checkItem(item, f.Flaw, b) // it may be slow, so it holds no lock

	cr.mu.Lock()
	defer cr.mu.Unlock()
	if !c.takesInputLocked() {
		return
	}
	if refusal == nil {
		refusal = c.passInputLocked(item, f.Size, b)
	}
	if refusal != nil {
		c.leg.abort(callproto.Code(refusal.Code), b)
		c.concludeLocked(refusal, b)
	}
}

func (c *call) checkItem(item wire.Item, flaw string, b *wire.Batch) *wire.Fault {
	op := c.operation
	if flaw != "" {
		return c.mayHaveRun(refuse(callproto.CodeInvalidInput, "an item for %s %s", c.grant.text, flaw))
	}
	if op.items == nil || (item.Raw && op.takesAnyBytes) {
		return nil
	}
	if err := c.caller.role.validate(op.items, item.JSON(), b); err != nil {
		return c.mayHaveRun(badInput("an item of "+c.grant.text, err))
	}
	return nil
}

func (c *call) passInputLocked(item wire.Item, cost int, b *wire.Batch) *wire.Fault {
	var id headID
	var scratch wire.Scratch
	frame := c.leg.worker.conn.EncodeInput(scratch[:], id.format(c.leg.id), item)
	if limit := c.caller.router.limits.MaxFrame; frame.Size() > limit {
		return c.mayHaveRun(refuse(callproto.CodeTooLarge,
			"as the worker gets it, an item for %s takes %d bytes, and a frame holds at most %d: send smaller ones", c.grant.text, frame.Size(), limit))
	}
	switch c.roomFor(c.input, c.leg.link, frame.Size(), cost) {
	case queueIsFull:
		return c.mayHaveRun(refuse(callproto.CodeOverloaded,
			"node %s is not keeping up with the input of %s: give an input_window, and keep to it", c.grant.path.Node, c.grant.text))
	case shareIsUsed:
		return c.mayHaveRun(c.payer.account.overShare(frame.Size()))
	case noShortage:
	}
	if c.trail != nil {
		c.noteItemLocked(item)
	}
	c.touchLocked()
	c.input.window.Ceiling = 0
	if c.input.isCrowdedLocked() {
		c.input.window.Ceiling = crowdedWindow
	}
	c.input.pass(&frame, item.Raw, cost, b)
	return nil
}

// endInputLocked tells the worker that the input is complete, once it has been sent it all.
func (c *call) endInputLocked(b *wire.Batch) {
	if c.takesInputLocked() {
		c.input.endLater(nil)
		c.creditInputLocked(wire.CreditNote{}, b)
	}
}

// cutInputLocked fails a call whose input can no longer be completed.
func (c *call) cutInputLocked(why string, b *wire.Batch) {
	if c.takesInputLocked() {
		c.leg.abort(callproto.CodeAborted, b)
		c.concludeLocked(c.mayHaveRun(refuse(callproto.CodeAborted, "the input of %s was cut off: %s", c.grant.text, why)), b)
	}
}

// creditInputLocked takes room that the worker has returned.
func (c *call) creditInputLocked(note wire.CreditNote, b *wire.Batch) {
	if c.input == nil || !c.input.credit(note, b) {
		return
	}
	var id headID
	var scratch wire.Scratch
	c.leg.send(c.leg.worker.conn.Dialect().InputEnd(scratch[:], id.format(c.leg.id)), c.input.bulk, b)
}

// creditCallerLocked returns the room of items that have been written to the worker.
func (c *call) creditCallerLocked(cost int, b *wire.Batch) {
	if !c.takesInputLocked() {
		return
	}
	conn := c.caller.conn
	note := c.input.creditLocked(cost, conn)
	var scratch wire.Scratch
	c.tellCaller(conn.Dialect().InputCredit(scratch[:], []byte(c.id), note), b)
}
