package budget

import "container/list"

// maxWaiting is how many of an identity's calls may wait for one pool. The rest of
// its room for calls stays free for those that need not wait.
const maxWaiting = 4096

// A class is a queue of one identity's requests. They are served in order, but
// one that waits for something else does not hold up another class.
type class int

const (
	growth class = iota
	small
	large
	withProcess
	classes
)

// A request is a claim that waits.
type request struct {
	claim
	queue   *list.List
	element *list.Element // nil once it has left the queue
	done    chan struct{} // closed when it is granted, or its share is released
}

func (p *Pool) classOf(c *claim) class {
	switch {
	case c.mode != starting:
		return growth
	case c.wanted[processes] > 0:
		return withProcess
	case c.busy || !p.isSmall(c.wanted):
		return large
	default:
		return small
	}
}

// takeInTurnLocked is takeLocked for a claim that must not pass those that wait.
func (p *Pool) takeInTurnLocked(c *claim) (granted bool) {
	a := c.share.account
	// The share beyond the pool is the one that the others are waiting for.
	if a.waiting > 0 && a.queues[p.classOf(c)].Len() > 0 && p.outsider != c.share {
		return false
	}
	_, granted = p.takeLocked(c)
	return granted
}

func (p *Pool) enqueueLocked(c claim) *request {
	a := c.share.account
	if a.queues == nil {
		a.queues = new([classes]list.List)
	}
	r := &request{claim: c, queue: &a.queues[p.classOf(&c)], done: make(chan struct{})}
	r.element = r.queue.PushBack(r)
	c.share.waiting = append(c.share.waiting, r)
	a.waiting++
	if a.turn == nil {
		a.turn = p.turns.PushBack(a)
	}
	return r
}

func (p *Pool) dequeueLocked(r *request) {
	r.queue.Remove(r.element)
	r.element = nil
	r.share.forgetLocked(r)
	close(r.done)
	a := r.share.account
	a.waiting--
	if a.waiting == 0 {
		p.turns.Remove(a.turn)
		a.turn = nil
	}
}

// serveLocked grants what now fits, one request of each identity in turn.
func (p *Pool) serveLocked() {
	for turn := p.turns.Front(); turn != nil; {
		a := turn.Value.(*account)
		next := turn.Next()
		if p.serveOneLocked(a) && a.turn != nil {
			p.turns.MoveToBack(turn)
			if next == nil {
				next = turn
			}
		}
		turn = next
	}
	p.serveOutsiderLocked()
}

func (p *Pool) serveOneLocked(a *account) bool {
	for class := range a.queues {
		first := a.queues[class].Front()
		if first == nil {
			continue
		}
		r := first.Value.(*request)
		if _, granted := p.takeLocked(&r.claim); granted {
			p.dequeueLocked(r)
			return true
		}
	}
	return false
}

// serveOutsiderLocked lets the share beyond the pool pass the queue, if it waited
// for several things when it got there.
func (p *Pool) serveOutsiderLocked() {
	for p.outsider != nil && len(p.outsider.waiting) > 0 {
		r := p.outsider.waiting[0]
		if _, granted := p.takeLocked(&r.claim); !granted {
			return
		}
		p.dequeueLocked(r)
	}
}
