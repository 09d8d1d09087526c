// Package job keeps commands that outlive the calls that started them, with
// their output by offset, so that a caller can leave and come back.
//
// One mutex guards the table and all its jobs, since their memory is shared out
// among them. It is never held across I/O.
package job

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/retryable"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/process"
)

// maxTurnWait bounds a start's wait behind its owner's others, each of which may wait for room.
const maxTurnWait = 30 * time.Second

// Table holds the jobs of one run of a worker.
type Table struct {
	prefix string // of every id: the replica's and a dot
	shared bool
	limits Limits
	// running counts the jobs whose process has not been closed.
	running sync.WaitGroup

	mutex    sync.Mutex
	jobs     map[string]*Job
	owners   map[string]*owner
	started  int
	draining bool
	closed   bool
	usage
}

// usage is what an owner holds, or all of them.
type usage struct {
	active   int // jobs that are not retired
	blocks   int // of jobs that are not held back
	promised int // blocks, to jobs that are
}

type owner struct {
	name string
	jobs []*Job // oldest first
	// turn is held across a start, so that two with one key or name cannot both pass.
	turn     chan struct{}
	starting int // how many hold the turn or wait for it
	usage
}

// NewTable returns an empty table. With shared, other replicas may serve the node.
func NewTable(replica string, shared bool, limits Limits) *Table {
	return &Table{prefix: replica + ".", shared: shared, limits: limits.withDefaults(), jobs: map[string]*Job{}, owners: map[string]*owner{}}
}

// Start makes a job of what launch starts, unless the key names one already.
// launch must start a command that outlives the call.
func (t *Table) Start(ctx context.Context, in api.SpawnInput, launch func() (*process.Process, error)) (started api.Job, existing bool, err error) {
	if err := t.checkStart(in); err != nil {
		return started, false, err
	}
	o := t.enter(registry.Caller(ctx).ID)
	defer t.leave(o)
	select {
	case o.turn <- struct{}{}:
		defer func() { <-o.turn }()
	case <-time.After(maxTurnWait):
		return started, false, retryable.Overloaded("jobs", "your earlier jobs are still waiting for room to start: try again when fewer are running")
	case <-ctx.Done():
		return started, false, ctx.Err()
	}
	earlier, err := t.admit(o, *in.Job)
	switch {
	case err != nil:
		return started, false, err
	case earlier != nil:
		return earlier.Describe(), true, nil
	}
	cost := startCost(in.Terminal != nil)
	t.makeRoom(ctx, o, cost)
	share, err := registry.Hold(ctx, cost)
	if err != nil {
		t.running.Done()
		return started, false, err
	}
	p, err := launch()
	if err != nil {
		share.Release()
		t.running.Done()
		return started, false, err
	}
	j := t.add(o, in, p, share)
	go j.run()
	return j.Describe(), false, nil
}

func (t *Table) enter(name string) *owner {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	o := t.owners[name]
	if o == nil {
		o = &owner{name: name, turn: make(chan struct{}, 1)}
		t.owners[name] = o
	}
	o.starting++
	return o
}

func (t *Table) leave(o *owner) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	o.starting--
	t.forgetIfIdleLocked(o)
}

func (t *Table) forgetIfIdleLocked(o *owner) {
	if o.starting == 0 && len(o.jobs) == 0 {
		delete(t.owners, o.name)
	}
}

// admit returns the job that has the key, or counts a new one as running.
func (t *Table) admit(o *owner, options api.JobOptions) (*Job, error) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	var namesake *Job
	for _, j := range o.jobs {
		if options.Key != "" && j.key == options.Key {
			return j, nil
		}
		if options.Name != "" && j.info.Name == options.Name && j.info.State == api.JobRunning {
			namesake = j
		}
	}
	switch {
	case t.draining:
		return nil, retryable.Errorf(api.CodeWorkerStopping, "the worker is shutting down, so the job was not started: try again shortly")
	case namesake != nil:
		return nil, callproto.Errorf(api.CodeAlreadyExists, "your job %s is still running as %q: stop it, or choose another name", namesake.info.ID, options.Name)
	case o.active >= t.limits.Active:
		return nil, retryable.Errorf(callproto.CodeOverloaded, "you have your limit of %d jobs here: wait for some, or stop them", t.limits.Active)
	case t.active >= 4*t.limits.Active:
		return nil, retryable.Errorf(callproto.CodeOverloaded, "the worker has its limit of %d jobs: try again later", 4*t.limits.Active)
	}
	t.running.Add(1)
	return nil, nil
}

func (t *Table) add(o *owner, in api.SpawnInput, p *process.Process, share *registry.Share) *Job {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	t.started++
	j := newJobLocked(t, o, t.prefix+strconv.Itoa(t.started), in, p, share)
	t.jobs[j.info.ID] = j
	o.jobs = append(o.jobs, j)
	o.active++
	t.active++
	if t.closed { // since it was admitted
		j.forgetLocked()
	}
	return j
}

