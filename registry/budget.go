package registry

import (
	"context"
	"encoding/json"
	"errors"
	"strings"

	"github.com/alknet-go/alknet/internal/wire/budget"
	"github.com/alknet-go/alknet/internal/wire/callctx"
	"github.com/alknet-go/alknet/internal/wire/retryable"
)

// Budget is what all calls of a [Registry] may use together. One identity gets
// about two thirds of the memory, processes and descriptors, and less while others
// need them. A zero field takes its default.
//
// Every call counts with its input, with 256 KiB more if that is streamed, and with
// a large answer until it has been written.
// A handler that needs more asks with [Work] or [Hold].
type Budget struct {
	// Memory is in bytes. It has three equal parts: for inputs and answers, for [Hold],
	// and for [Work]. One call at a time may exceed each part. Default 1 GiB.
	Memory int
	// Processes defaults to 2,048.
	Processes int
	// Descriptors defaults to three quarters of what the process may open.
	Descriptors int
}

// Cost is what a handler is about to use.
type Cost struct {
	// Memory is in bytes.
	Memory int
	// Processes counts only for [Hold].
	Processes   int
	Descriptors int
	// Busy marks [Work] that keeps a core busy for more than a moment. An identity
	// runs as many of those at once as there are cores, and at least four.
	Busy bool
}

// Share is a part of the [Budget] that is charged to one identity. It is safe for
// concurrent use.
type Share struct{ share *budget.Share }

// Work waits for the caller's turn to do something that ends by itself, such as
// reading a file. Identities take turns, and each does at most 32 such things at
// once. The share is released when the call's answer has been written, so cost
// should cover that too: about three times its size as JSON.
//
// If the turn does not come in three quarters of the time that ctx has left, or in
// 30 s if it has no deadline, Work fails with a retryable OVERLOADED that names the
// limit. So ask before acting, and use [Share.Grow] afterwards. A zero cost is
// granted at once, and so is any cost if ctx belongs to no call.
func Work(ctx context.Context, cost Cost) (*Share, error) {
	return shareOf(budget.TabOf(ctx).Work(ctx, budget.Cost(cost)))
}

// Hold is [Work] for what lasts as long as the caller likes, such as a running
// command or an open file. The share lasts until [Share.Release], which may come
// after the call has ended. Hold waits for 30 s at most. A handler that needs both
// asks for this one first.
func Hold(ctx context.Context, cost Cost) (*Share, error) {
	return shareOf(budget.TabOf(ctx).Hold(ctx, budget.Cost(cost)))
}

func shareOf(share *budget.Share, err error) (*Share, error) {
	if shortage, short := errors.AsType[*budget.Shortage](err); short {
		return nil, overloaded(shortage)
	}
	if err != nil {
		return nil, err
	}
	return &Share{share}, nil
}

// Grow adds cost to the share. It is for work that has begun, so it is never
// refused: it waits for room, and fails only when ctx ends.
func (s *Share) Grow(ctx context.Context, cost Cost) error {
	return s.share.Grow(ctx, budget.Cost(cost))
}

// TryGrow adds cost to the share if there is room now, and otherwise returns a
// retryable OVERLOADED.
func (s *Share) TryGrow(cost Cost) error {
	if shortage := s.share.TryGrow(budget.Cost(cost)); shortage != nil {
		return overloaded(shortage)
	}
	return nil
}

// Shrink gives a part of the share back.
func (s *Share) Shrink(cost Cost) { s.share.Shrink(budget.Cost(cost)) }

// Release gives all of the share back. It may be called more than once.
func (s *Share) Release() { s.share.Release() }

func overloaded(shortage *budget.Shortage) error {
	return retryable.Overloaded(shortage.Limit, "%v: try again when fewer calls are running", shortage)
}

// streamAllowance is the window that a head gives a call's streamed input at first.
// It grows only while the caller has room in the connection's own queue.
const streamAllowance = 256 << 10

// openTab charges a call to its caller, or refuses it.
func (r *Registry) openTab(ctx context.Context, op *operation, input json.RawMessage) error {
	size := len(input)
	if op.spec.Type.TakesStream() {
		size += streamAllowance
	}
	r.budgetMade.Do(func() { r.budget = budget.New(budget.Limits(r.Budget)) })
	if shortage := budget.TabOf(ctx).Open(r.budget, callerID(ctx), size); shortage != nil {
		return overloaded(shortage)
	}
	return nil
}

// callerID is Caller(ctx).ID, but decodes nothing if the id comes first, as it
// does from a head.
func callerID(ctx context.Context) string {
	if caller, fromWire := ctx.Value(callctx.CallerKey{}).(string); fromWire {
		rest, first := strings.CutPrefix(caller, `{"id":"`)
		id, _, _ := strings.Cut(rest, `"`)
		if caller == "" || first && !strings.Contains(id, `\`) {
			return id
		}
	}
	return Caller(ctx).ID
}
