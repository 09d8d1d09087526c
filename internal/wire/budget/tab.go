package budget

import (
	"context"
	"slices"
	"sync"
	"time"
)

const (
	// callOverhead is what a call costs beside its input: a goroutine and a context.
	callOverhead = 8 << 10
	// LargeAnswer is the size from which an answer is counted until it is written.
	// Smaller ones are bounded by the connection's queue.
	LargeAnswer = 64 << 10
)

// TabKey finds a call's *Tab in its context.
type TabKey struct{}

// Tab is what one call has taken from a budget. Whoever runs the call provides it
// and closes it, and a registry opens it. One that is not open counts nothing.
type Tab struct {
	// Open sets these, before the handler starts.
	budget   *Budget
	identity string
	call     Share

	answer int // the part of call that is for an answer; owned by whoever runs the call

	mu     sync.Mutex
	shares []*Share
	closed bool
}

// TabOf returns the tab of the call that ctx belongs to, or nil.
func TabOf(ctx context.Context) *Tab {
	tab, _ := ctx.Value(TabKey{}).(*Tab)
	return tab
}

// Open charges a call and its input to an identity. It does not wait, since the
// input is in memory already.
func (t *Tab) Open(b *Budget, identity string, input int) *Shortage {
	if t == nil || t.budget != nil {
		return nil
	}
	p := b.calls
	c := claim{share: &t.call, wanted: amounts{memory: callOverhead + input}}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.openLocked(&t.call, identity)
	if _, granted := p.takeLocked(&c); !granted {
		return p.refuseLocked(&c)
	}
	t.budget, t.identity = b, identity
	return nil
}

// Hold takes a share that lasts until it is released, even after Close.
func (t *Tab) Hold(ctx context.Context, cost Cost) (*Share, error) {
	if t == nil || t.budget == nil {
		return nil, nil
	}
	return t.take(ctx, t.budget.lasting, cost)
}

// Work takes a share that Close releases.
func (t *Tab) Work(ctx context.Context, cost Cost) (*Share, error) {
	if t == nil || t.budget == nil {
		return nil, nil
	}
	return t.take(ctx, t.budget.work, cost)
}

// Turn waits until the identity keeps fewer than half the cores busy with steps such as
// decoding a large input, or starting a command. It lasts until leave is called.
func (t *Tab) Turn(ctx context.Context) (leave func(), err error) {
	if t == nil || t.budget == nil {
		return func() {}, nil
	}
	return t.budget.steps.Enter(ctx, t.identity)
}

// Step is Turn for work that may block. The turn lasts until end is called, or for 5 ms.
func (t *Tab) Step(ctx context.Context) (end func()) {
	if t == nil || t.budget == nil {
		return func() {}
	}
	end, err := t.budget.steps.EnterFor(ctx, t.identity, 5*time.Millisecond)
	if err != nil { // the work will find that for itself
		return func() {}
	}
	return end
}

func (t *Tab) take(ctx context.Context, p *Pool, cost Cost) (*Share, error) {
	share, err := p.Take(ctx, t.identity, cost)
	if err != nil {
		return nil, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return share, nil
	}
	if len(t.shares) == cap(t.shares) { // a long call may take and release many
		t.shares = slices.DeleteFunc(t.shares, func(s *Share) bool {
			_, open := s.memory()
			return !open
		})
	}
	t.shares = append(t.shares, share)
	return share, nil
}

// Answering counts an answer of that size, in place of the one before, as far as
// the call's shares do not cover it. The answer exists already, so it is never
// refused: its identity's next calls are, and nobody else's.
func (t *Tab) Answering(size int) {
	if t.budget == nil || size < LargeAnswer && t.answer == 0 {
		return
	}
	t.mu.Lock()
	for _, share := range t.shares {
		covered, _ := share.memory()
		size -= covered
	}
	t.mu.Unlock()
	size = max(size, 0)
	p := t.budget.calls
	p.mu.Lock()
	defer p.mu.Unlock()
	p.chargeLocked(&t.call, beyond, amounts{memory: size - t.answer})
	t.answer = size
}

// Close gives back what ends with the call.
func (t *Tab) Close() {
	if t.budget == nil {
		return
	}
	t.mu.Lock()
	shares := t.shares
	t.shares, t.closed = nil, true
	t.mu.Unlock()
	for _, share := range shares {
		if share.pool == t.budget.work {
			share.Release()
		}
	}
	t.call.Release()
}
