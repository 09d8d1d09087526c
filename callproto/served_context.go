package callproto

import (
	"context"
	"sync"
	"time"

	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/internal/wire/budget"
	"github.com/alknet-go/alknet/internal/wire/callctx"
)

// servedCall is a call that a Peer serves, and also its handler's context. Most
// handlers never look at that, so the real one, with its timer, is made on first use.
type servedCall struct {
	peer        *Peer
	link        *wire.Link
	id, name    string
	caller      any         // a string, boxed once for many calls
	payer       *wire.Meter // names the caller's lane on the link
	traceParent string
	input       []byte
	streamed    *servedInput // nil unless more input follows
	mode        wire.Mode
	deadline    time.Time
	window      *wire.BlockingWindow // nil if the caller gave none
	tab         budget.Tab           // opened by a registry, if that is the handler

	mu    sync.Mutex
	made  *realContext
	cause error // why it has ended, or nil
}

type realContext struct {
	ctx       context.Context
	cancel    context.CancelCauseFunc
	stopTimer context.CancelFunc
}

func (c *servedCall) real() context.Context {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.made != nil {
		return c.made.ctx
	}
	made := &realContext{ctx: context.Background()}
	if !c.deadline.IsZero() {
		made.ctx, made.stopTimer = context.WithDeadline(made.ctx, c.deadline)
	}
	made.ctx, made.cancel = context.WithCancelCause(made.ctx)
	c.made = made
	if c.cause != nil {
		c.cancelLocked()
	}
	return made.ctx
}

func (c *servedCall) cancelLocked() {
	c.made.cancel(c.cause)
	if c.made.stopTimer != nil {
		c.made.stopTimer()
	}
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
	case budget.TabKey:
		return &c.tab
	case callctx.InputKey:
		if c.streamed == nil {
			return nil
		}
		return c.streamed
	case callctx.RoomKey:
		return callctx.AwaitRoom(c.awaitRoom)
	}
	return c.real().Value(key)
}

// abort ends the context, and reports whether it was the first to.
func (c *servedCall) abort(cause error) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cause != nil {
		return false
	}
	c.cause = cause
	if c.made != nil {
		c.cancelLocked()
	}
	return true
}
