package wire

import (
	"sync"
	"sync/atomic"

	"github.com/alknet-go/alknet/internal/wire/turn"
)

// Memory is counted at three levels. A Meter counts what one connection has
// caused, an Account adds up an identity's meters, and the Budget adds up all
// accounts.
//
// An account's share is a multiple of the room that is still free. One account
// can therefore use most of an idle budget, the largest account reaches its share
// first, and some room is always left for a newcomer.
const (
	holdFactor = 2 // for what is kept: two thirds of the budget at most
	readFactor = 4 // with half-received frames, so that a full account can still be heard
)

// Budget is the bound on the bytes that a set of connections may cause.
type Budget struct {
	limit     int64
	used      atomic.Int64
	shortages chan Shortage
	reserving sync.Mutex           // makes checking for room and taking it one step
	readers   turn.Lines[*Account] // of large frames
}

// Shortage asks the budget's owner to free memory. With an Account, that one has
// waited too long for so many bytes. Without, the budget may be over its limit.
type Shortage struct {
	Account *Account
	Bytes   int
}

// NewBudget returns a budget of limit bytes.
func NewBudget(limit int) *Budget {
	return &Budget{limit: int64(limit), shortages: make(chan Shortage, 1), readers: turn.Lines[*Account]{Width: turn.HalfTheCores()}}
}

// Used returns the bytes held now.
func (b *Budget) Used() int { return int(b.used.Load()) }

// Free returns the room that is left, which is negative when it is overdrawn.
func (b *Budget) Free() int { return int(b.limit - b.used.Load()) }

// Shortages must be read by the budget's owner. One that finds the channel full
// is dropped, and is reported again if it lasts.
func (b *Budget) Shortages() <-chan Shortage { return b.shortages }

func (b *Budget) report(shortage Shortage) {
	select {
	case b.shortages <- shortage:
	default:
	}
}

// Account is one identity's part of a Budget. Set Budget before first use.
type Account struct {
	Budget *Budget

	limit   atomic.Int64 // zero for a share of what is free
	used    atomic.Int64
	reading atomic.Int64 // the part of used that is in readers' buffers
}

// SetLimit gives the account a fixed limit in place of its share, or its share
// again if limit is zero.
func (a *Account) SetLimit(limit int) { a.limit.Store(int64(limit)) }

// Used returns all the bytes that are charged to the account.
func (a *Account) Used() int { return int(a.used.Load()) }

// Held returns the bytes that are kept for the account, without half-received frames.
func (a *Account) Held() int { return int(a.used.Load() - a.reading.Load()) }

// Share returns how many bytes may be kept for the account as things stand.
func (a *Account) Share() int {
	if limit := a.limit.Load(); limit > 0 {
		return int(limit)
	}
	return holdFactor * max(a.Budget.Free(), 0)
}

// MayHold reports whether n more bytes may be kept for the account.
func (a *Account) MayHold(n int) bool { return n <= a.Budget.Free() && a.Held()+n <= a.Share() }

// mayRead reports whether a reader, which has paid for so much already, may pay n
// more. An account at a fixed limit may still read one frame at a time, so that
// it can be told why it is refused.
func (a *Account) mayRead(paid, n int) bool {
	free, wanted := a.Budget.Free(), int(a.used.Load())+n
	if n > free {
		return false
	}
	if limit := int(a.limit.Load()); limit > 0 {
		const othersAtRest = 1 << 20 // idle readers hold a little too
		return wanted <= limit || int(a.reading.Load())-paid <= othersAtRest
	}
	return wanted <= readFactor*free
}

// Meter counts the bytes that one connection has caused for an account, wherever
// they wait. Without an Account it counts nothing.
type Meter struct {
	Account *Account
	used    atomic.Int64
}

// Used returns the bytes that are charged to the meter now.
func (m *Meter) Used() int { return int(m.used.Load()) }

// Charge counts n more bytes, or gives them back if n is negative. It refuses
// nothing: ask MayHold first.
func (m *Meter) Charge(n int) {
	if m.Account == nil {
		return
	}
	m.used.Add(int64(n))
	m.Account.used.Add(int64(n))
	if budget := m.Account.Budget; budget.used.Add(int64(n)) > budget.limit && n > 0 {
		budget.report(Shortage{})
	}
}

// TryCharge pays for something that is being built, and reports whether there was room.
// It stops short of the account's share, so that what was built can still be sent on.
func (m *Meter) TryCharge(n int) bool {
	budget := m.Account.Budget
	budget.reserving.Lock()
	defer budget.reserving.Unlock()
	a := m.Account
	if !a.MayHold(n) || (a.limit.Load() == 0 && a.Held()+n > budget.Free()-n) {
		return false
	}
	m.Charge(n)
	return true
}

// chargeReading is Charge for a reader's buffer.
func (m *Meter) chargeReading(n int) {
	if m.Account != nil {
		m.Account.reading.Add(int64(n))
		m.Charge(n)
	}
}

// reserve is chargeReading if the account has room, and reports whether it had.
func (m *Meter) reserve(paid, n int) bool {
	budget := m.Account.Budget
	budget.reserving.Lock()
	defer budget.reserving.Unlock()
	if !m.Account.mayRead(paid, n) {
		return false
	}
	m.chargeReading(n)
	return true
}
