package compact

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/alknet-go/alknet/gateway/internal/core"
	"github.com/alknet-go/alknet/internal/wire/api"
)

const (
	// maxJobs are remembered. One that a worker keeps is then read again from its start.
	maxJobs = 1024
	maxHeld = 32
)

// A job is a command that the model has been told of.
type job struct {
	node, id string
	seen     atomic.Int64 // the offset at which its unseen output begins
	held     *heldCommand // nil if the worker keeps it
}

type jobTable struct {
	mu      sync.Mutex
	jobs    []*job // oldest first
	running int    // held commands
	closed  bool
	holders sync.WaitGroup
}

func (t *jobTable) add(j *job) *job {
	t.mu.Lock()
	defer t.mu.Unlock()
	var finished []*job
	for _, old := range t.jobs {
		if old.held != nil && old.held.describe().State != api.JobRunning {
			finished = append(finished, old)
		}
	}
	if len(finished) >= maxHeld {
		t.removeLocked(finished[0])
	}
	if len(t.jobs) >= maxJobs {
		t.removeLocked(t.jobs[slices.IndexFunc(t.jobs, func(old *job) bool { return old.held == nil })])
	}
	t.jobs = append(t.jobs, j)
	return j
}

// find returns nil for a job that is not remembered. The node may be empty.
func (t *jobTable) find(node, id string) *job {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, j := range t.jobs {
		if j.id == id && (node == "" || node == j.node) {
			return j
		}
	}
	return nil
}

func (t *jobTable) remove(j *job) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.removeLocked(j)
}

func (t *jobTable) removeLocked(j *job) {
	t.jobs = slices.DeleteFunc(t.jobs, func(other *job) bool { return other == j })
	if j.held != nil {
		j.held.tab.Close()
	}
}

func (t *jobTable) heldOn(node string) (jobs []api.Job) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, j := range t.jobs {
		if j.held != nil && j.node == node {
			jobs = append(jobs, j.held.describe())
		}
	}
	return jobs
}

// hold runs a held command's call in the background, if there is room for another.
func (t *jobTable) hold(call func()) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.running >= maxHeld || t.closed {
		return core.Overloaded("too many commands are running on nodes that keep no jobs: stop some with the tool job")
	}
	t.running++
	t.holders.Go(func() {
		call()
		t.mu.Lock()
		defer t.mu.Unlock()
		t.running--
	})
	return nil
}

func (t *jobTable) close() {
	t.mu.Lock()
	t.closed = true
	t.mu.Unlock()
	t.holders.Wait()
	t.mu.Lock()
	defer t.mu.Unlock()
	for len(t.jobs) > 0 {
		t.removeLocked(t.jobs[0])
	}
}
