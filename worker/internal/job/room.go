package job

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
)

// Limits bound what jobs hold, so that old output leaves room in the worker's
// budget for new commands. A zero field takes its default.
type Limits struct {
	// Output is how many bytes of one job's output are kept.
	Output int
	// TotalOutput is the same for all jobs that are not held back. Those that are
	// share as much again.
	TotalOutput int
	// Active is how many jobs of one owner may run or wait for their reader. All
	// owners together may have four times as many.
	Active int
	// Finished is how many of an owner's other jobs are kept, and Retention for how long.
	Finished  int
	Retention time.Duration
}

func (l Limits) withDefaults() Limits {
	return Limits{
		Output:      cmp.Or(l.Output, 8<<20),
		TotalOutput: cmp.Or(l.TotalOutput, 128<<20),
		Active:      cmp.Or(l.Active, 1024),
		Finished:    cmp.Or(l.Finished, 256),
		Retention:   cmp.Or(l.Retention, 24*time.Hour),
	}
}

const (
	// terminalOutput is small, so that Ctrl-C is soon seen to stop a flood.
	terminalOutput = 1 << 20
	// smallestWindow is what a job that is held back gets however many there are.
	smallestWindow = 4 * blockSize

	// These are charged to a job's owner, beside the blocks past the smallest window.
	recordCost = 2 << 10
	screenCost = 384 << 10
	// headroom is what output leaves of its owner's share, so that it can still be read.
	headroom = 1 << 20
)

// startCost is what a job needs to run at all.
func startCost(terminal bool) registry.Cost {
	cost := registry.Cost{Memory: recordCost + smallestWindow}
	if terminal {
		cost.Memory += screenCost
	}
	return cost
}

// makeRoom drops the owner's least missed output until its share has room for a new
// job. What finished jobs keep would otherwise stop it from starting any for a day.
func (t *Table) makeRoom(ctx context.Context, o *owner, cost registry.Cost) {
	probe, _ := registry.Hold(ctx, registry.Cost{}) // granted at once
	defer probe.Release()
	cost.Memory += 2 * headroom
	t.mutex.Lock()
	defer t.mutex.Unlock()
	for probe.TryGrow(cost) != nil {
		j := o.leastMissedLocked()
		if j == nil {
			return
		}
		j.dropLocked(min(j.spareLocked(), headroom/blockSize))
		j.refundLocked()
	}
}

// payLocked charges the owner for a log of so many blocks, if there is room.
func (j *Job) payLocked(blocks int) bool {
	if blocks <= j.paid {
		return true
	}
	if j.share.TryGrow(registry.Cost{Memory: (blocks-j.paid)*blockSize + headroom}) != nil {
		return false
	}
	j.share.Shrink(registry.Cost{Memory: headroom})
	j.paid = blocks
	return true
}

// refundLocked gives back the blocks that the job has not filled, and will not
// need to go on.
func (j *Job) refundLocked() {
	needed := len(j.log.blocks)
	if !j.complete {
		needed = max(needed, smallestWindow/blockSize)
	}
	j.share.Shrink(registry.Cost{Memory: (j.paid - needed) * blockSize})
	j.paid = needed
}

// capacityLocked returns how many blocks a new job may fill. Output that must be
// acknowledged cannot be taken back, so each such job is promised only a part of
// what its owner, and everyone, has left.
func (t *Table) capacityLocked(o *owner, terminal bool, holdBack api.HoldBack) int {
	size := t.limits.Output
	if terminal {
		size = min(size, terminalOutput)
	}
	if holdBack != "" {
		left := min(t.limits.TotalOutput/2-o.promised*blockSize, t.limits.TotalOutput-t.promised*blockSize)
		size = min(size, left/8)
	}
	return max(size, smallestWindow) / blockSize
}

// growLocked gives the job another block, unless it has to wait for its reader.
func (j *Job) growLocked() bool {
	if len(j.log.blocks) >= j.capacity || !j.payLocked(len(j.log.blocks)+1) {
		if j.heldBackLocked() && j.log.blocks[0].end > j.acknowledged {
			return false
		}
		j.dropLocked(1)
	}
	j.log.grow()
	if j.holdBack == "" {
		j.countLocked(1)
		j.table.shrinkLocked()
	}
	return true
}

func (j *Job) heldBackLocked() bool {
	return j.holdBack == api.HoldAlways || j.holdBack == api.HoldWhileAttached && j.attached > 0
}

func (j *Job) dropLocked(blocks int) {
	for range blocks {
		j.log.dropOldest()
	}
	if j.holdBack == "" {
		j.countLocked(-blocks)
	}
}

// countLocked accounts for blocks that may be dropped at any time.
func (j *Job) countLocked(blocks int) {
	j.owner.blocks += blocks
	j.table.blocks += blocks
}

// promiseLocked accounts for blocks that a job may keep until they are acknowledged.
func (j *Job) promiseLocked(blocks int) {
	j.owner.promised += blocks
	j.table.promised += blocks
}

// shrinkLocked keeps the total within its limit, at the cost of the owners who
// hold the most. It frees more than it must, so that it seldom has to search.
func (t *Table) shrinkLocked() {
	limit := t.limits.TotalOutput / blockSize
	if t.blocks <= limit {
		return
	}
	owners := slices.Collect(maps.Values(t.owners))
	step := max(limit/64, 1)
	for target := limit - limit/16; t.blocks > target && len(owners) > 0; {
		richest := slices.MaxFunc(owners, func(a, b *owner) int { return a.blocks - b.blocks })
		if j := richest.leastMissedLocked(); j != nil {
			j.dropLocked(min(j.spareLocked(), step))
			j.refundLocked()
		} else {
			owners = slices.DeleteFunc(owners, func(o *owner) bool { return o == richest })
		}
	}
}

// spareLocked returns how many blocks may be taken from the job. The newest
// stays while it is written to, and shows how the job ended afterwards.
func (j *Job) spareLocked() int {
	if j.holdBack != "" {
		return 0
	}
	return max(len(j.log.blocks)-1, 0)
}

// leastMissedLocked returns the oldest finished job that has blocks to spare, or
// else the running one that has the most.
func (o *owner) leastMissedLocked() *Job {
	var fullest *Job
	for _, j := range o.jobs {
		switch {
		case j.spareLocked() == 0:
		case j.retired:
			return j
		case fullest == nil || j.spareLocked() > fullest.spareLocked():
			fullest = j
		}
	}
	return fullest
}
