package callproto

import (
	"context"
	"io"
	"sync"

	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/internal/wire/callctx"
)

// Input is the streamed input of a call, as its handler reads it.
type Input interface {
	// Receive returns the next item. It returns io.EOF only when the caller has said
	// that the input is complete, and an *Error if it is cut off. ctx bounds only this
	// wait. The caller is slowed to the pace at which it is called, by one goroutine
	// at a time.
	Receive(ctx context.Context) (Item, error)
}

// InputOf returns the streamed input of the call that a handler's ctx belongs to,
// or nil if it has none.
func InputOf(ctx context.Context) Input {
	input, _ := ctx.Value(callctx.InputKey{}).(Input)
	return input
}

// servedInput is the Input of a call that came over a connection.
type servedInput struct {
	call    *servedCall
	items   receiver
	meter   wire.Meter
	sender  string // the caller's id
	unwatch func() bool
}

func (in *servedInput) Receive(ctx context.Context) (Item, error) {
	if in.call.Err() != nil {
		return Item{}, in.cutOff()
	}
	item, err := in.items.next(ctx)
	switch {
	case err == nil, err == io.EOF: //nolint:errorlint // never wrapped
		return item, err
	case in.call.Err() != nil:
		return Item{}, in.cutOff()
	case err == error(errInterrupted): //nolint:errorlint // never wrapped
		return Item{}, interrupted(ctx)
	}
	failure := *AsError(err)
	failure.Retryable = false // the handler has begun
	return Item{}, &failure
}

func (in *servedInput) cutOff() *Error {
	return Errorf(CodeOf(in.call.Err()), "the input of %s was cut off: %w", in.call.name, context.Cause(in.call))
}

// inputs holds the streamed input of the calls that a Peer serves, until their
// handlers take it. Each caller has a share of one budget.
type inputs struct {
	waiting PendingRequestMap // by the call's id
	budget  *wire.Budget

	mu      sync.Mutex
	senders map[string]*sender // by the caller's id
}

type sender struct {
	account wire.Account
	calls   int
}

// open is for a call whose id is free.
func (all *inputs) open(call *servedCall, request *wire.Request) *servedInput {
	p := call.peer
	in := &servedInput{call: call, sender: string(jsonscan.Member(request.Caller, "id"))}
	all.mu.Lock()
	from := all.senders[in.sender]
	if from == nil {
		from = &sender{account: wire.Account{Budget: all.budget}}
		all.senders[in.sender] = from
	}
	from.calls++
	all.mu.Unlock()

	in.meter.Account = &from.account
	r, _ := all.waiting.add(&PendingRequest{id: call.id, subscription: true, link: call.link, meter: &in.meter}, true) // the map is never closed
	in.items = receiver{request: r, pace: p.limits.streamPace(request.InputWindow), account: &from.account, credit: p.dialect.InputCredit}
	in.unwatch = context.AfterFunc(call.real(), func() { _ = r.giveUp(in.cutOff) })
	return in
}

// close drops what the handler has not taken, and whatever comes later.
func (all *inputs) close(in *servedInput) {
	r := in.items.request
	in.unwatch()
	_ = r.giveUp(func() *Error { return Errorf(CodeAborted, "the call of %s has ended", in.call.name) })
	all.waiting.mu.Lock()
	r.meter.Charge(-r.meter.Used())
	r.meter = nil
	all.waiting.mu.Unlock()

	all.mu.Lock()
	defer all.mu.Unlock()
	from := all.senders[in.sender]
	from.calls--
	if from.calls == 0 {
		delete(all.senders, in.sender)
	}
}
