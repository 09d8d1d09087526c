// Package greedy holds loads with which one identity tries to use up a stock
// worker or a head, and a polite caller that shows whether it did.
package greedy

import (
	"context"
	"encoding/json"
	"maps"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire/api"
)

type object = map[string]any

// Load is something that a caller does n times, or at a size of n.
type Load struct {
	Name string
	// N is the full size.
	N int
	// Prepare, if set, makes the files that the load needs in the worker's root.
	Prepare func(root string, n int) error
	// Run returns when every call has ended, been refused, or is being held. Those go
	// on until ctx ends.
	Run func(ctx context.Context, c *Caller, n int)
}

// Caller is one identity's connections to a head, and how its calls to a node ended.
type Caller struct {
	Clients []*client.Client
	Node    string
	URL     string

	mutex    sync.Mutex
	outcomes map[callproto.Code]int
	failures map[callproto.Code]error // the newest of each
	slowest  string
	longest  time.Duration
}

// Connections is how many a load is spread over, unless it opens more.
const Connections = 10

const dialsAtOnce = 64

// Connect dials the caller's URL until it has so many connections.
func (c *Caller) Connect(ctx context.Context, connections int) error {
	var dialing errgroup.Group
	dialing.SetLimit(dialsAtOnce)
	for range connections - len(c.Clients) {
		dialing.Go(func() error {
			dialed, err := client.Dial(ctx, client.Config{URL: c.URL})
			if err == nil {
				c.mutex.Lock()
				defer c.mutex.Unlock()
				c.Clients = append(c.Clients, dialed)
			}
			return err
		})
	}
	return dialing.Wait()
}

// Close ends the caller's connections.
func (c *Caller) Close() {
	for _, connection := range c.Clients {
		_ = connection.Close()
	}
}

// Failures returns an example of each kind of error that the calls ended with.
func (c *Caller) Failures() map[callproto.Code]error {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return maps.Clone(c.failures)
}

// Outcomes counts the calls by their code, with "" for those that were answered.
func (c *Caller) Outcomes() map[callproto.Code]int {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return maps.Clone(c.outcomes)
}

// Slowest names the polite step that took longest.
func (c *Caller) Slowest() string {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.slowest
}

// took returns how long ago a polite step began, and notes it if it was the slowest.
func (c *Caller) took(step string, start time.Time) time.Duration {
	took := time.Since(start)
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if took > c.longest {
		c.slowest, c.longest = step, took
	}
	return took
}

func (c *Caller) count(err error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.outcomes == nil {
		c.outcomes, c.failures = map[callproto.Code]int{}, map[callproto.Code]error{}
	}
	if err != nil {
		c.failures[callproto.CodeOf(err)] = err
	}
	c.outcomes[callproto.CodeOf(err)]++
}

// recount is for a call that was counted as answered, and has failed since.
func (c *Caller) recount(err error) {
	c.count(err)
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.outcomes[""]--
}

func call[Out any](ctx context.Context, c *Caller, i int, op string, input any) (Out, error) {
	out, err := client.Call[Out](ctx, c.Clients[i%len(c.Clients)], "/"+c.Node+op, input)
	c.count(err)
	return out, err
}

// atOnce makes n calls side by side. input is given each one's number.
func atOnce(op string, input func(i int) any) func(context.Context, *Caller, int) {
	return func(ctx context.Context, c *Caller, n int) {
		var calls sync.WaitGroup
		for i := range n {
			calls.Go(func() { _, _ = call[json.RawMessage](ctx, c, i, op, input(i)) })
		}
		calls.Wait()
	}
}

// once makes one call. input is given the load's size.
func once(op string, input func(n int) any) func(context.Context, *Caller, int) {
	return func(ctx context.Context, c *Caller, n int) { _, _ = call[json.RawMessage](ctx, c, 0, op, input(n)) }
}

// same encodes an input once for all calls, so that the caller's own memory stays small.
func same(input func() object) func(int) any {
	encoded := sync.OnceValue(func() json.RawMessage {
		raw, _ := json.Marshal(input()) // plain values always encode
		return raw
	})
	return func(int) any { return encoded() }
}

func fixed(input object) func(int) any { return same(func() object { return input }) }

// quietTime is how long no stalled call must have begun before the rest count as waiting.
const quietTime = 3 * time.Second

// stalled starts n subscriptions, and reads only the first item of each.
func stalled(op string, input func(i int) any) func(context.Context, *Caller, int) {
	return func(ctx context.Context, c *Caller, n int) {
		begun := make(chan struct{}, n)
		for i := range n {
			go func() {
				for _, err := range client.Subscribe[json.RawMessage](ctx, c.Clients[i%len(c.Clients)], "/"+c.Node+op, input(i)) {
					if ctx.Err() == nil {
						c.count(err)
					}
					begun <- struct{}{}
					<-ctx.Done()
					return
				}
			}()
		}
		for range n {
			select {
			case <-begun:
			case <-time.After(quietTime):
				return
			}
		}
	}
}

// Polite makes a few ordinary calls, one at a time, until ctx ends. It returns how long
// each took. The root must have what [PreparePolite] makes.
func Polite(ctx context.Context, c *Caller) (times []time.Duration) {
	const pause = 20 * time.Millisecond
	calls := []struct {
		op    string
		input object
	}{
		{api.OpStat, object{"path": "polite/text"}},
		{api.OpReadFile, object{"path": "polite/text"}},
		{api.OpWriteFile, object{"path": "polite/note", "content": "hello"}},
		{api.OpSearch, object{"path": "polite", "query": "hello"}},
		{api.OpDownload, object{"path": "polite/text"}},
		{api.OpExec, object{"argv": []string{"true"}}},
	}
	for i := 0; ctx.Err() == nil || i < len(calls); i++ {
		next, start := calls[i%len(calls)], time.Now()
		_, _ = call[json.RawMessage](context.WithoutCancel(ctx), c, 0, next.op, next.input)
		times = append(times, c.took(next.op, start))
		time.Sleep(pause)
	}
	return times
}

// PreparePolite makes the files that [Polite] uses.
func PreparePolite(root string) error { return write(root, "polite/text", text(256<<10)) }
