package core

import "github.com/alknet-go/alknet/internal/wire"

const (
	// heldOverhead is what a held item costs beyond its bytes.
	heldOverhead = 64
	// bulkItem is the size from which raw bytes are taken for part of a transfer.
	bulkItem = 4 << 10
)

// flow carries the items of one direction of a call: its answers, or its streamed
// input. Room goes back to the sender only as items are written to the receiver, so
// a receiver that reads slowly slows its own sender, whether or not it knows about
// credit itself. A flow is guarded by its call's lock.
type flow struct {
	call *call

	// Towards the receiver.
	link   *wire.Link
	window wire.Window         // the receiver's
	held   wire.FIFO[heldItem] // those that wait for its credit
	bulk   bool                // small calls may pass what is on its way

	// From the sender.
	queued int // the cost of the items that have come and are not yet written
	// creditSender returns room. It is nil if the sender uses no credit.
	creditSender func(c *call, cost int, b *wire.Batch)
	pace         wire.Pace
	crowd        crowd

	ended   bool        // the sender has finished
	end     *wire.Fault // how, or nil if well
	endSent bool
}

type heldItem struct {
	frame []byte
	cost  int
}

// roomFor says whether a frame may wait for a link. f is nil if it is part of no flow.
func (c *call) roomFor(f *flow, link *wire.Link, size, cost int) shortage {
	limits := &c.caller.router.limits
	if f != nil && f.queued > 0 && f.queued+cost > limits.MaxCallQueue {
		return queueIsFull
	}
	return c.payer.roomOn(link, size, limits.MaxConnectionQueue)
}

// pass sends an item on, or holds it until the receiver has room. cost is what it
// took of the sender's window.
func (f *flow) pass(frame *wire.Encoded, raw bool, cost int, b *wire.Batch) {
	// An item must not overtake an earlier one, so bulk lasts until all are written.
	f.bulk = (f.bulk && f.queued > 0) || (raw && cost >= bulkItem)
	f.queued += cost
	if f.held.Len() == 0 && f.window.Spend(frame.Size()) {
		f.deliver(frame, cost, b)
		return
	}
	f.held.Push(heldItem{frame.Joined(), cost})
	f.link.Hold(f.call.payer.meter, frame.Size()+heldOverhead)
}

func (f *flow) deliver(frame *wire.Encoded, cost int, b *wire.Batch) {
	f.link.Deliver(b, *frame, wire.Delivery{Payer: f.call.payer.meter, Bulk: f.bulk, Receipt: f, Cost: cost})
}

func (f *flow) takeHeld() heldItem {
	item := f.held.Pop()
	f.link.Hold(f.call.payer.meter, -len(item.frame)-heldOverhead)
	return item
}

// endLater notes an end that must wait behind the held items.
func (f *flow) endLater(fault *wire.Fault) {
	f.ended, f.end = true, fault
	f.link.Hold(f.call.payer.meter, faultSize(fault))
}

// credit takes room that the receiver has returned, and sends what now fits. It
// reports true once, when it is the turn of the end that endLater noted.
func (f *flow) credit(note wire.CreditNote, b *wire.Batch) bool {
	f.window.Apply(note)
	for f.held.Len() > 0 && f.window.Spend(len(f.held.Items()[0].frame)) {
		item := f.takeHeld()
		f.deliver(&wire.Encoded{Body: item.frame}, item.cost, b)
	}
	due := f.ended && !f.endSent && f.held.Len() == 0
	f.endSent = f.endSent || due
	return due
}

// drop frees what is held, for good. f may be nil.
func (f *flow) drop() {
	if f == nil {
		return
	}
	for f.held.Len() > 0 {
		f.takeHeld()
	}
	f.link.Hold(f.call.payer.meter, -faultSize(f.end))
	f.ended, f.end, f.endSent = true, nil, true
}

// Written implements wire.Receipt. It runs on the receiver's writer.
func (f *flow) Written(cost int, b *wire.Batch) {
	f.call.caller.mu.Lock()
	defer f.call.caller.mu.Unlock()
	f.queued -= cost
	if f.creditSender != nil {
		f.creditSender(f.call, cost, b)
	}
}
