package core

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"weak"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
)

// callSize is roughly what the head keeps for a call, without its frames.
const callSize = 512

// account is what one identity uses of the head, over all of its connections.
type account struct {
	id         string
	memory     wire.Account
	limits     atomic.Pointer[acl.Limits] // the identity's own; a zero field is the default
	usualCalls int                        // the default for Limits.Calls

	catalog       wire.Meter // the operations that it was the first to register
	calls         atomic.Int64
	subscriptions atomic.Int64
	audience      audience
	connections   int // guarded by Router.mu
	operations    int // guarded by table.mu

	mu       sync.Mutex
	tokens   float64 // calls that its rate allows now
	refilled time.Duration
}

func newAccount(id string, budget *wire.Budget, usualCalls int) *account {
	a := &account{id: id, memory: wire.Account{Budget: budget}, usualCalls: usualCalls}
	a.catalog.Account = &a.memory
	a.audience.mail.account, a.audience.mail.meter.Account = a, &a.memory
	a.limits.Store(new(acl.Limits))
	return a
}

// accounts finds an identity's account for as long as anything refers to it, be
// that a connection, a call or a queued frame. Reconnecting thus frees nothing.
type accounts struct {
	mu   sync.Mutex
	byID map[string]weak.Pointer[account]
}

func (r *Router) accountOf(id string) *account {
	all := &r.accounts
	all.mu.Lock()
	defer all.mu.Unlock()
	if a := all.byID[id].Value(); a != nil {
		return a
	}
	if all.byID == nil {
		all.byID = map[string]weak.Pointer[account]{}
	}
	// By default, an identity's calls may take a quarter of the head's memory.
	a := newAccount(id, r.budget, max(r.limits.MaxTotalQueue/4/callSize, 1))
	all.byID[id] = weak.Make(a)
	runtime.AddCleanup(a, all.tidy, id)
	return a
}

func (all *accounts) tidy(id string) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.byID[id].Value() == nil {
		delete(all.byID, id)
	}
}

func (a *account) setLimits(policy *acl.Policy) {
	limits := policy.Identity().Limits
	a.limits.Store(&limits)
	a.memory.SetLimit(limits.Bytes)
}

// forgetLimits is for an account whose last connection has gone. Calls from other
// heads may go on using it, and nothing would tell it that its limits have changed.
func (a *account) forgetLimits() {
	a.limits.Store(new(acl.Limits))
	a.memory.SetLimit(0)
}

// atLimit describes a refusal for a limit that an identity's file can set under that key.
func (a *account) atLimit(limit any, what, key string) *wire.Fault {
	return retryable(callproto.CodeOverloaded, "%s has its limit of %v %s: try again later, or raise limits.%s for that identity", a.id, limit, what, key)
}

func (a *account) overShare(size int) *wire.Fault {
	if limit := a.limits.Load().Bytes; limit > 0 && a.memory.Held()+size > limit {
		return a.atLimit(limit, "bytes in the head's memory", "bytes")
	}
	return retryable(callproto.CodeOverloaded,
		"%s holds %d bytes of the head's memory, and its share of max_total_queue has no room for %d more: send less at once, and read what is sent",
		a.id, a.memory.Held(), size)
}

// mayConnect is for a head that has so many connections of the most that it takes.
// Without a limit of its own, an identity must leave others a sixteenth of what it has.
func (a *account) mayConnect(open, most int) *wire.Fault {
	const shareFactor = 16
	switch limit := a.limits.Load().Connections; {
	case open >= most:
		return retryable(callproto.CodeOverloaded, "the head has its limit of %d connections: try again later", most)
	case limit > 0 && a.connections >= limit:
		return a.atLimit(limit, "connections", "connections")
	case limit == 0 && a.connections > shareFactor*(most-open):
		return retryable(callproto.CodeOverloaded,
			"%s has %d connections, which is its share of the head's max_connections of %d: try again later", a.id, a.connections, most)
	}
	return nil
}

// take counts one more of something, unless that would pass a positive limit.
func take(count *atomic.Int64, limit int) bool {
	if count.Add(1) > int64(limit) && limit > 0 {
		count.Add(-1)
		return false
	}
	return true
}

// startCall counts a call as in flight. Its end subtracts it from calls.
func (a *account) startCall() *wire.Fault {
	limit := a.limits.Load().Calls
	if limit == 0 {
		limit = a.usualCalls
	}
	if !take(&a.calls, limit) {
		return a.atLimit(limit, "calls in flight", "calls")
	}
	return nil
}

// keepRate allows a second's worth of calls at once, and then one for each token
// that time adds.
func (a *account) keepRate(now time.Duration) *wire.Fault {
	rate := a.limits.Load().Rate
	if rate == 0 {
		return nil
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	burst := max(rate, 1)
	if a.refilled == 0 {
		a.tokens, a.refilled = burst, now
	} else if now > a.refilled {
		a.tokens, a.refilled = min(a.tokens+rate*(now-a.refilled).Seconds(), burst), now
	}
	if a.tokens < 1 {
		return a.atLimit(rate, "calls a second", "rate")
	}
	a.tokens--
	return nil
}

// payer is an account as one connection charges it. A guest has one, and a trunk
// one for each caller on the other head.
type payer struct {
	account *account
	meter   *wire.Meter

	// Guarded by the connection's caller.mu.
	calls   int // in the connection's table
	charged int // of those
}

// Calls are charged to memory in steps, so that most touch nothing that all
// connections share.
const chargeStep = 32

func (p *payer) addCallLocked() *wire.Fault {
	if p.calls >= p.charged+2*chargeStep {
		if !p.account.memory.MayHold(chargeStep * callSize) {
			return p.account.overShare(chargeStep * callSize)
		}
		p.charged += chargeStep
		p.meter.Charge(chargeStep * callSize)
	}
	refusal := p.account.startCall()
	if refusal == nil {
		p.calls++
	}
	return refusal
}

func (p *payer) removeCallLocked() {
	p.calls--
	if p.calls < p.charged {
		p.charged -= chargeStep
		p.meter.Charge(-chargeStep * callSize)
	}
}

// shortage says why a frame cannot be queued.
type shortage uint8

const (
	noShortage  shortage = iota
	queueIsFull          // the receiver has too much of this payer's unread
	shareIsUsed          // the payer holds all that it may of the head's memory
)

// roomOn says whether a frame may wait for a link at the payer's cost. Large frames
// leave a reserve for small ones, and a connection that holds little can always
// send a small one.
func (p *payer) roomOn(link *wire.Link, size, queueLimit int) shortage {
	const little = 512 << 10
	small := size <= wire.SmallFrame
	if !small {
		queueLimit -= queueLimit / 8
	}
	if queued := link.QueuedFor(p.meter); queued > 0 && queued+size > queueLimit {
		return queueIsFull
	}
	if (small && p.meter.Used() <= little) || p.account.memory.MayHold(size) {
		return noShortage
	}
	return shareIsUsed
}
