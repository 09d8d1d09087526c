package core

import "github.com/alknet-go/alknet/internal/wire"

// heldOverhead is what a held item costs beyond its bytes.
const heldOverhead = 64

// flow is the flow control of a call that may stream. Room goes back to the
// worker only as output is written to the caller, so a caller that reads slowly
// slows its own producer, whether or not it knows about credit itself.
type flow struct {
	window  int  // the caller's, or zero if it gave none
	unpaid  int  // sent to the caller, and not yet credited by it
	queued  int  // received from the producer, and not yet written
	credits bool // the worker wants room returned

	held       []heldItem // waiting for the caller's credit
	concluded  bool       // the producer has ended; the end waits behind held
	conclusion *wire.Fault
}

type heldItem struct {
	frame []byte
	cost  int
}

func (f *flow) overruns(cost, limit int) bool {
	return f != nil && f.queued > 0 && f.queued+cost > limit
}

func (f *flow) fits(size int) bool {
	return f.window == 0 || f.unpaid == 0 || f.unpaid+size <= f.window
}

func (c *call) streamLocked(frame wire.Encoded, cost int, b *wire.Batch) {
	f := c.flow
	f.queued += cost
	if len(f.held) == 0 && f.fits(frame.Size()) {
		f.unpaid += frame.Size()
		c.link.SendTracked(b, frame, c, cost)
		return
	}
	f.held = append(f.held, heldItem{frame.Joined(), cost})
	c.caller.conn.Hold(frame.Size() + heldOverhead)
}

func (c *call) deferEndLocked(fault *wire.Fault) {
	c.flow.concluded, c.flow.conclusion = true, fault
	c.caller.conn.Hold(faultSize(fault))
}

func faultSize(fault *wire.Fault) int {
	if fault == nil {
		return 0
	}
	return len(fault.Code) + len(fault.Message) + len(fault.Details)
}

func (c *call) creditLocked(n int, b *wire.Batch) {
	f := c.flow
	if f == nil {
		return
	}
	f.unpaid = max(f.unpaid-n, 0)
	for len(f.held) > 0 && f.fits(len(f.held[0].frame)) {
		item := f.held[0]
		f.held[0] = heldItem{}
		f.held = f.held[1:]
		f.unpaid += len(item.frame)
		c.caller.conn.Hold(-len(item.frame) - heldOverhead)
		c.link.SendTracked(b, wire.Encoded{Body: item.frame}, c, item.cost)
	}
	if f.concluded && len(f.held) == 0 {
		c.concludeLocked(f.conclusion, b)
	}
}

// liftWindowLocked is for a caller that can send no more credit.
func (c *call) liftWindowLocked() {
	if c.flow != nil {
		c.flow.window = 0
		c.creditLocked(0, nil)
	}
}

func (c *call) dropHeldLocked() {
	if f := c.flow; f != nil {
		held := faultSize(f.conclusion)
		for _, item := range f.held {
			held += len(item.frame) + heldOverhead
		}
		c.caller.conn.Hold(-held)
		f.held, f.conclusion = nil, nil
	}
}

// Written implements wire.Receipt.
func (c *call) Written(cost int, b *wire.Batch) {
	c.caller.mu.Lock()
	defer c.caller.mu.Unlock()
	c.flow.queued -= cost
	if c.worker != nil && c.flow.credits {
		var id headID
		var scratch wire.Scratch
		c.workerLink.Send(b, c.worker.conn.Dialect().Credit(scratch[:], id.format(c.workerID), cost))
	}
}
