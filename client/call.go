package client

import (
	"context"
	"encoding/json"
	"iter"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
)

// CallOption changes how one call is sent.
type CallOption = callproto.CallOption

// Bulk marks a large transfer. On QUIC and WebTransport it gets a stream of its
// own, so that it does not hold up small calls.
func Bulk() CallOption { return callproto.Bulk() }

// Call calls the operation at path, "/node/service/op", and decodes its answer as
// encoding/json would. A json.RawMessage, as input or as Out, travels byte for
// byte. ctx's deadline and cancellation reach the handler.
func Call[Out any](ctx context.Context, c *Client, path string, input any, options ...CallOption) (output Out, err error) {
	var raw json.RawMessage
	if len(c.interceptors) == 0 {
		raw, err = c.call(ctx, path, input, options)
	} else {
		raw, err = c.interceptedCall(ctx, path, input, options)
	}
	if err != nil {
		return output, err
	}
	return decode[Out](path, raw)
}

// Subscribe is [Call] for a stream of items. The request is sent when the loop
// starts, and aborted if it stops early. An error is the last thing yielded.
// The producer is slowed to the loop's pace.
func Subscribe[Item any](ctx context.Context, c *Client, path string, input any, options ...CallOption) iter.Seq2[Item, error] {
	return decodeEach[Item](path, func(yield func(json.RawMessage, error) bool) {
		if len(c.interceptors) == 0 {
			c.subscribe(ctx, path, input, options)(yield)
		} else {
			c.interceptedSubscribe(ctx, path, input, options)(yield)
		}
	})
}

func (c *Client) call(ctx context.Context, path string, input any, options []CallOption) (json.RawMessage, error) {
	peer, err := c.currentPeer()
	if err != nil {
		return nil, err
	}
	return peer.Call(ctx, path, input, options...)
}

func (c *Client) subscribe(ctx context.Context, path string, input any, options []CallOption) rawAnswers {
	peer, err := c.currentPeer()
	if err != nil {
		return single(nil, err)
	}
	return peer.Subscribe(ctx, path, input, options...)
}

func decodeEach[Item any](path string, items rawAnswers) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		for raw, err := range items {
			var item Item
			if err == nil {
				item, err = decode[Item](path, raw)
			}
			if !yield(item, err) || err != nil {
				return
			}
		}
	}
}

func decode[Out any](path string, raw json.RawMessage) (Out, error) {
	output, err := wire.UnmarshalOutput[Out](raw)
	if err != nil {
		return output, callproto.Errorf(callproto.CodeInternal, "%s answered, but not with a %T: %w", path, output, err)
	}
	return output, nil
}
