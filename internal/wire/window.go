package wire

import (
	"sync"
	"time"
)

// Window is a sender's side of credit: it may have Size bytes on their way that
// the receiver has not yet credited, or one frame of any size. A Size of zero is
// no limit. Its owner guards it.
type Window struct {
	Size int
	// Ceiling, unless it is zero, is how much of a limited window the sender chooses to use.
	Ceiling int
	unpaid  int
}

// Spend takes room for a frame, and reports whether there was any.
func (w *Window) Spend(cost int) bool {
	size := w.Size
	if w.Ceiling > 0 {
		size = min(size, w.Ceiling)
	}
	if size > 0 && w.unpaid > 0 && w.unpaid+cost > size {
		return false
	}
	w.unpaid += cost
	return true
}

// Apply takes what the receiver has credited.
func (w *Window) Apply(note CreditNote) {
	w.unpaid = max(w.unpaid-note.Bytes, 0)
	if note.Window > 0 && w.Size > 0 {
		w.Size = note.Window
	}
}

// CreditNote is the payload of call.credit and call.input_credit.
type CreditNote struct {
	// Bytes is the room that is returned.
	Bytes int
	// Window, unless it is zero, is the window's size from now on.
	Window int
}

// BlockingWindow is a Window for senders that have a goroutine to wait on. It is
// safe for concurrent use, once Init has been called.
type BlockingWindow struct {
	mu       sync.Mutex
	window   Window
	credited chan struct{} // closed at the next note
}

// Init sets the size to begin with.
func (w *BlockingWindow) Init(size int) { w.window.Size = size }

// Spend waits for room. It reports false if either channel is closed first.
func (w *BlockingWindow) Spend(cost int, ended, interrupted <-chan struct{}) bool {
	for {
		w.mu.Lock()
		if w.window.Spend(cost) {
			w.mu.Unlock()
			return true
		}
		if w.credited == nil {
			w.credited = make(chan struct{})
		}
		credited := w.credited
		w.mu.Unlock()
		select {
		case <-credited:
		case <-ended:
			return false
		case <-interrupted:
			return false
		}
	}
}

// Await is Spend, but leaves the room for the next Spend to take.
func (w *BlockingWindow) Await(cost int, ended, interrupted <-chan struct{}) bool {
	if !w.Spend(cost, ended, interrupted) {
		return false
	}
	w.Apply(CreditNote{Bytes: cost})
	return true
}

// Apply takes what the receiver has credited, and wakes those who wait.
func (w *BlockingWindow) Apply(note CreditNote) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.window.Apply(note)
	if w.credited != nil {
		close(w.credited)
		w.credited = nil
	}
}

// Pace is a receiver's side of credit: it finds the window that keeps a link
// full. Its owner guards it.
type Pace struct {
	// Size is the sender's window now. While it is being used, it doubles up to
	// Usual, and on a long link up to Largest.
	Size, Usual, Largest int

	passed int
	since  time.Duration
}

// NewPace returns a Pace that begins at size, and stays well within a call's queue.
func NewPace(size, usual, queue int) Pace {
	const growth = 8
	return Pace{Size: size, Usual: usual, Largest: min(growth*usual, queue/2)}
}

// Credit returns the note for n bytes that have been passed on. The window is
// too small if half of it passes within one round trip. It grows only while the
// account, if there is one, has plenty of room.
func (p *Pace) Credit(n int, from *Conn, account *Account) CreditNote {
	p.passed += n
	if p.passed < p.Size/2 || p.Size >= p.Largest {
		return CreditNote{Bytes: n}
	}
	now, rtt := Now(), from.ShortestRTT()
	tooSmall := p.Size < p.Usual || p.since == 0 || now-p.since < rtt
	longLink := rtt > time.Millisecond
	p.passed, p.since = 0, now
	const plenty = 8
	if !tooSmall || (p.Size >= p.Usual && !longLink) || (account != nil && !account.MayHold(plenty*p.Size)) {
		return CreditNote{Bytes: n}
	}
	p.Size = min(2*p.Size, p.Largest)
	return CreditNote{Bytes: n, Window: p.Size}
}

// Narrow is Credit for a window that should be at most size for now.
func (p *Pace) Narrow(n, size int) CreditNote {
	if p.Size <= size {
		return CreditNote{Bytes: n}
	}
	p.Size, p.passed = size, 0
	return CreditNote{Bytes: n, Window: size}
}
