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
	caller      any // a string, boxed once for many calls
	traceParent string
	input       []byte
	streamed    *servedInput // nil unless more input follows
	mode        wire.Mode
	deadline    time.Time
	window      *wire.BlockingWindow // nil if the caller gave none
	tab         budget.Tab           // opened by a registry, if that is the handler

	mu        sync.Mutex
	ctx       context.Context
	cancel    context.CancelCauseFunc
	stopTimer context.CancelFunc
	cause     error // why it has ended, or nil
}

func (c *servedCall) real() context.Context {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx != nil {
		return c.ctx
	}
	c.ctx = context.Background()
	if !c.deadline.IsZero() {
		c.ctx, c.stopTimer = context.WithDeadline(c.ctx, c.deadline)
	}
	c.ctx, c.cancel = context.WithCancelCause(c.ctx)
	if c.cause != nil {
		c.cancelLocked()
	}
	return c.ctx
}

func (c *servedCall) cancelLocked() {
	c.cancel(c.cause)
	if c.stopTimer != nil {
		c.stopTimer()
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
	if c.ctx != nil {
		c.cancelLocked()
	}
	return true
}
