package callproto

import "sync"

// maxIdlers is how many goroutines stay, with their grown stacks, for later calls.
const maxIdlers = 16

// runners runs handlers without waking a goroutine for each. A runner takes one
// call after another, and before it starts one it sees to it that another runner
// is on its way for the rest. So no call ever waits for another's handler.
type runners struct {
	// start is called once a batch of calls has been added.
	start func()
	wake  chan struct{} // an idler receives from it

	mu        sync.Mutex
	waiting   []*servedCall
	taken     int  // of waiting
	summoned  bool // a runner is on its way
	idlers    int
	dismissed bool
}

func newRunners() *runners {
	r := &runners{wake: make(chan struct{}, 1)}
	r.start = func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.summonLocked()
	}
	return r
}

func (r *runners) add(call *servedCall) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.taken > len(r.waiting)/2 {
		left := copy(r.waiting, r.waiting[r.taken:])
		clear(r.waiting[left:])
		r.waiting, r.taken = r.waiting[:left], 0
	}
	r.waiting = append(r.waiting, call)
}

// dismiss ends the idlers. Calls that wait are still run.
func (r *runners) dismiss() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.dismissed = true
	close(r.wake)
}

func (r *runners) summonLocked() {
	if r.summoned || r.taken == len(r.waiting) {
		return
	}
	r.summoned = true
	if r.idlers > 0 && !r.dismissed {
		r.idlers--
		r.wake <- struct{}{}
	} else {
		go r.run()
	}
}

func (r *runners) run() {
	for r.runWaiting() {
		if _, woken := <-r.wake; !woken {
			return
		}
	}
}

// runWaiting runs calls until none waits. It reports whether this runner is to stay as an idler.
func (r *runners) runWaiting() bool {
	r.mu.Lock()
	r.summoned = false
	for r.taken < len(r.waiting) {
		call := r.waiting[r.taken]
		r.waiting[r.taken] = nil
		r.taken++
		r.summonLocked()
		r.mu.Unlock()
		call.run()
		r.mu.Lock()
	}
	stays := r.idlers < maxIdlers
	if stays {
		r.idlers++
	}
	r.mu.Unlock()
	return stays
}
