package compact

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/gateway/internal/core"
	"github.com/alknet-go/alknet/internal/wire/api"
)

const (
	// maxHeldOutput is what a worker keeps of a job.
	maxHeldOutput = 8 << 20
	// leastHeldOutput is kept even when the identity has no room for more.
	leastHeldOutput = 4 * maxBody
)

// A heldCommand stands in for a job where the worker is too old to keep one, or the
// rules do not allow it. Its call stays open here, and its output is kept here.
type heldCommand struct {
	stop    context.CancelFunc
	tab     *core.Tab
	started chan struct{} // closed once job has its id, or the call has ended

	mu      sync.Mutex
	job     api.Job
	output  bytes.Buffer // from job.OutputStart
	paidFor int
	failure error         // why the call broke
	news    chan struct{} // closed and replaced at each change
}

func (u *use) startHeld(ctx context.Context, spawn api.SpawnInput) (*job, error) {
	streams, err := u.offers(ctx, api.OpSpawn)
	if err != nil {
		return nil, err
	}
	operation, call := api.OpSpawn, (*heldCommand).spawn
	if !streams {
		operation, call = api.OpExec, (*heldCommand).exec
	}
	path, err := u.path(operation)
	if err != nil {
		return nil, err
	}
	h := &heldCommand{
		tab: u.NewTab(), started: make(chan struct{}), news: make(chan struct{}), paidFor: leastHeldOutput,
		job: api.Job{Command: fmt.Sprintf("%.200s", spawn.Command.Command), State: api.JobRunning},
	}
	if err := h.tab.Hold(2 * leastHeldOutput); err != nil {
		return nil, err
	}
	running, stop := context.WithCancel(context.WithoutCancel(ctx))
	h.stop = stop
	life, c := u.life, u.Client
	err = u.jobs.hold(func() {
		defer stop()
		defer context.AfterFunc(life, stop)()
		err := call(h, running, c, path, spawn)
		h.finish(err, running.Err() != nil)
	})
	if err != nil {
		stop()
		h.tab.Close()
		return nil, err
	}
	// Until it has started, the command belongs to the request.
	detach := context.AfterFunc(ctx, stop)
	<-h.started
	detach()
	id := h.describe().ID
	if id == "" {
		h.tab.Close()
		return nil, h.failure
	}
	return u.jobs.add(&job{node: u.node, id: id, held: h}), nil
}

func (h *heldCommand) spawn(ctx context.Context, c *client.Client, path string, input api.SpawnInput) error {
	for item, err := range client.Subscribe[api.SpawnItem](ctx, c, path, input) {
		if err != nil {
			return err
		}
		switch {
		case item.Type == api.SpawnStart:
			h.begin(item.ID)
		case item.ExitCode != nil:
			h.exit(api.Exit{ExitCode: *item.ExitCode, Signal: item.Signal})
			return nil
		default:
			if err := h.write(item.Data, item.Encoding); err != nil {
				return err
			}
		}
	}
	return errors.New("the command's output ended without an exit code")
}

// exec is for an identity that may not spawn. All its output comes at the end.
func (h *heldCommand) exec(ctx context.Context, c *client.Client, path string, input api.SpawnInput) error {
	h.begin(rand.Text()[:10])
	out, err := client.Call[api.ExecOutput](ctx, c, path, api.ExecInput{Command: input.Command})
	if err == nil {
		err = errors.Join(h.write(out.Stdout, out.StdoutEncoding), h.write(out.Stderr, out.StderrEncoding))
	}
	if err == nil && out.Truncated {
		err = h.write(fmt.Sprintf("\n[The node dropped %d bytes from the middle of this output]\n", out.StdoutDropped+out.StderrDropped), api.UTF8)
	}
	if err == nil {
		h.exit(out.Exit)
	}
	return err
}

// change applies a change, and wakes the readers.
func (h *heldCommand) change(apply func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	apply()
	close(h.news)
	h.news = make(chan struct{})
}

func (h *heldCommand) begin(id string) {
	h.change(func() {
		if h.job.ID == "" && id != "" {
			h.job.ID = id
			close(h.started)
		}
	})
}

func (h *heldCommand) exit(how api.Exit) { h.change(func() { h.job.Exit = &how }) }

func (h *heldCommand) write(content string, encoding api.Encoding) error {
	data, err := api.Decode(content, encoding)
	h.change(func() {
		// A buffer may take twice the room of what it holds.
		missing := min(h.output.Len()+len(data), maxHeldOutput) - h.paidFor
		if missing > 0 && h.tab.Hold(2*missing) == nil {
			h.paidFor += missing
		}
		h.output.Write(data)
		h.output.Next(max(h.output.Len()-h.paidFor, 0))
		h.job.OutputEnd += int64(len(data))
		h.job.OutputStart = h.job.OutputEnd - int64(h.output.Len())
	})
	return err
}

func (h *heldCommand) finish(err error, stopped bool) {
	h.change(func() {
		h.job.State = api.JobExited
		if err != nil {
			h.job.State = api.JobStopped
		}
		if h.job.ID == "" {
			h.failure = errors.Join(err, errors.New("the command did not start"))
			close(h.started)
		} else if !stopped {
			h.failure = err
		}
	})
}

func (h *heldCommand) describe() api.Job {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.job
}

// read does what /bash/jobRead does.
func (h *heldCommand) read(ctx context.Context, offset int64, wait time.Duration) (chunk, error) {
	h.mu.Lock()
	news, idle := h.news, offset == h.job.OutputEnd && h.job.State == api.JobRunning
	h.mu.Unlock()
	if idle {
		select {
		case <-news:
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case offset > h.job.OutputEnd:
		return chunk{}, invalid("offset is past the end of the output, which has %d bytes", h.job.OutputEnd)
	case offset == h.job.OutputEnd && h.failure != nil:
		return chunk{}, h.failure
	}
	c := chunk{start: max(offset, h.job.OutputStart), job: h.job}
	rest := h.output.Bytes()[c.start-h.job.OutputStart:]
	c.data = bytes.Clone(rest[:min(len(rest), maxBody)])
	c.done = h.job.State != api.JobRunning && h.failure == nil && c.end() == h.job.OutputEnd
	return c, ctx.Err()
}
