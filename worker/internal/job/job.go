package job

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/alknet-go/alknet/internal/program/screen"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/process"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

// Job is a command and its output. It runs, exits, is complete once all its
// output has been logged, and is retired once no reader is waited for either.
// A retired job is kept for a time, and then removed.
type Job struct {
	table   *Table
	owner   *owner
	key     string
	process *process.Process
	share   *registry.Share // of the owner's budget, until the job is removed
	exited  chan struct{}   // closed when info has the exit
	input   input

	// The table's mutex guards the rest.
	info           api.Job
	log            log
	capacity, paid int            // blocks that the log may have, and that the share covers
	screen         *screen.Screen // nil without a terminal
	size           api.Terminal
	changed        chan struct{} // made by whoever waits, and closed at the next change
	// outcome is the state that the job takes when its command has ended.
	outcome           api.JobState
	complete, retired bool
	unwanted          bool // it is removed as soon as it is retired
	expiry            *time.Timer
	tie
}

func newJobLocked(t *Table, o *owner, id string, in api.SpawnInput, p *process.Process, share *registry.Share) *Job {
	j := &Job{
		table: t, owner: o, key: in.Job.Key, process: p, exited: make(chan struct{}), outcome: api.JobExited,
		share: share, paid: smallestWindow / blockSize,
		capacity: t.capacityLocked(o, in.Terminal != nil, in.Job.HoldBack),
		input:    input{turn: make(chan struct{}, 1)},
		info: api.Job{
			ID: id, Name: in.Job.Name, Owner: o.name, Command: showCommand(in.Command), State: api.JobRunning,
			PID: p.PID, Terminal: in.Terminal != nil, Started: time.Now(),
		},
	}
	if in.Terminal != nil {
		j.screen, j.size = &screen.Screen{}, *in.Terminal
	}
	j.tieLocked(*in.Job)
	return j
}

// run logs the output until the command has ended.
func (j *Job) run() {
	defer j.table.running.Done()
	var pumps sync.WaitGroup
	pumps.Go(func() { j.pump(j.process.Stdout, stdout) })
	if j.process.Stderr != nil {
		pumps.Go(func() { j.pump(j.process.Stderr, stderr) })
	}
	exit := j.process.Wait()
	j.change(func() {
		j.info.State, j.info.Exit, j.info.Ended = j.outcome, &exit, time.Now()
		close(j.exited)
	})
	pumps.Wait()
	j.process.Close()
	j.change(func() {
		j.complete = true
		if j.holdBack == "" {
			j.refundLocked()
		}
		j.retireLocked()
	})
}

func (j *Job) pump(output *process.Output, from stream) {
	for piece := range output.Pieces(0) {
		j.keep(from, piece)
	}
}

// keep logs data. It blocks while the job is held back.
func (j *Job) keep(from stream, data []byte) {
	j.table.mutex.Lock()
	defer j.table.mutex.Unlock()
	for len(data) > 0 {
		n := j.log.fill(from, data)
		if j.screen != nil {
			_, _ = j.screen.Write(data[:n])
		}
		data = data[n:]
		if n > 0 {
			j.notifyLocked()
		} else if !j.growLocked() {
			j.waitLocked(context.Background())
		}
	}
}

// change runs do with the mutex held, and wakes whoever waits on the job.
func (j *Job) change(do func()) {
	j.table.mutex.Lock()
	defer j.table.mutex.Unlock()
	do()
	j.notifyLocked()
}

func (j *Job) notifyLocked() {
	if j.changed != nil {
		close(j.changed)
		j.changed = nil
	}
}

// waitLocked lets go of the mutex until the job changes or ctx ends.
func (j *Job) waitLocked(ctx context.Context) {
	if j.changed == nil {
		j.changed = make(chan struct{})
	}
	changed := j.changed
	j.table.mutex.Unlock()
	defer j.table.mutex.Lock()
	select {
	case <-changed:
	case <-ctx.Done():
	}
}

// retireLocked does nothing until the job is both complete and untied.
func (j *Job) retireLocked() {
	if !j.complete || j.abandonAfter > 0 {
		return
	}
	t, o := j.table, j.owner
	if !j.retired {
		j.retired = true
		o.active--
		t.active--
		j.expiry = time.AfterFunc(t.limits.Retention, j.forget)
	}
	switch {
	case j.unwanted:
		t.removeLocked(j)
	case len(o.jobs)-o.active > t.limits.Finished:
		finished := slices.DeleteFunc(slices.Clone(o.jobs), func(other *Job) bool { return !other.retired })
		t.removeLocked(slices.MinFunc(finished, func(a, b *Job) int { return a.info.Ended.Compare(b.info.Ended) }))
	}
}

// Describe returns the job as it is now.
func (j *Job) Describe() api.Job {
	j.table.mutex.Lock()
	defer j.table.mutex.Unlock()
	return j.describeLocked()
}

func (j *Job) describeLocked() api.Job {
	info := j.info
	info.OutputStart, info.OutputEnd, info.InputBytes = j.log.start, j.log.end, j.input.total.Load()
	if j.holdBack != "" {
		info.HoldBack, info.Window = j.holdBack, int64(j.capacity*blockSize)
	}
	return info
}

// decideLocked records why the command is about to be ended. The first reason counts.
func (j *Job) decideLocked(outcome api.JobState) {
	if j.outcome == api.JobExited {
		j.outcome = outcome
	}
}

// endLocked begins to end the command, unless that has happened or begun.
func (j *Job) endLocked(outcome api.JobState) {
	j.decideLocked(outcome)
	j.process.Stop()
}

func (j *Job) forget() { j.change(j.forgetLocked) }

func (j *Job) forgetLocked() {
	j.unwanted = true
	j.endLocked(api.JobStopped)
	j.untieLocked()
}

// Stop handles [api.OpJobStop].
func (t *Table) Stop(ctx context.Context, in api.JobStopInput) (api.Job, error) {
	if in.Signal != "" && (in.Force || in.Forget) {
		return api.Job{}, workspace.Invalid("signal only sends a signal: leave it out to use force or forget").WithField("/signal")
	}
	j, err := t.Visible(ctx, in.ID)
	if err != nil {
		return api.Job{}, err
	}
	if in.Signal != "" {
		return j.Describe(), j.process.Signal(in.Signal)
	}
	j.change(func() { j.decideLocked(api.JobStopped) })
	if in.Force { // first, while the command still leads its session
		j.process.EndTree()
	}
	j.process.Stop()
	if in.Forget {
		j.forget()
		return j.Describe(), nil
	}
	select {
	case <-j.exited:
	case <-ctx.Done():
	}
	return j.Describe(), ctx.Err()
}

// Signal signals the job's command.
func (j *Job) Signal(name string) error { return j.process.Signal(name) }

// redrawPause lets a program see the wrong size before the right one is back.
const redrawPause = 100 * time.Millisecond

// Resize sets the size of the job's terminal. With redraw, a full-screen program
// is made to draw itself anew, which most do only if the size has changed.
func (j *Job) Resize(size api.Terminal, redraw bool) error {
	if err := j.process.Resize(size); err != nil {
		return err
	}
	j.change(func() {
		redraw = redraw && j.size == size && j.screen.FullScreen()
		j.size = size
	})
	if !redraw {
		return nil
	}
	if err := j.process.Resize(api.Terminal{Cols: size.Cols, Rows: max(size.Rows-1, 1)}); err != nil {
		return err
	}
	time.Sleep(redrawPause)
	j.change(func() { size = j.size }) // another call may have changed it meanwhile
	return j.process.Resize(size)
}
