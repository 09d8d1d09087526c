//go:build unix

package job

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/process"
)

// A bench is a table with small limits. Closing it must leave nothing counted.
type bench struct {
	*Table
	t      *testing.T
	runner *process.Runner
}

func newBench(t *testing.T, limits Limits) bench {
	b := bench{NewTable("R", false, limits), t, process.NewRunner(process.Host{}, nil)}
	t.Cleanup(func() {
		b.Close()
		b.runner.Close()
		if b.usage != (usage{}) || len(b.jobs)+len(b.owners) > 0 {
			t.Errorf("the closed table holds %+v, %d jobs and %d owners", b.usage, len(b.jobs), len(b.owners))
		}
	})
	return b
}

func (b bench) as(owner string) context.Context {
	return registry.WithCaller(b.t.Context(), acl.Identity{ID: owner})
}

func (b bench) try(owner, script string, options api.JobOptions) (*Job, error) {
	started, _, err := b.Start(b.as(owner), api.SpawnInput{Job: &options}, func() (*process.Process, error) {
		return b.runner.Start(context.Background(), process.Command{Argv: process.ShellCommand(script), Dir: "/"})
	})
	if err != nil {
		return nil, err
	}
	return b.Own(b.as(owner), started.ID)
}

func (b bench) start(owner, script string, options api.JobOptions) *Job {
	b.t.Helper()
	j, err := b.try(owner, script, options)
	testkit.Must(b.t, err)
	return j
}

func (b bench) await(what string, holds func() bool) {
	b.t.Helper()
	testkit.Eventually(b.t, what, func() bool {
		b.mutex.Lock()
		defer b.mutex.Unlock()
		return holds()
	})
}

// write runs a job that prints size bytes, and goes on unless it is to finish.
func (b bench) write(owner string, size int64, finish bool) *Job {
	b.t.Helper()
	j := b.start(owner, fmt.Sprintf("head -c %d /dev/zero; %t || exec sleep 600", size, finish), api.JobOptions{})
	b.await("the output", func() bool { return j.log.end == size && j.retired == finish })
	return j
}

func kept(j *Job) int64 {
	info := j.Describe()
	return info.OutputEnd - info.OutputStart
}

func TestAGreedyOwnerLosesItsOwnOutputAndFinishedJobsFirst(t *testing.T) {
	const mebibyte = 1 << 20
	b := newBench(t, Limits{Output: mebibyte, TotalOutput: 3 * mebibyte})
	polite := b.write("polite", mebibyte/2, true)
	finished := b.write("greedy", 4*mebibyte, true)
	if got := kept(finished); got > mebibyte || got < mebibyte*9/10 {
		t.Errorf("one job keeps %d bytes", got)
	}
	total := int64(0)
	var running []*Job
	for range 10 {
		running = append(running, b.write("greedy", mebibyte, false))
	}
	for _, j := range running {
		total += kept(j)
		if kept(j) < mebibyte/8 {
			t.Errorf("a running job keeps only %d bytes", kept(j))
		}
	}
	if kept(polite) != mebibyte/2 || kept(finished) > blockSize || total > 5*mebibyte/2 {
		t.Errorf("the polite job keeps %d bytes, the finished one %d, and the running ones %d", kept(polite), kept(finished), total)
	}
}

func TestAGreedyOwnerCannotTakeAllWindowsOrPlaces(t *testing.T) {
	b := newBench(t, Limits{Active: 20})
	held := api.JobOptions{HoldBack: api.HoldAlways, AbandonAfterMs: time.Hour.Milliseconds()}
	total := int64(0)
	for range 20 {
		total += b.start("greedy", "true", held).Describe().Window
	}
	if _, err := b.try("greedy", "true", api.JobOptions{}); callproto.CodeOf(err) != callproto.CodeOverloaded {
		t.Errorf("one job too many gave %v", err)
	}
	if window := b.start("polite", "true", held).Describe().Window; total > 64<<20 || window != 8<<20 {
		t.Errorf("the greedy owner was promised %d bytes, and the polite one %d", total, window)
	}
}

func TestFinishedJobsAreKeptForATimeAndUpToANumber(t *testing.T) {
	b := newBench(t, Limits{Finished: 2})
	first, others := b.write("ann", 1, true), b.write("bob", 1, true)
	b.write("ann", 1, true)
	b.write("ann", 1, true)
	b.await("the oldest to go", func() bool { return len(b.jobs) == 3 && b.jobs[first.info.ID] == nil && b.jobs[others.info.ID] != nil })

	brief := newBench(t, Limits{Retention: 50 * time.Millisecond})
	running := brief.write("ann", 1, false)
	_, _ = brief.try("ann", "echo", api.JobOptions{}) // it may be gone before it is looked up
	brief.await("the finished job to go", func() bool { return brief.started == 2 && len(brief.jobs) == 1 && brief.jobs[running.info.ID] != nil })
}

// The worst case for the window: each byte has a header of its own.
func TestAcknowledgingEachEighthOfTheWindowIsEnough(t *testing.T) {
	b := newBench(t, Limits{Output: 1})
	j := b.start("ann", "exec sleep 600", api.JobOptions{HoldBack: api.HoldAlways, AbandonAfterMs: time.Hour.Milliseconds()})
	const size = 40_000 // over twice what the window holds of such bytes
	go func() {
		for i := range size {
			j.keep(stream(i%2), []byte{'x'})
		}
	}()
	ctx, cancel := context.WithTimeout(b.as("ann"), time.Minute)
	defer cancel()
	window, acknowledged := j.Describe().Window, int64(0)
	for item, err := range b.Output(ctx, api.JobOutputInput{ID: j.Describe().ID, Attach: true}) {
		if err != nil || item.Dropped > 0 {
			t.Fatalf("got %+v, %v", item, err)
		}
		if item.Next-acknowledged >= window/api.AcksPerWindow {
			acknowledged = item.Next
			testkit.Must(t, j.acknowledge(acknowledged))
		}
		if item.Next == size {
			return
		}
	}
}
