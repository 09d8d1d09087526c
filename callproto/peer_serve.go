package callproto

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"iter"
	"runtime"
	"runtime/debug"
	"time"

	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/internal/wire/budget"
)

const (
	// callersPerHead is how many full connections' calls a Peer serves at once.
	// The other side is usually a head, and one caller must not crowd out the rest.
	callersPerHead = 16
	// crowd is how many calls there must be for busy streams to give way after each item.
	crowd = 8
)

// Handler serves one call, on a goroutine of its own. A panic fails that call alone.
// [InputOf] gives its streamed input, if it has any.
//
// ctx ends when the call is aborted, times out or loses its connection.
// [context.Cause] is then an *Error whose code says why: ABORTED if the caller left,
// FORBIDDEN or UNAUTHENTICATED if it lost its access, UNAVAILABLE if the way to it
// broke. An older head always gives ABORTED. At a deadline it may be ctx.Err().
type Handler func(ctx context.Context, name string, input json.RawMessage) (Reply, error)

// Reply is a handler's answer. Values are marshalled unless they are json.RawMessage.
type Reply struct {
	// Output answers a query or mutation.
	Output any
	// Items, if not nil, answers with a stream instead. Its yield blocks while the
	// caller is behind, and an error ends the call. Each is sent as [NewItem] makes it.
	Items iter.Seq2[any, error]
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
		refusal, batch.Then = p.start(link, f, &request), p.runners.start
	}
	if refusal != nil {
		link.Send(batch, p.failure(request.ID, refusal))
	}
}

func (p *Peer) start(link *wire.Link, f *wire.Frame, request *wire.Request) *Error {
	name := jsonscan.Unquote(request.Name)
	both := string(request.ID) + string(name) // one allocation for the two
	call := &servedCall{
		peer: p, link: link, id: both[:len(request.ID)], name: both[len(request.ID):],
		traceParent: string(jsonscan.Unquote(request.TraceParent)),
		input:       f.Keep(request.Input), mode: request.Mode,
	}
	if request.Window > 0 {
		call.window = new(wire.BlockingWindow)
		call.window.Init(request.Window)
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
		return retryable(CodeOverloaded, "%d calls are running here already: try again shortly", p.running)
	}
	if last, ok := p.lastCaller.(string); !ok || last != string(request.Caller) {
		p.lastCaller, p.lastPayer = string(request.Caller), p.payers.of(request.Caller)
		if len(p.payers.byID) > 1 {
			p.conn.NoteShared()
		}
	}
	call.caller, call.payer = p.lastCaller, p.lastPayer
	if request.InputWindow > 0 {
		call.streamed = p.inputs.open(call, request)
	}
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
			c.conclude(p.failure([]byte(c.id), err), nil)
		}
		c.abort(context.Canceled)
		c.tab.Close()
		p.active.Add(-1)
		p.mu.Lock()
		defer p.mu.Unlock()
		c.freeIDLocked()
		p.running--
		if p.running == 0 && p.quiet != nil {
			close(p.quiet)
			p.quiet = nil
		}
	}()
	err, returned = c.serve(), true
}

// conclude sends the frame that ends the call, unless the caller has left. The
// id is freed first, since the caller may use it again as soon as it has that frame.
func (c *servedCall) conclude(frame wire.Encoded, output []byte) {
	p := c.peer
	p.mu.Lock()
	c.freeIDLocked()
	p.mu.Unlock()
	switch {
	case !c.abort(context.Canceled):
	case frame.Size() >= budget.LargeAnswer: // the call's tab must go on counting it
		c.link.DeliverAndWait(frame, output, c.payer)
	default:
		c.send(frame, true)
	}
}

// send is Peer.send in the caller's lane. An item of a stream is seldom the last, so it is left to gather others.
func (c *servedCall) send(frame wire.Encoded, promptly bool) {
	if promptly && c.peer.active.Load() <= 1 {
		c.link.DeliverNow(frame, wire.Delivery{Payer: c.payer})
	} else {
		c.link.Deliver(nil, frame, wire.Delivery{Payer: c.payer})
	}
}

func (c *servedCall) freeIDLocked() {
	p := c.peer
	if p.served[c.id] != c {
		return
	}
	delete(p.served, c.id)
	if c.streamed != nil {
		p.inputs.close(c.streamed)
	}
}

func (c *servedCall) serve() error {
	input := c.input
	c.input = nil // so that it is freed once the handler has decoded it
	reply, err := c.peer.handler(c, c.name, input)
	if err != nil {
		return err
	}
	var scratch wire.Scratch
	switch {
	case reply.Items != nil:
		return c.stream(reply.Items)
	case c.mode == wire.ModeSubscribe:
		return c.stream(func(yield func(any, error) bool) { yield(reply.Output, nil) })
	}
	frame, output, err := c.response(scratch[:], reply.Output)
	if err == nil {
		c.conclude(frame, output)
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
		frame, output, err := c.response(scratch[:], value)
		if err != nil {
			return err
		}
		if c.mode == wire.ModeCall {
			c.conclude(frame, output)
			return nil
		}
		if c.window != nil {
			c.window.Spend(frame.Size(), ctx.Done(), nil)
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if len(output) > wire.HugeFrame {
			c.link.DeliverAndWait(frame, output, c.payer)
		} else {
			c.send(frame, c.streamed != nil) // it may be a keystroke's echo, with no other behind it
		}
		c.tab.Answering(0)
		if len(output) >= wire.SmallFrame && c.peer.active.Load() > crowd {
			runtime.Gosched() // or each of them could fill its window before another call runs
		}
	}
	// A producer that stops because its time is up has not completed.
	if err := ctx.Err(); err != nil {
		return err
	}
	c.conclude(c.peer.dialect.Completed(scratch[:], []byte(c.id)), nil)
	return nil
}

// awaitRoom is a [callctx.AwaitRoom].
func (c *servedCall) awaitRoom(ctx context.Context, ended <-chan struct{}, data []byte) bool {
	if c.link.WaitRoom(ctx, c.payer, backlogFor(data)) != nil {
		return false
	}
	const envelope = 1 << 10
	size := base64.StdEncoding.EncodedLen(len(data)) + envelope // in whichever form it is sent
	return c.window == nil || c.window.Await(size, ended, ctx.Done())
}

// response encodes an answer, once the link has room for it. It also returns the output in the frame.
func (c *servedCall) response(scratch []byte, value any) (wire.Encoded, []byte, error) {
	p := c.peer
	output, err := itemOf(value, p.limits.MaxDepth)
	if err != nil {
		return wire.Encoded{}, nil, Errorf(CodeInternal, "cannot send the output of %s: %w", c.name, err)
	}
	var name []byte
	if p.dialect == wire.Operations {
		name = jsonscan.AppendQuoted(nil, c.name)
	}
	frame := p.conn.EncodeAnswer(scratch, []byte(c.id), output, nil, name)
	if frame.Size() > p.limits.MaxFrame {
		return wire.Encoded{}, nil, tooLarge("output of "+c.name, frame.Size(), p.limits.MaxFrame)
	}
	c.tab.Answering(frame.Size())
	return frame, output.Data, c.link.WaitRoom(c, c.payer, backlogFor(output.Data))
}
