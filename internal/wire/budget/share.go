package budget

import (
	"context"
	"fmt"
	"slices"
	"time"
)

// maxWait is how long a call waits for room that may never come, before it is refused.
const maxWait = 30 * time.Second

// Share is a part of a pool that one identity holds. It is safe for concurrent
// use. A nil Share belongs to no pool, and is granted everything.
type Share struct {
	pool    *Pool
	account *account // nil once released
	held    [places]amounts
	// task and busy say whether the account counts the share as one of those.
	task, busy bool
	waiting    []*request
}

// Take waits for an identity's turn, and returns a share that it must release. It
// fails with a [*Shortage] if the turn does not come in good time.
func (p *Pool) Take(ctx context.Context, identity string, cost Cost) (*Share, error) {
	s := new(Share)
	c := claim{share: s, wanted: p.amountsOf(cost), busy: cost.Busy}
	p.mu.Lock()
	p.openLocked(s, identity)
	if cost == (Cost{}) || p.takeInTurnLocked(&c) {
		p.mu.Unlock()
		return s, nil
	}
	if s.account.waiting >= maxWaiting {
		defer p.mu.Unlock()
		return nil, p.refuseLocked(&c)
	}
	r := p.enqueueLocked(c)
	p.mu.Unlock()

	timer := time.NewTimer(p.patience(ctx))
	defer timer.Stop()
	select {
	case <-r.done:
		return s, nil
	case <-ctx.Done():
		s.Release()
		return nil, ctx.Err()
	case <-timer.C:
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if r.element == nil { // granted at the last moment
		return s, nil
	}
	shortage := p.shortageLocked(&c)
	s.releaseLocked()
	return nil, shortage
}

// patience ends before the call's time does. A caller must hear that its call did
// not run, where a timeout would leave that unknown.
func (p *Pool) patience(ctx context.Context) time.Duration {
	deadline, limited := ctx.Deadline()
	if !limited {
		return maxWait
	}
	most := time.Until(deadline) / 4 * 3
	if p.drains {
		return most
	}
	return min(most, maxWait)
}

// Grow waits until the share can be larger by cost, or ctx ends.
func (s *Share) Grow(ctx context.Context, cost Cost) error {
	if s == nil || cost == (Cost{}) {
		return nil
	}
	p := s.pool
	c := claim{share: s, wanted: p.amountsOf(cost), busy: cost.Busy, mode: growing}
	p.mu.Lock()
	if s.account == nil || p.takeInTurnLocked(&c) {
		p.mu.Unlock()
		return nil
	}
	r := p.enqueueLocked(c)
	p.mu.Unlock()

	select {
	case <-r.done:
		return nil
	case <-ctx.Done():
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if r.element != nil {
		p.dequeueLocked(r)
		p.serveLocked()
	}
	return ctx.Err()
}

// TryGrow makes the share larger by cost if there is room now.
func (s *Share) TryGrow(cost Cost) *Shortage {
	if s == nil {
		return nil
	}
	c := claim{share: s, wanted: s.pool.amountsOf(cost), busy: cost.Busy, mode: optional}
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	if s.account == nil {
		return nil
	}
	if _, granted := s.pool.takeLocked(&c); granted {
		return nil
	}
	return s.pool.shortageLocked(&c)
}

// Shrink gives cost back, or as much of it as the share holds.
func (s *Share) Shrink(cost Cost) {
	if s == nil {
		return
	}
	p := s.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if s.account == nil {
		return
	}
	rest := p.amountsOf(cost)
	for _, at := range []place{beyond, reserve, main} {
		var change amounts
		for kind := range rest {
			change[kind] = -min(rest[kind], s.held[at][kind])
		}
		p.chargeLocked(s, at, change)
		rest.add(change, 1)
	}
	if p.outsider == s && s.held[beyond] == (amounts{}) {
		p.outsider = nil
	}
	p.serveLocked()
}

// Release gives the share back. From then on it takes nothing, whatever is asked.
func (s *Share) Release() {
	if s != nil {
		s.pool.mu.Lock()
		s.releaseLocked()
		s.pool.mu.Unlock()
	}
}

func (s *Share) releaseLocked() {
	for len(s.waiting) > 0 {
		s.pool.dequeueLocked(s.waiting[0])
	}
	if s.account != nil {
		s.pool.closeLocked(s)
	}
}

func (s *Share) forgetLocked(r *request) {
	s.waiting = slices.DeleteFunc(s.waiting, func(other *request) bool { return other == r })
}

// memory returns the bytes that the share holds, and whether it is still open.
func (s *Share) memory() (bytes int, open bool) {
	s.pool.mu.Lock()
	defer s.pool.mu.Unlock()
	if s.account == nil {
		return 0, false
	}
	for _, held := range s.held {
		bytes += held[memory]
	}
	return bytes, true
}

// Shortage says what a pool lacks.
type Shortage struct {
	// Limit names it.
	Limit   string
	message string
}

func (s *Shortage) Error() string { return s.message }

func (p *Pool) refuseLocked(c *claim) *Shortage {
	shortage := p.shortageLocked(c)
	c.share.releaseLocked()
	return shortage
}

func (p *Pool) shortageLocked(c *claim) *Shortage {
	a := c.share.account
	_, lacking, fits := p.findLocked(c)
	if fits { // so it is the first in its queue that does not
		_, lacking, _ = p.findLocked(&a.queues[p.classOf(c)].Front().Value.(*request).claim)
	}
	switch lacking {
	case tooManyTasks:
		return &Shortage{"tasks", fmt.Sprintf("the worker does %d tasks at a time for one identity, and %d of yours wait", p.maxTasks, a.waiting)}
	case tooManyBusy:
		return &Shortage{"cores", fmt.Sprintf("the worker keeps %d cores busy at most for one identity, and %d of your calls wait", p.maxBusy, a.waiting)}
	}
	own, all := 0, 0
	for at := range places {
		own += a.held[at][lacking]
		all += p.used[at][lacking]
	}
	show := func(n int) string { return fmt.Sprint(n) }
	if lacking == memory {
		show = func(n int) string { return fmt.Sprintf("%.4g MiB", float64(n)/(1<<20)) }
	}
	resource := p.resources[lacking]
	return &Shortage{resource.Name, fmt.Sprintf(
		"the worker's budget of %s for %s is %s, and some is kept for other identities; you hold %s, others %s, and this needs %s",
		resource.Name, resource.Purpose, show(resource.Limit), show(own), show(all-own), show(c.wanted[lacking]))}
}
