package wire

import (
	"iter"
	"maps"
	"sync"
	"time"
)

// PendingMap finds the requests that wait for an answer by their ids, and sweeps
// out those whose time is up, with one timer for them all. It is the core of
// callproto.PendingRequestMap, and of the router's tables of calls.
//
// It has no lock of its own, so that its owner can guard the map and the requests
// with one. Every method needs that lock held.
type PendingMap[ID comparable, Request any] struct {
	// Guard is the owner's lock, which the sweeper takes. It and Check are needed
	// only if Watch is used.
	Guard sync.Locker
	// Check deals with a request whose time is up, and may remove any. For one that
	// has time left, it returns when to check again. Zero means never.
	Check func(r Request, now time.Duration) (due time.Duration)

	entries   map[ID]Request
	sweeper   *time.Timer
	nextSweep time.Duration // zero while none is planned
}

// Add enters a request, in place of any with that id.
func (m *PendingMap[ID, Request]) Add(id ID, r Request) {
	if m.entries == nil {
		m.entries = map[ID]Request{}
	}
	m.entries[id] = r
}

// Get returns the request with that id, or the zero Request.
func (m *PendingMap[ID, Request]) Get(id ID) Request { return m.entries[id] }

// Find is Get for an id that still lies in a frame. It does not allocate.
func Find[Request any](m *PendingMap[string, Request], id []byte) Request {
	return m.entries[string(id)]
}

// Remove forgets a request.
func (m *PendingMap[ID, Request]) Remove(id ID) { delete(m.entries, id) }

// Len returns how many requests wait.
func (m *PendingMap[ID, Request]) Len() int { return len(m.entries) }

// All yields every request. They may be removed meanwhile.
func (m *PendingMap[ID, Request]) All() iter.Seq[Request] { return maps.Values(m.entries) }

// Watch sees to it that the requests are checked at a time by [Now], or just
// after. A due of zero asks for nothing.
func (m *PendingMap[ID, Request]) Watch(due time.Duration) {
	// A sweep visits every request, so a larger map is swept less often.
	spacing := time.Millisecond + time.Duration(len(m.entries))*time.Microsecond
	if due == 0 || (m.nextSweep != 0 && m.nextSweep <= due+spacing) {
		return
	}
	m.nextSweep = due
	wait := max(due-Now(), spacing)
	if m.sweeper == nil {
		m.sweeper = time.AfterFunc(wait, m.sweep)
	} else {
		m.sweeper.Reset(wait)
	}
}

// StopSweeping frees the timer.
func (m *PendingMap[ID, Request]) StopSweeping() {
	if m.sweeper != nil {
		m.sweeper.Stop()
	}
}

func (m *PendingMap[ID, Request]) sweep() {
	m.Guard.Lock()
	defer m.Guard.Unlock()
	m.nextSweep = 0
	now := Now()
	var earliest time.Duration
	for _, r := range m.entries {
		if due := m.Check(r, now); due != 0 && (earliest == 0 || due < earliest) {
			earliest = due
		}
	}
	m.Watch(earliest)
}