func (t *Table) removeLocked(j *Job) {
	if t.jobs[j.info.ID] != j {
		return
	}
	j.expiry.Stop()
	j.dropLocked(len(j.log.blocks))
	j.share.Release()
	delete(t.jobs, j.info.ID)
	j.owner.jobs = slices.DeleteFunc(j.owner.jobs, func(other *Job) bool { return other == j })
	t.forgetIfIdleLocked(j.owner)
}

// IsID reports whether id has the form of a job's, of this worker or another.
func IsID(id string) bool {
	_, number, _ := strings.Cut(id, ".")
	_, err := strconv.ParseUint(number, 10, 64)
	return err == nil
}

// Own is [Table.Visible] for what only a job's owner may do.
func (t *Table) Own(ctx context.Context, id string) (*Job, error) {
	j, err := t.Visible(ctx, id)
	if err != nil {
		return nil, err
	}
	return j, j.checkOwner(ctx)
}

func (j *Job) checkOwner(ctx context.Context) error {
	if j.owner.name != registry.Caller(ctx).ID {
		return callproto.Errorf(callproto.CodeForbidden, "job %s belongs to %s: you may read it and stop it, but not act in it", j.info.ID, j.owner.name)
	}
	return nil
}

func isOperator(caller acl.Identity) bool {
	return acl.AccessControl{RequiredScopes: []string{api.ScopeAllJobs}}.Check(caller) == nil
}

// Visible returns the caller's job, or for an operator anyone's. It answers alike
// for another identity's job and for none.
func (t *Table) Visible(ctx context.Context, id string) (*Job, error) {
	caller := registry.Caller(ctx)
	if IsID(id) {
		if err := t.checkReplica(id); err != nil {
			return nil, err
		}
	}
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if j := t.jobs[id]; j != nil && (j.owner.name == caller.ID || isOperator(caller)) {
		return j, nil
	}
	return nil, callproto.Errorf(api.CodeJobNotFound, "you have no job %.80q: %s lists those that are kept", id, api.OpJobs)
}

// checkReplica refuses a handle that another worker gave out. A head sends those
// here when this is the only replica that it knows.
func (t *Table) checkReplica(handle string) error {
	switch {
	case handle == "" || strings.HasPrefix(handle, t.prefix):
		return nil
	case t.shared: // the other may only be slower to reconnect
		return retryable.Errorf(callproto.CodeUnavailable, "the replica that %.80q names is not connected; if it has restarted, its jobs are lost", handle)
	}
	return callproto.Errorf(api.CodeJobLost, "%.80q is from before the worker restarted: its jobs were lost, and how they ended is unknown", handle)
}

// listCost is enough to describe as many jobs as one owner can have.
var listCost = registry.Cost{Memory: 4 << 20}

// List handles [api.OpJobs].
func (t *Table) List(ctx context.Context, in api.JobsInput) (api.JobsOutput, error) {
	out := api.JobsOutput{Jobs: []api.Job{}, Replica: t.prefix, Shared: t.shared}
	if err := t.checkReplica(in.Replica); err != nil {
		return out, err
	}
	if _, err := registry.Work(ctx, listCost); err != nil {
		return out, err
	}
	caller := registry.Caller(ctx)
	everyones := in.Name == "" && in.Key == "" && isOperator(caller)
	t.mutex.Lock()
	for name, o := range t.owners {
		if name != caller.ID && !everyones {
			continue
		}
		for _, j := range o.jobs {
			if (in.Name == "" || in.Name == j.info.Name) && (in.Key == "" || in.Key == j.key) {
				out.Jobs = append(out.Jobs, j.describeLocked())
			}
		}
	}
	t.mutex.Unlock()
	slices.SortStableFunc(out.Jobs, func(a, b api.Job) int { return a.Started.Compare(b.Started) })
	return out, nil
}

// Drain refuses new jobs, and tells the readers that the worker is stopping.
func (t *Table) Drain() {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	t.draining = true
	for _, j := range t.jobs {
		j.notifyLocked()
	}
}

// Settle waits until ctx ends, or only jobs in terminals run: those seldom end by themselves.
func (t *Table) Settle(ctx context.Context) {
	for _, j := range t.snapshot() {
		if j.screen != nil {
			continue
		}
		select {
		case <-j.exited:
		case <-ctx.Done():
		}
	}
}

// Close ends and forgets every job.
func (t *Table) Close() {
	t.mutex.Lock()
	t.draining, t.closed = true, true
	t.mutex.Unlock()
	for _, j := range t.snapshot() {
		j.forget()
	}
	t.running.Wait()
}

func (t *Table) snapshot() (jobs []*Job) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	for _, j := range t.jobs {
		jobs = append(jobs, j)
	}
	return jobs
}
