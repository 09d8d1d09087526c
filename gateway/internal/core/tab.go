package core

import (
	"context"
	"sync"
	"time"

	"github.com/alknet-go/alknet/acl"
)

// Tab is the memory that one request or call holds on its identity's account at the
// head. A nil Tab is for a gateway in the caller's own process, and limits nothing.
type Tab struct {
	guard  *Guard
	policy *acl.Policy

	mu       sync.Mutex
	releases []func()
	spare    int // paid for, and not yet used
}

// NewTab returns an empty tab, which must be closed.
func (g *Guard) NewTab(policy *acl.Policy) *Tab { return &Tab{guard: g, policy: policy} }

// Hold pays for so many bytes until the tab is closed, or says why there is no room.
func (t *Tab) Hold(bytes int) error {
	const step = 16 << 10 // so that many small things do not each go to the head
	if t == nil {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if missing := bytes - t.spare; missing > 0 {
		release, err := t.guard.Hold(t.policy, max(missing, step))
		if err != nil {
			return err
		}
		t.releases = append(t.releases, release)
		t.spare += max(missing, step)
	}
	t.spare -= bytes
	return nil
}

// Close gives back all that the tab holds.
func (t *Tab) Close() {
	if t == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, release := range t.releases {
		release()
	}
	t.releases, t.spare = nil, 0
}

// Pace is InTurn for a large message that a library is about to decode or encode. The
// library does not say when it has finished, so the turn lasts until the tab is closed,
// or for as long as such work usually takes.
func (t *Tab) Pace(ctx context.Context, bytes int) error {
	const large, eachByte = 256 << 10, 60 * time.Nanosecond
	if t == nil || bytes < large {
		return nil
	}
	leave, err := t.takeTurn(ctx)
	if err != nil {
		return err
	}
	leave = sync.OnceFunc(leave)
	time.AfterFunc(time.Duration(bytes)*eachByte, leave)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.releases = append(t.releases, leave)
	return nil
}

// Step waits for the identity's turn at a short piece of work that may block, such as
// a write. The turn lasts until end is called, or for 2 ms, so a stalled
// client holds up nobody for longer.
func (t *Tab) Step(ctx context.Context) (end func()) {
	if t == nil {
		return func() {}
	}
	end, err := t.guard.steps.EnterFor(ctx, t.policy.Identity().ID, 2*time.Millisecond)
	if err != nil { // the work will find that for itself
		return func() {}
	}
	return end
}

// InTurn runs heavy work once the identity has no other running in the gateways, so
// that it cannot take all the cores. The work must not wait for an HTTP client.
func (t *Tab) InTurn(ctx context.Context, work func() error) error {
	if t == nil {
		return work()
	}
	leave, err := t.takeTurn(ctx)
	if err != nil {
		return err
	}
	defer leave()
	return work()
}

func (t *Tab) takeTurn(ctx context.Context) (leave func(), err error) {
	id := t.policy.Identity().ID
	ctx, cancel := context.WithTimeout(ctx, t.guard.Limits.CallTimeout)
	defer cancel()
	if leave, err = t.guard.heavyWork.Enter(ctx, id); err != nil {
		return nil, Overloaded("too many of " + id + "'s tool lists, OpenAPI documents and large messages are waiting for their turn: ask for fewer at once")
	}
	return leave, nil
}
