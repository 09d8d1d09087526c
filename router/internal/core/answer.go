package core

import (
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
)

// This file takes what a worker says about a call back to its caller.

// heard implements legOwner. It runs on the worker's reader.
func (c *call) heard(f *wire.Frame, dialect wire.Dialect, b *wire.Batch) {
	var answer wire.Item
	var meta []byte
	var fault *wire.Fault
	switch {
	case f.Kind == wire.Responded && f.Flaw != "":
		fault = c.hasRun(refuse(callproto.CodeInternal, "the answer from node %s %s", c.grant.path.Node, f.Flaw))
	case f.Kind == wire.Responded:
		answer, meta = f.Answer(dialect)
	case f.Kind == wire.Failed:
		fault = f.Fault(dialect)
	case f.Kind == wire.Aborted:
		fault = c.mayHaveRun(refuse(callproto.CodeAborted, "node %s gave the call up", c.grant.path.Node))
	}

	c.caller.mu.Lock()
	defer c.caller.mu.Unlock()
	switch {
	case !c.leg.isOpen():
	case f.Kind == wire.InputCredit:
		c.creditInputLocked(f.CreditNote(), b)
	case f.Kind == wire.Responded && fault == nil:
		if c.operation.answersOnce {
			c.leg.close()
		}
		if c.trail != nil {
			c.noteAnswerLocked(answer)
		}
		c.respondLocked(answer, meta, f.Size, b)
	default:
		if f.Kind != wire.Responded {
			c.leg.close()
		}
		if fault != nil && c.deadline != 0 && b.Now+time.Millisecond >= c.deadline {
			c.expireLocked(b) // the worker's clock ran out too, but only the head knows if a retry is safe
		} else {
			c.concludeLocked(fault, b)
		}
	}
}

// lost implements legOwner.
func (c *call) lost(onlyTheStream bool) {
	c.caller.mu.Lock()
	defer c.caller.mu.Unlock()
	if !c.leg.isOpen() {
		return
	}
	if onlyTheStream {
		c.leg.abort(callproto.CodeUnavailable, nil)
	} else {
		c.leg.close()
	}
	if c.state == parked {
		c.endLocked("", nil)
	} else {
		c.concludeLocked(c.cutOff(callproto.CodeUnavailable, "node "+c.grant.path.Node+" was lost"), nil)
	}
}

// respondLocked passes one answer on. cost is what it took of the worker's window.
func (c *call) respondLocked(answer wire.Item, meta []byte, cost int, b *wire.Batch) {
	if c.state == parked { // a second answer shows a subscription, whose end must be told
		c.moveLocked(streaming)
	}
	conn, limits := c.caller.conn, &c.caller.router.limits
	var name []byte
	if conn.Dialect() == wire.Operations {
		name = jsonscan.AppendQuoted(nil, c.grant.text)
	}
	var scratch wire.Scratch
	var id [wire.MaxID + 2]byte
	frame := conn.EncodeAnswer(scratch[:], append(id[:0], c.id...), answer, meta, name)
	if frame.Size() > limits.MaxFrame {
		fault := refuse(callproto.CodeTooLarge, "the answer takes %d bytes, and a frame holds at most %d: ask for less", frame.Size(), limits.MaxFrame)
		c.concludeLocked(c.hasRun(fault), b)
		return
	}
	if lack := c.roomFor(c.answers, c.origin.link, frame.Size(), cost); lack != noShortage {
		c.failLocked(c.noRoomForAnswer(lack, frame.Size()), b)
		return
	}
	switch {
	case c.answers != nil:
		first := c.moveLocked(streaming)
		c.touchLocked()
		c.answers.pass(&frame, answer.Raw, cost, b)
		if first && c.untyped() && c.mode == wire.ModeUnknown {
			c.parkLocked(b)
		}
	case c.mode == wire.ModeSubscribe:
		c.moveLocked(streaming)
		c.sendLast(frame, b)
		c.concludeLocked(nil, b)
	default:
		c.sendLast(frame, b)
		c.endLocked("", b)
	}
}

// concludeLocked ends the call as its worker did, with fault or else as completed,
// after the answers that still wait for credit.
func (c *call) concludeLocked(fault *wire.Fault, b *wire.Batch) {
	if c.state == parked {
		c.moveLocked(streaming)
	}
	if size := faultSize(fault); size > wire.SmallFrame {
		if lack := c.roomFor(nil, c.origin.link, size, 0); lack != noShortage {
			fault = c.noRoomForAnswer(lack, size)
		}
	}
	switch {
	case c.answers != nil && c.answers.held.Len() > 0:
		c.leg.abort("", b)
		c.input.drop()
		c.moveLocked(flushing)
		c.answers.endLater(fault)
	case fault != nil:
		c.failLocked(fault, b)
	case c.state == waiting && c.answers == nil && c.mode != wire.ModeSubscribe:
		c.failLocked(refuse(callproto.CodeAborted, "%s ended without a result", c.grant.text), b)
	default:
		var scratch wire.Scratch
		c.sendLast(c.caller.conn.Dialect().Completed(scratch[:], []byte(c.id)), b)
		c.endLocked("", b)
	}
}

// openAnswersLocked is for a call that may have any number of answers.
func (c *call) openAnswersLocked(window int) {
	c.answers = &flow{call: c, link: c.origin.link, window: wire.Window{Size: window}}
}

// creditAnswersLocked takes room that the caller has returned.
func (c *call) creditAnswersLocked(note wire.CreditNote, b *wire.Batch) {
	if c.answers == nil {
		return
	}
	if c.answers.credit(note, b) && c.state == flushing {
		c.concludeLocked(c.answers.end, b)
	}
}

// liftWindowLocked is for a caller that can send no more credit.
func (c *call) liftWindowLocked() {
	if c.answers != nil && c.state != ended {
		c.answers.window.Size = 0
		c.creditAnswersLocked(wire.CreditNote{}, nil)
	}
}

// creditWorkerLocked returns the room of answers that have been written to the caller.
func (c *call) creditWorkerLocked(cost int, b *wire.Batch) {
	if !c.leg.isOpen() {
		return
	}
	conn := c.leg.worker.conn
	note := c.answers.creditLocked(cost, conn)
	var id headID
	var scratch wire.Scratch
	c.leg.send(conn.Dialect().Credit(scratch[:], id.format(c.leg.id), note), false, b)
}
