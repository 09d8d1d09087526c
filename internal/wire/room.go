package wire

import "context"

// This file is for senders that have a goroutine to wait on.

// waiter names a line of senders that wait for the same thing.
type waiter struct {
	payer *Meter
	limit int
}

// WaitRoom blocks while a live link has more than limit bytes of a payer's queued.
// Only the first of those who wait looks again after each write.
//
// Senders with a higher limit could keep the queue above this one for ever. So the
// limit is raised once so much has been written that it should have been this one's turn.
func (l *Link) WaitRoom(ctx context.Context, payer *Meter, limit int) error {
	if l.mostQueuedFor(payer) <= limit {
		return nil
	}
	leave, err := l.waiters.Enter(ctx, waiter{payer, limit})
	if err != nil {
		return err
	}
	defer leave()
	const overtaken = 8 << 20
	since := int64(-1)
	return l.waitUntil(ctx, func() bool {
		if since < 0 {
			since = l.gone
		}
		queued := l.queuedForLocked(payer)
		return queued <= limit || (queued <= overtaken && l.gone-since > overtaken)
	})
}

// mostQueuedFor needs no lock, but counts all of the connection's links.
func (l *Link) mostQueuedFor(payer *Meter) int {
	if payer == &l.conn.meter {
		return l.conn.Queued()
	}
	return payer.Used()
}

func (l *Link) queuedForLocked(payer *Meter) int {
	switch {
	case payer == &l.conn.meter:
		return min(l.conn.Queued(), l.backlog)
	case l.turns == nil || l.turns.lanes[payer.Account] == nil:
		return 0
	}
	return l.turns.lanes[payer.Account].bytes()
}

// waitUntil asks, with l.mu held, after each write. A link that has ended is not waited for.
func (l *Link) waitUntil(ctx context.Context, done func() bool) error {
	for {
		l.mu.Lock()
		if l.dead || done() {
			l.mu.Unlock()
			return nil
		}
		if l.room == nil {
			l.room = make(chan struct{})
		}
		room := l.room
		l.mu.Unlock()
		select {
		case <-room:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (l *Link) wakeLocked() {
	if l.room != nil {
		close(l.room)
		l.room = nil
	}
}

// DeliverAndWait is Deliver, and blocks until the frame has been written or dropped.
// A large body may be spared a copy if it is also given apart. Passing e.Body itself would
// move every envelope from the stack to the heap.
func (l *Link) DeliverAndWait(e Encoded, body []byte, payer *Meter) {
	l.mu.Lock()
	var freed chan struct{}
	borrowed := l.borrowLocked(&e, body, payer)
	if borrowed == nil {
		freed = l.deliverLocked(nil, &e, body, &Delivery{Payer: payer}).whenFreed()
	}
	l.mu.Unlock()
	if borrowed != nil {
		freed = borrowed.settle()
	}
	if freed != nil {
		<-freed
	}
}
