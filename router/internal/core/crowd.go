package core

import (
	"time"

	"github.com/alknet-go/alknet/internal/wire"
)

// Lanes let a small call pass what waits in the head, but not what is already in
// sockets. So while a nearby worker has other calls, a transfer keeps less on its
// way. A distant one keeps its window, which it needs to fill the link.
const (
	crowdedWindow = 160 << 10
	crowdedFor    = time.Second
	nearby        = 2 * time.Millisecond
)

// crowd is what a flow has seen of its worker's other calls.
type crowd struct {
	lastID uint64 // the worker's, when the flow last looked
	until  time.Duration
}

// isCrowdedLocked is for a flow whose call's leg is open.
func (f *flow) isCrowdedLocked() bool {
	if !f.bulk {
		return false
	}
	w, now := f.call.leg.worker, wire.Now()
	w.mu.Lock()
	lastID := w.lastID
	w.mu.Unlock()
	if f.crowd.lastID != 0 && f.crowd.lastID != lastID && isNearby(w.conn) && isNearby(f.call.caller.conn) {
		f.crowd.until = now + crowdedFor
	}
	f.crowd.lastID = lastID
	return f.crowd.until != 0 && now < f.crowd.until
}

func isNearby(conn *wire.Conn) bool {
	rtt := conn.ShortestRTT()
	return rtt > 0 && rtt <= nearby
}

// creditLocked returns the room of written items to their sender, with any change to its window.
func (f *flow) creditLocked(cost int, sender *wire.Conn) wire.CreditNote {
	if f.pace.Largest > 0 && f.isCrowdedLocked() {
		return f.pace.Narrow(cost, crowdedWindow)
	}
	return f.pace.Credit(cost, sender, &f.call.payer.account.memory)
}
