package callproto

import (
	"bytes"
	"context"
	"encoding/json"
	"iter"
	"runtime/debug"
	"sync"
	"time"

	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/internal/wire/callctx"
)

const (
	// callersPerHead is how many full connections' calls a Peer serves at once.
	// The other side is usually a head, and one caller must not crowd out the rest.
	callersPerHead = 16
)

// Handler serves one call, on a goroutine of its own. ctx ends when the call is
// aborted, times out or loses its connection. A panic fails that call alone.
type Handler func(ctx context.Context, name string, input json.RawMessage) (Reply, error)

// Reply is a handler's answer. Values are marshalled unless they are json.RawMessage.
type Reply struct {
	// Output answers a query or mutation.
	Output any
	// Items, if not nil, answers a subscription instead. Its yield blocks while
	// the caller is behind, and an error ends the call.
	Items iter.Seq2[any, error]
}

// servedCall is also the handler's context. Most handlers never look at it, so
// the real one, with its timer, is made on first use.
type servedCall struct {
	peer        *Peer
	link        *wire.Link
	id, name    string
	caller      any // a string, boxed once for many calls
	traceParent string
	input       []byte
	mode        wire.Mode
	deadline    time.Time
	window      int

	mu       sync.Mutex
	ctx      context.Context
	cancel   context.CancelFunc
	aborted  bool
	unpaid   int           // bytes sent and not yet credited
	credited chan struct{} // closed when unpaid falls
}

func (c *servedCall) real() context.Context {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx == nil {
		if c.deadline.IsZero() {
			c.ctx, c.cancel = context.WithCancel(context.Background())
		} else {
			c.ctx, c.cancel = context.WithDeadline(context.Background(), c.deadline)
		}
		if c.aborted {
			c.cancel()
		}
	}
	return c.ctx
}

func (c *servedCall) Deadline() (time.Time, bool) { return c.deadline, !c.deadline.IsZero() }
func (c *servedCall) Done() <-chan struct{}       { return c.real().Done() }
func (c *servedCall) Err() error                  { return c.real().Err() }

func (c *servedCall) Value(key any) any {
	switch key.(type) {
	case traceKey:
		return c.traceParent
	case callctx.CallerKey:
		return c.caller
	}
	return c.real().Value(key)
}

// abort ends the context, and reports whether it was the first to.
func (c *servedCall) abort() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	first := !c.aborted
	if c.aborted = true; c.cancel != nil {
		c.cancel()
	}
	return first
}

func (c *servedCall) credit(n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.unpaid = max(c.unpaid-n, 0); c.credited != nil {
		close(c.credited)
		c.credited = nil
	}
}

// spend blocks until the caller's window has room for an item.
func (c *servedCall) spend(cost int, done <-chan struct{}) {
	for c.window > 0 {
		c.mu.Lock()
		if c.unpaid == 0 || c.unpaid+cost <= c.window {
			c.unpaid += cost
			c.mu.Unlock()
			return
		}
		credited := make(chan struct{})
		c.credited = credited
		c.mu.Unlock()
		select {
		case <-credited:
		case <-done:
			return
		}
	}
}

func (p *Peer) servedCall(id []byte) *servedCall {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.served[string(id)]
}

// accept runs on the reader.
func (p *Peer) accept(link *wire.Link, f *wire.Frame, batch *wire.Batch) {
	var request wire.Request
	var refusal *Error
	if err := f.Request(p.dialect, &request); err != nil {
		refusal = Errorf(CodeInvalidInput, "%w", err)
	} else {
		refusal, batch.Then = p.start(link, &request), p.runners.start
	}
	if refusal != nil {
		link.Send(batch, p.dialect.Failure(request.ID, faultOf(refusal, p.limits.MaxDepth), p.limits.MaxFrame))
	}
}

