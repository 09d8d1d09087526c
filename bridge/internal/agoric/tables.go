package agoric

import (
	"container/list"
	"crypto/rand"
	"maps"
	"slices"
	"sync"

	"github.com/alknet-go/alknet/bridge/internal/fault"
	"github.com/alknet-go/alknet/callproto"
)

const (
	codeUnknownReference callproto.Code = "UNKNOWN_REFERENCE"

	maxPromises     = 1 << 16  // unresolved ones, and again resolved ones
	maxResolvedSize = 64 << 20 // bytes of resolved values
)

// references maps each identity's handles to slots. A handle is random, and is
// looked up only in the table of whoever presents it.
type references struct {
	limit int

	mu       sync.Mutex
	holdings map[string]holding
}

type holding struct {
	slots   map[string]slot
	handles map[slot]string
}

func (r *references) lookup(identity, handle string) (slot, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	found, ok := r.holdings[identity].slots[handle]
	if !ok {
		return found, callproto.Errorf(codeUnknownReference,
			"you hold no reference %.40q: it is another identity's, was released, or ended with an earlier connection to the vat", handle)
	}
	return found, nil
}

// checkRoom runs before a call is sent. A full table refuses calls and evicts
// nothing, because a reference may be the only way to something of value.
func (r *references) checkRoom(identity string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.holdings[identity].slots) >= r.limit {
		return fault.NotSent(callproto.CodeOverloaded, "you hold the limit of %d references: free some with /ref/release", r.limit)
	}
	return nil
}

// grant returns a handle for each slot; the same slot gives the same handle.
// Calls already sent may pass the limit, by as much as one message carries.
func (r *references) grant(identity string, slots []slot) ([]string, error) {
	if len(slots) == 0 {
		return nil, nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	held, ok := r.holdings[identity]
	if !ok {
		held = holding{map[string]slot{}, map[slot]string{}}
		r.holdings[identity] = held
	}
	handles := make([]string, len(slots))
	for i, granted := range slots {
		if held.handles[granted] == "" {
			if len(held.slots) >= r.limit+maxSlots {
				return nil, callproto.Errorf(callproto.CodeTooLarge, "the call ran, but its references do not fit your table: free some with /ref/release")
			}
			handle := "object-" + rand.Text()
			if granted.promise {
				handle = "promise-" + rand.Text()
			}
			held.handles[granted], held.slots[handle] = handle, granted
		}
		handles[i] = held.handles[granted]
	}
	return handles, nil
}

func (r *references) list(identity string) []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Sorted(maps.Keys(r.holdings[identity].slots))
}

// release forgets handles on our side. The protocol has no way to tell the vat.
func (r *references) release(identity string, handles []string) (released int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	held := r.holdings[identity]
	for _, handle := range handles {
		if dropped, ok := held.slots[handle]; ok {
			delete(held.slots, handle)
			delete(held.handles, dropped)
			released++
		}
	}
	if len(held.slots) == 0 {
		delete(r.holdings, identity)
	}
	return released
}

// promise is one that the vat decides.
type promise struct {
	slot slot
	done chan struct{}
	// resolution is set before done is closed, unless the promise was dropped unresolved.
	resolution *message
	place      *list.Element
}

// promises remembers what the vat owes and has answered. The protocol never
// retires a promise, so past the limits the oldest are forgotten.
type promises struct {
	mu                   sync.Mutex
	bySlot               map[slot]*promise
	unresolved, resolved list.List
	resolvedSize         int
}

func (p *promises) find(reference slot) *promise {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.bySlot[reference]
}

// expect starts to follow a promise, unless it is known.
func (p *promises) expect(reference slot) *promise {
	p.mu.Lock()
	defer p.mu.Unlock()
	if known := p.bySlot[reference]; known != nil {
		return known
	}
	if p.unresolved.Len() >= maxPromises {
		p.forgetLocked(p.unresolved.Front().Value.(*promise))
	}
	added := &promise{slot: reference, done: make(chan struct{})}
	added.place, p.bySlot[reference] = p.unresolved.PushBack(added), added
	return added
}

// resolve ignores a promise that is resolved already, or whose caller has gone.
func (p *promises) resolve(resolution message) {
	p.mu.Lock()
	defer p.mu.Unlock()
	known := p.bySlot[resolution.target]
	if known == nil || known.resolution != nil {
		return
	}
	p.unresolved.Remove(known.place)
	known.place, known.resolution = p.resolved.PushBack(known), &resolution
	p.resolvedSize += resolution.size()
	close(known.done)
	for p.resolved.Len() > maxPromises || p.resolvedSize > maxResolvedSize {
		p.forgetLocked(p.resolved.Front().Value.(*promise))
	}
}

func (p *promises) forget(known *promise) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.forgetLocked(known)
}

func (p *promises) forgetLocked(known *promise) {
	if p.bySlot[known.slot] != known {
		return
	}
	delete(p.bySlot, known.slot)
	if known.resolution == nil {
		p.unresolved.Remove(known.place)
		close(known.done)
		return
	}
	p.resolved.Remove(known.place)
	p.resolvedSize -= known.resolution.size()
}

// size is roughly the memory that m holds: its line, and the parsed slots.
func (m message) size() int { return len(m.body) + 40*len(m.slots) }
