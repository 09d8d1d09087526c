package callproto

import (
	"context"
	"encoding/json"
	"iter"
	"slices"
	"sync"
)

// Interceptor runs around a call, for tracing, logging or checks of your own. The
// same function serves on a caller's side and on a handler's.
//
// next runs the rest of the call, and returns when that has ended: for a
// subscription, after its last item. The error that the interceptor returns is
// the call's. It may refuse the call by not calling next, and try again by
// calling it once more, unless streamed input may have been used up: next then
// only repeats its failure. It must not return while next is running.
type Interceptor func(ctx context.Context, call Call, next Next) error

// Next runs the remaining interceptors, and then the call itself.
type Next func(ctx context.Context, call Call) error

// Call is a call of any type of operation, as an [Interceptor] sees it. To change
// one, set its fields and pass it on. Do not make a new one, which would lack any
// fields that are added later. The bytes of an input or an answer belong to their
// sender: replace them rather than edit them, and copy those that you keep.
type Call struct {
	// Path is "/node/service/op" on a caller's side, and "/service/op" on a handler's.
	Path  string
	Input json.RawMessage
	// Subscription says that there may be any number of answers, rather than one.
	// A caller that streams its input always allows for that. Changing it has no effect.
	Subscription bool
	// Answer takes the output, or each item, towards the caller. Wrap it to see or
	// change them, or call it to answer in the handler's place, but never from two
	// goroutines at once. An error from it ends the call, and next returns that
	// error. It is ABORTED when the caller has stopped reading.
	Answer func(output Item) error
	// Publish is nil unless the input is streamed. It is given each item of that, and
	// returns the one to pass on. Wrap it to see or change them, and call the wrapped
	// one first. An error from it cuts the input off. It may run while Answer does.
	Publish func(item Item) (Item, error)
}

// Intercept passes call through interceptors, of which the first is the outermost,
// and then to run. It sets call.Answer itself, and yields what comes out of the
// first interceptor: a subscription's items and then any error, or else exactly
// one output or error. Every error is an *Error.
//
// A client and a registry do this for you. It is of use with a bare [Peer], and to
// test an interceptor.
func Intercept(ctx context.Context, interceptors []Interceptor, call Call,
	run func(context.Context, Call) iter.Seq2[Item, error],
) iter.Seq2[Item, error] {
	last := func(ctx context.Context, passed Call) error {
		for output, err := range run(ctx, passed) {
			if err == nil {
				err = passed.Answer(output)
			}
			if err != nil {
				return err
			}
			if call.Subscription && ctx.Err() != nil {
				break
			}
		}
		// An interceptor may have set a deadline, and a stream that it cut off has not completed.
		if call.Subscription && ctx.Err() != nil {
			return AsError(ctx.Err())
		}
		return nil
	}
	if call.Publish != nil {
		last = onlyOnce(last)
	}
	start := chain(interceptors, last)
	return func(yield func(Item, error) bool) {
		if call.Subscription {
			yieldEach(ctx, start, call, yield)
		} else {
			yield(onlyAnswer(ctx, start, call))
		}
	}
}

// onlyOnce keeps a second attempt from taking the rest of a streamed input for the whole.
func onlyOnce(next Next) Next {
	var once sync.Once
	var outcome error
	return func(ctx context.Context, call Call) error {
		once.Do(func() { outcome = next(ctx, call) })
		return outcome
	}
}

func chain(interceptors []Interceptor, last Next) Next {
	first := last
	for _, interceptor := range slices.Backward(interceptors) {
		next := first
		first = func(ctx context.Context, call Call) error { return interceptor(ctx, call, next) }
	}
	return first
}

// onlyAnswer holds the output back until every interceptor has returned, since
// any of them may still fail the call.
func onlyAnswer(ctx context.Context, start Next, call Call) (Item, error) {
	var answer Item
	answered := false
	call.Answer = func(output Item) error {
		answer, answered = output, true
		return nil
	}
	if err := start(ctx, call); err != nil {
		return Item{}, AsError(err)
	}
	if !answered {
		return Item{}, Errorf(CodeInternal, "an interceptor ended %s without an answer: it must return next's error or its own, or call Answer", call.Path)
	}
	return answer, nil
}

func yieldEach(ctx context.Context, start Next, call Call, yield func(Item, error) bool) {
	reading := true
	call.Answer = func(item Item) error {
		reading = reading && yield(item, nil)
		if !reading {
			return Errorf(CodeAborted, "the caller stopped reading %s", call.Path)
		}
		return nil
	}
	if err := start(ctx, call); err != nil && reading {
		yield(Item{}, AsError(err))
	}
}