func (p *Peer) start(link *wire.Link, request *wire.Request) *Error {
	name := jsonscan.Unquote(request.Name)
	both := string(request.ID) + string(name) // one allocation for the two
	call := &servedCall{
		peer: p, link: link, id: both[:len(request.ID)], name: both[len(request.ID):],
		traceParent: string(jsonscan.Unquote(request.TraceParent)),
		input:       bytes.Clone(request.Input), mode: request.Mode, window: request.Window,
	}
	if request.Timeout != 0 {
		call.deadline = time.Now().Add(request.Timeout)
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.err != nil:
		return nil
	case p.handler == nil:
		return Errorf(CodeNotFound, "this peer serves no operations")
	case p.served[call.id] != nil:
		return Errorf(CodeInvalidInput, "id %s belongs to a call in flight: use a new one", call.id)
	case p.running >= callersPerHead*p.limits.MaxCalls:
		busy := Errorf(CodeOverloaded, "%d calls are running here already: try again shortly", p.running)
		busy.Retryable = true
		return busy
	}
	if last, ok := p.lastCaller.(string); !ok || last != string(request.Caller) {
		p.lastCaller = string(request.Caller)
	}
	call.caller = p.lastCaller
	p.served[call.id] = call
	p.running++
	p.active.Add(1)
	p.runners.add(call)
	return nil
}

func (c *servedCall) run() {
	p, returned := c.peer, false
	var err error
	defer func() {
		if !returned {
			p.logger.Error("handler panicked", "operation", c.name, "panic", recover(), "stack", string(debug.Stack()))
			err = Errorf(CodeInternal, "the handler of %s panicked: its node's log has the details", c.name)
		}
		if err != nil {
			c.conclude(p.dialect.Failure([]byte(c.id), faultOf(err, p.limits.MaxDepth), p.limits.MaxFrame))
		}
		c.abort()
		p.active.Add(-1)
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.served[c.id] == c {
			delete(p.served, c.id)
		}
		if p.running--; p.running == 0 && p.quiet != nil {
			close(p.quiet)
			p.quiet = nil
		}
	}()
	err, returned = c.serve(), true
}

// conclude sends the frame that ends the call, unless the caller has left. The
// id is freed first, since the caller may use it again as soon as it has that frame.
func (c *servedCall) conclude(frame wire.Encoded) {
	p := c.peer
	p.mu.Lock()
	if p.served[c.id] == c {
		delete(p.served, c.id)
	}
	p.mu.Unlock()
	if c.abort() {
		p.send(c.link, frame)
	}
}

func (c *servedCall) serve() error {
	reply, err := c.peer.handler(c, c.name, c.input)
	if err != nil {
		return err
	}
	c.input = nil
	var scratch wire.Scratch
	switch {
	case reply.Items != nil:
		return c.stream(reply.Items)
	case c.mode == wire.ModeSubscribe:
		return c.stream(func(yield func(any, error) bool) { yield(reply.Output, nil) })
	}
	frame, err := c.response(scratch[:], reply.Output)
	if err == nil {
		c.conclude(frame)
	}
	return err
}

func (c *servedCall) stream(items iter.Seq2[any, error]) error {
	var scratch wire.Scratch
	ctx := c.real()
	for value, err := range items {
		if err != nil {
			return err
		}
		frame, err := c.response(scratch[:], value)
		if err != nil {
			return err
		}
		if c.mode == wire.ModeCall {
			c.conclude(frame)
			return nil
		}
		c.spend(frame.Size(), ctx.Done())
		if err := ctx.Err(); err != nil {
			return err
		}
		c.link.Send(nil, frame)
	}
	// A producer that stops because its time is up has not completed.
	if err := ctx.Err(); err != nil {
		return err
	}
	c.conclude(c.peer.dialect.Completed(scratch[:], []byte(c.id)))
	return nil
}

// response encodes an answer, once the link has room for it.
func (c *servedCall) response(scratch []byte, value any) (wire.Encoded, error) {
	p := c.peer
	output, err := wire.Marshal(value, p.limits.MaxDepth)
	if err != nil {
		return wire.Encoded{}, Errorf(CodeInternal, "cannot send the output of %s: %w", c.name, err)
	}
	var name []byte
	if p.dialect == wire.Operations {
		name = jsonscan.AppendQuoted(nil, c.name)
	}
	frame := p.dialect.Response(scratch, []byte(c.id), output, nil, name)
	if frame.Size() > p.limits.MaxFrame {
		return wire.Encoded{}, tooLarge("output of "+c.name, frame.Size(), p.limits.MaxFrame)
	}
	return frame, c.link.WaitRoom(c, backlogFor(output))
}
