package client

import (
	"context"
	"errors"
	"io"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/internal/wire/streams"
)

// Stream is a call whose input is streamed. One goroutine may send while another
// receives, and any may call Close.
//
// The ctx of each method bounds only its wait: the call goes on, and no item is
// lost. Every error but io.EOF is a *callproto.Error. Compare with ==, since a
// failure may have an EOF among its causes.
type Stream[Item, Answer any] struct {
	call streams.Caller
	path string
}

// Open starts a call of a "pub" or "duplex" operation. It does not wait for the
// other side, so a refusal comes from Receive. The end of ctx aborts the call.
// Close the Stream, or read it to its end.
//
// Items and answers of type []byte travel as they are. Open[any, callproto.Item]
// mixes those with JSON values.
//
// If the head is too old for streamed input, Open fails with NOT_FOUND, just as
// Receive does when the worker is. Its error then also is [errors.ErrUnsupported].
func Open[Item, Answer any](ctx context.Context, c *Client, path string, input any, options ...CallOption) (*Stream[Item, Answer], error) {
	open := c.open
	if len(c.interceptors) > 0 {
		open = c.interceptedOpen
	}
	call, err := open(ctx, path, input, options)
	if err != nil {
		return nil, err
	}
	return &Stream[Item, Answer]{call, path}, nil
}

func (c *Client) open(ctx context.Context, path string, input any, options []CallOption) (streams.Caller, error) {
	peer, err := c.currentPeer()
	if err != nil {
		return nil, err
	}
	takes, err := c.takesStreams(ctx, peer)
	if err != nil {
		return nil, err
	}
	if !takes {
		return nil, callproto.Errorf(callproto.CodeNotFound, "%s takes streamed input (%w), which needs a newer head: upgrade it", path, errors.ErrUnsupported)
	}
	return peer.Open(ctx, path, input, options...)
}

// Send sends an item, and waits while the handler is behind. Up to 64 KiB an item
// lets other calls pass. The item's memory is free again when Send returns.
//
// Once the call has ended, Send returns its failure, or io.EOF if it ended well.
func (s *Stream[Item, Answer]) Send(ctx context.Context, item Item) error {
	return s.call.Send(ctx, item)
}

// CloseSend tells the handler that its input is complete. Nothing else does, so
// input that is cut off never looks whole. Answers go on.
func (s *Stream[Item, Answer]) CloseSend() { s.call.CloseSend() }

// Receive returns the next answer. After the last it returns io.EOF, or the call's
// failure. The handler is slowed to the pace at which it is called.
func (s *Stream[Item, Answer]) Receive(ctx context.Context) (answer Answer, err error) {
	item, err := s.call.Receive(ctx)
	if err != nil {
		return answer, err
	}
	answer, err = streams.Decode(item, wire.UnmarshalOutput[Answer])
	if err != nil {
		s.Close()
		return answer, callproto.Errorf(callproto.CodeInternal, "%s answered, but not with a %T: %w", s.path, answer, err)
	}
	return answer, nil
}

// Finish completes the input, waits for the call's end, and returns its last
// answer, which for a "pub" is the only one. It closes the Stream.
func (s *Stream[Item, Answer]) Finish(ctx context.Context) (Answer, error) {
	defer s.Close()
	s.CloseSend()
	last, err := s.Receive(ctx)
	if err == io.EOF { //nolint:errorlint // never wrapped
		return last, callproto.Errorf(callproto.CodeAborted, "%s ended without a result", s.path)
	}
	for err == nil {
		var next Answer
		next, err = s.Receive(ctx)
		if err == io.EOF { //nolint:errorlint // never wrapped
			return last, nil
		}
		last = next
	}
	return *new(Answer), err
}

// Close aborts the call, unless it has ended.
func (s *Stream[Item, Answer]) Close() { s.call.Close() }

// Conn returns the rest of a duplex call as a network connection. Use only that
// from then on, and close it in place of the Stream.
func (s *Stream[Item, Answer]) Conn() callproto.Conn { return streams.CallerConn(s.call, s.path) }
