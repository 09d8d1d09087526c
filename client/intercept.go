package client

import (
	"context"
	"encoding/json"
	"iter"
	"slices"
	"sync"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
)

// WithInterceptors returns a client whose calls, streams and events pass
// through c's interceptors and then through these, of which the first is the
// outermost. Logging in and registering do not. The two clients share one
// connection, so closing either closes both.
//
// The calls that a client serves pass through its registry's Interceptors instead.
func (c *Client) WithInterceptors(interceptors ...callproto.Interceptor) *Client {
	return &Client{connection: c.connection, interceptors: slices.Concat(c.interceptors, interceptors)}
}

// rawAnswers is a call's answers before they are decoded. An error is the last.
type rawAnswers = iter.Seq2[json.RawMessage, error]

func single(output json.RawMessage, err error) rawAnswers {
	return func(yield func(json.RawMessage, error) bool) { yield(output, err) }
}

// intercept passes a call through the client's interceptors, and then to send.
func (c *Client) intercept(ctx context.Context, path string, input any, subscription bool,
	send func(context.Context, callproto.Call) rawAnswers,
) rawAnswers {
	call, err := c.describe(path, input)
	if err != nil {
		return single(nil, err)
	}
	call.Subscription = subscription
	answers := callproto.Intercept(ctx, c.interceptors, call, func(ctx context.Context, call callproto.Call) iter.Seq2[callproto.Item, error] {
		return func(yield func(callproto.Item, error) bool) {
			send(ctx, call)(func(output json.RawMessage, err error) bool {
				item, _ := callproto.NewItem(wire.Item{Data: output}) // it was checked as it arrived
				return yield(item, err)
			})
		}
	})
	return func(yield func(json.RawMessage, error) bool) {
		answers(func(item callproto.Item, err error) bool { return yield(item.JSON(), err) })
	}
}

// describe returns a call as interceptors see it.
func (c *Client) describe(path string, input any) (callproto.Call, error) {
	call := callproto.Call{Path: path, Input: json.RawMessage("{}")}
	if parsed, err := callproto.ParsePath(path); err == nil {
		call.Path = parsed.String() // so that a check of the path need know only one spelling
	}
	if input != nil {
		var err error
		call.Input, err = wire.Marshal(input, c.config.Limits.MaxDepth)
		if err != nil {
			return call, callproto.Errorf(callproto.CodeInvalidInput, "cannot send the input of %s: %w", path, err)
		}
	}
	return call, nil
}

func (c *Client) interceptedCall(ctx context.Context, path string, input any, options []CallOption) (output json.RawMessage, err error) {
	answers := c.intercept(ctx, path, input, false, func(ctx context.Context, call callproto.Call) rawAnswers {
		return single(c.call(ctx, call.Path, call.Input, options))
	})
	for only, failure := range answers {
		output, err = only, failure
	}
	return output, err
}

func (c *Client) interceptedSubscribe(ctx context.Context, path string, input any, options []CallOption) rawAnswers {
	return c.intercept(ctx, path, input, true, func(ctx context.Context, call callproto.Call) rawAnswers {
		return c.subscribe(ctx, call.Path, call.Input, options)
	})
}

// interceptedListen is listen inside the interceptors. They span the subscription's
// whole life, which begins before anybody ranges over it, so they get a goroutine.
func (c *Client) interceptedListen(ctx context.Context, path string, input any) (rawAnswers, error) {
	ctx, cancel := context.WithCancel(ctx)
	started := make(chan error, 1)
	var starting sync.Once
	start := func(err error) { starting.Do(func() { started <- err }) }
	answers := c.intercept(ctx, path, input, true, func(ctx context.Context, call callproto.Call) rawAnswers {
		items, err := c.listen(ctx, call.Path, call.Input)
		if err != nil {
			return single(nil, err)
		}
		start(nil)
		return items
	})

	items := make(chan json.RawMessage)
	var failure error // written before items is closed
	go func() {
		defer close(items)
		defer func() { start(failure) }()
		for item, err := range answers {
			if err != nil {
				failure = err
				return
			}
			start(nil) // an interceptor may answer in the head's place
			select {
			case items <- item:
			case <-ctx.Done():
				failure = callproto.AsError(ctx.Err())
				return
			}
		}
	}()
	if err := <-started; err != nil {
		cancel()
		return nil, err
	}
	return func(yield func(json.RawMessage, error) bool) {
		defer func() {
			cancel()
			for range items { // the interceptors return before the loop does
			}
		}()
		for item := range items {
			if !yield(item, nil) {
				return
			}
		}
		if failure != nil {
			yield(nil, failure)
		}
	}, nil
}
