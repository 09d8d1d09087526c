package budget

import (
	"container/list"
	"sync"
)

// The kinds of resource, as indexes of amounts.
const (
	memory = iota
	processes
	descriptors
	kinds
)

type amounts [kinds]int

// amountsOf leaves out what the pool has none of, and so does not count.
func (p *Pool) amountsOf(cost Cost) amounts {
	counted := amounts{cost.Memory, cost.Processes, cost.Descriptors}
	for kind, resource := range p.resources {
		if resource.Limit == 0 || counted[kind] < 0 {
			counted[kind] = 0
		}
	}
	return counted
}

func (a *amounts) add(other amounts, sign int) {
	for kind := range a {
		a[kind] += sign * other[kind]
	}
}

// A place is where in a pool a request is given room.
type place int

const (
	// In the main part an identity holds at most mainRatio times what stays free. So
	// one that is alone gets three quarters, and there is always room for the next.
	main place = iota
	// The reserve takes only small requests, and few from each identity. It serves
	// them when several greedy identities have worn the main part down.
	reserve
	// Beyond the pool is room for one share at a time, of any size. It lets a call run
	// that is too large for the pool, and lets one of many finish that all need more.
	beyond
	places

	mainRatio = 3
	// The reserve is this fraction of the pool, and a small request this fraction of
	// the reserve.
	reserveFraction = 8
)

// Resource describes one of the three things that a [Pool] counts.
type Resource struct {
	// Name and Purpose are for a [Shortage].
	Name, Purpose string
	// Limit is zero for something that the pool does not count.
	Limit int
}

// Pool shares out three resources. It is safe for concurrent use.
type Pool struct {
	resources [kinds]Resource
	size      [beyond]amounts
	// maxTasks and maxBusy bound each identity's shares, and its busy ones, unless zero.
	maxTasks, maxBusy int
	// drains says that its shares end by themselves, so that every turn comes in time.
	drains bool

	// mu guards the rest, and every account, share and request of the pool.
	mu       sync.Mutex
	used     [places]amounts
	outsider *Share // the one share that may go beyond the pool
	accounts map[string]*account
	idle     *account  // kept though it is empty, since its next call is likely
	turns    list.List // of the accounts that wait, the one to be served next first
}

// An account is what one identity has in one pool.
type account struct {
	identity    string
	held        [places]amounts
	shares      int // open ones, empty or not
	tasks, busy int

	waiting int
	queues  *[classes]list.List // of requests; made when one first waits
	turn    *list.Element
}

// NewPool returns a pool for the three numbers of a [Cost]. The first and the last
// may be exceeded by one share at a time, and the second never.
func NewPool(first, second, third Resource) *Pool {
	p := &Pool{resources: [kinds]Resource{first, second, third}, accounts: map[string]*account{}}
	for kind, resource := range p.resources {
		p.size[reserve][kind] = resource.Limit / reserveFraction
		p.size[main][kind] = resource.Limit - p.size[reserve][kind]
	}
	return p
}

func (p *Pool) openLocked(s *Share, identity string) {
	a := p.idle
	if a == nil || a.identity != identity {
		a = p.accounts[identity]
	}
	if a == nil {
		a = &account{identity: identity}
		p.accounts[identity] = a
	}
	a.shares++
	*s = Share{pool: p, account: a}
}

func (p *Pool) closeLocked(s *Share) {
	a := s.account
	s.account = nil
	for at, held := range s.held {
		p.used[at].add(held, -1)
		a.held[at].add(held, -1)
	}
	if s.task {
		a.tasks--
	}
	if s.busy {
		a.busy--
	}
	if p.outsider == s {
		p.outsider = nil
	}
	a.shares--
	if a.shares == 0 && a != p.idle {
		if p.idle != nil && p.idle.shares == 0 {
			delete(p.accounts, p.idle.identity)
		}
		p.idle = a
	}
	p.serveLocked()
}

// A claim is a share's wish for more.
type claim struct {
	share  *Share
	wanted amounts
	busy   bool
	mode   mode
}

type mode int

const (
	starting mode = iota // the work has not begun, so it can still be refused
	growing              // it has begun, and cannot end without this
	optional             // it can do without
)

// What findLocked returns in place of a kind, for the limits on one identity.
const (
	tooManyTasks = kinds + iota
	tooManyBusy
)

// findLocked returns where a claim fits now, or else what is lacking.
func (p *Pool) findLocked(c *claim) (at place, lacking int, fits bool) {
	a := c.share.account
	switch {
	case c.mode != starting:
	case p.maxTasks > 0 && a.tasks >= p.maxTasks:
		return 0, tooManyTasks, false
	case p.maxBusy > 0 && c.busy && a.busy >= p.maxBusy:
		return 0, tooManyBusy, false
	}
	lacking = -1
	mayGoBeyond := c.mode != optional && (p.outsider == nil || p.outsider == c.share)
	for kind, wanted := range c.wanted {
		held := a.held[main][kind] + a.held[beyond][kind]
		left := p.size[main][kind] - p.used[main][kind] - wanted
		if wanted == 0 || left >= 0 && held <= mainRatio*left {
			continue
		}
		lacking = kind
		// New work goes beyond the pool only for an identity that has little else.
		if kind == processes || c.mode == starting && held > wanted/4 {
			mayGoBeyond = false
		}
	}
	switch {
	case lacking < 0:
		return main, 0, true
	case p.fitsReserveLocked(c):
		return reserve, 0, true
	default:
		return beyond, lacking, mayGoBeyond
	}
}

func (p *Pool) fitsReserveLocked(c *claim) bool {
	for kind, wanted := range c.wanted {
		left := p.size[reserve][kind] - p.used[reserve][kind] - wanted
		if wanted > 0 && (left < 0 || c.share.account.held[reserve][kind] > left/reserveFraction) {
			return false
		}
	}
	return p.isSmall(c.wanted)
}

func (p *Pool) isSmall(wanted amounts) bool {
	for kind := range wanted {
		if wanted[kind] > p.size[reserve][kind]/reserveFraction {
			return false
		}
	}
	return true
}

// takeLocked grants a claim if it fits, or says what is lacking.
func (p *Pool) takeLocked(c *claim) (lacking int, granted bool) {
	at, lacking, fits := p.findLocked(c)
	if !fits {
		return lacking, false
	}
	s, wanted := c.share, c.wanted
	if at == beyond {
		p.outsider = s
		p.chargeLocked(s, main, amounts{processes: wanted[processes]})
		wanted[processes] = 0
	}
	p.chargeLocked(s, at, wanted)
	if !s.task {
		s.task = true
		s.account.tasks++
	}
	if c.busy && !s.busy {
		s.busy = true
		s.account.busy++
	}
	return 0, true
}

func (p *Pool) chargeLocked(s *Share, at place, charge amounts) {
	p.used[at].add(charge, 1)
	s.account.held[at].add(charge, 1)
	s.held[at].add(charge, 1)
}
