package core

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
)

// Nearly all memory is refused before it is spent. What is left is closing
// connections, in two cases: many small things that cannot be refused have
// overdrawn the budget, or an identity has waited a while for room that larger
// ones hold.

// Hold charges an identity for memory outside the router, until release is called.
func (r *Router) Hold(policy *acl.Policy, bytes int) (release func(), err error) {
	a := r.accountOf(policy.Identity().ID)
	r.mu.Lock()
	if a.connections == 0 { // otherwise they keep its limits up to date, and this policy may be older
		a.setLimits(policy)
	}
	r.mu.Unlock()
	meter := &wire.Meter{Account: &a.memory}
	if !meter.TryCharge(max(bytes, 0)) {
		return nil, callproto.AsError(a.overShare(bytes))
	}
	return sync.OnceFunc(func() { meter.Charge(-meter.Used()) }), nil
}

// keepToBudget runs for as long as the router.
func (r *Router) keepToBudget() {
	const settling = 50 * time.Millisecond // a frame is counted twice while it is copied
	for {
		var shortage wire.Shortage
		select {
		case <-r.life.Done():
			return
		case shortage = <-r.budget.Shortages():
		}
		if shortage.Account == nil && r.budget.Free() >= 0 {
			continue
		}
		select {
		case <-r.life.Done():
			return
		case <-time.After(settling):
		}
		r.freeMemory(shortage)
	}
}

// holder is a connection that could be closed, as it was when the choice was made.
type holder struct {
	session *Session
	account *wire.Account
	bytes   int
	weight  float64
}

// freeMemory closes the connections of whichever identity holds the most. It begins
// with those that hold the most and have been silent the longest, so a peer that is
// making progress outlives one that is only taking up room.
func (r *Router) freeMemory(shortage wire.Shortage) {
	holders, totals := r.holders(shortage.Account != nil)
	if shortage.Account != nil { // what it holds through the gateways counts against it too
		totals[shortage.Account] = shortage.Account.Used()
	}
	// The waiting identity needs its share to cover the frame, which takes that much free.
	missing := shortage.Bytes + totals[shortage.Account] - r.budget.Free()
	if shortage.Account != nil {
		missing = min(missing, shortage.Bytes)
	}
	var evicted []*Session
	for _, h := range holders {
		if missing <= 0 || (shortage.Account != nil && totals[h.account] <= totals[shortage.Account]+shortage.Bytes) {
			break
		}
		missing -= h.bytes
		s := h.session
		r.logger.Warn("closing a connection to free memory", "identity", s.identity(), "remote", s.remote, "bytes", h.bytes)
		s.conn.Evict(retryable(callproto.CodeOverloaded,
			"the head is short of memory, %s holds the most, and this connection held %d bytes: send less at once, and read what is sent", s.identity(), h.bytes))
		evicted = append(evicted, s)
	}
	for _, s := range evicted {
		<-s.conn.Done()
	}
}

// holders returns those of the largest account first, and what each account's hold
// together. With spareWorkers, it leaves out workers that are being heard from:
// their memory is answers that others have asked for, and will soon be passed on.
func (r *Router) holders(spareWorkers bool) (holders []holder, totals map[*wire.Account]int) {
	totals = map[*wire.Account]int{}
	for _, s := range r.snapshot() {
		meter, silence := s.conn.Meter(), s.conn.Silence()
		h := holder{session: s, account: meter.Account, bytes: meter.Used()}
		if !s.terms.evictable || h.bytes == 0 {
			continue
		}
		totals[h.account] += h.bytes
		h.weight = float64(h.bytes) * (1 + 10*silence.Seconds())
		if !spareWorkers || silence > time.Second || s.worker.gauge.calls.Load() == 0 {
			holders = append(holders, h)
		}
	}
	slices.SortFunc(holders, func(a, b holder) int {
		return cmp.Or(cmp.Compare(totals[b.account], totals[a.account]), cmp.Compare(b.weight, a.weight))
	})
	return holders, totals
}
