package client

import (
	"cmp"
	"context"
	"io"
	"iter"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/streams"
)

// interceptedStream is a call with streamed input inside the client's interceptors.
// They span its whole life, so they run on a goroutine of their own.
type interceptedStream struct {
	life context.Context
	stop context.CancelCauseFunc

	opened  chan struct{} // closed once call and publish are set
	call    streams.Caller
	publish func(callproto.Item) (callproto.Item, error)

	answered chan struct{} // closed at the first answer
	answers  chan callproto.Item
	ended    chan struct{} // closed once the interceptors have returned, and end is set
	end      error
}

func (c *Client) interceptedOpen(ctx context.Context, path string, input any, options []CallOption) (streams.Caller, error) {
	call, err := c.describe(path, input)
	if err != nil {
		return nil, err
	}
	call.Subscription, call.Publish = true, streams.Unchanged
	s := &interceptedStream{
		opened: make(chan struct{}), answered: make(chan struct{}), answers: make(chan callproto.Item), ended: make(chan struct{}),
	}
	s.life, s.stop = context.WithCancelCause(ctx)
	go s.pass(callproto.Intercept(s.life, c.interceptors, call, func(ctx context.Context, call callproto.Call) iter.Seq2[callproto.Item, error] {
		return func(yield func(callproto.Item, error) bool) {
			if err := s.run(ctx, c, call, options, yield); err != nil {
				yield(callproto.Item{}, err)
			}
		}
	}))
	select {
	case <-s.opened:
	case <-s.answered: // an interceptor may answer in the handler's place
	case <-s.ended:
		if !isClosed(s.opened) && s.end != io.EOF { //nolint:errorlint // never wrapped
			return nil, s.end
		}
	}
	return s, nil
}

// run makes the call that the interceptors passed on, and returns its failure.
func (s *interceptedStream) run(ctx context.Context, c *Client, call callproto.Call, options []CallOption, yield func(callproto.Item, error) bool) error {
	stream, err := c.open(ctx, call.Path, call.Input, options)
	if err != nil {
		return err
	}
	defer stream.Close()
	s.call, s.publish = stream, call.Publish
	close(s.opened)
	for {
		item, err := stream.Receive(context.WithoutCancel(ctx)) // the end of ctx ends the call itself
		switch {
		case err == io.EOF: //nolint:errorlint // never wrapped
			return nil
		case err != nil:
			return cmp.Or(s.refusal(), err)
		case !yield(item, nil):
			return nil
		}
	}
}

// refusal returns the error with which an interceptor cut the input off, if one did.
func (s *interceptedStream) refusal() error {
	if refused, ok := context.Cause(s.life).(refusedItem); ok { //nolint:errorlint // never wrapped
		return refused.error
	}
	return nil
}

type refusedItem struct{ error }

// pass hands what comes out of the interceptors to Receive.
func (s *interceptedStream) pass(answers iter.Seq2[callproto.Item, error]) {
	defer s.stop(nil)
	defer close(s.ended)
	s.end = io.EOF
	for item, err := range answers {
		if err != nil {
			s.end = err
			return
		}
		if !isClosed(s.answered) {
			close(s.answered)
		}
		select {
		case s.answers <- item:
		case <-s.life.Done():
			s.end = cmp.Or(s.refusal(), error(callproto.AsError(s.life.Err())))
			return
		}
	}
}

func (s *interceptedStream) Send(ctx context.Context, value any) error {
	select {
	case <-s.opened:
	case <-s.ended:
	case <-ctx.Done():
		return callproto.AsError(ctx.Err())
	}
	if isClosed(s.ended) {
		return s.end
	}
	item, err := callproto.NewItem(value)
	if err != nil {
		return err
	}
	if s.publish != nil {
		item, err = s.publish(item)
	}
	if err != nil {
		s.stop(refusedItem{callproto.AsError(err)})
		s.call.Close() // at once, so that a CloseSend cannot come first
		return callproto.AsError(err)
	}
	return s.call.Send(ctx, item)
}

func (s *interceptedStream) CloseSend() {
	if isClosed(s.opened) {
		s.call.CloseSend()
		return
	}
	go func() { // an interceptor has answered, and may yet pass the call on
		select {
		case <-s.opened:
			s.call.CloseSend()
		case <-s.ended:
		}
	}()
}

func (s *interceptedStream) Receive(ctx context.Context) (callproto.Item, error) {
	select {
	case item := <-s.answers:
		return item, nil
	case <-s.ended:
		return callproto.Item{}, s.end
	case <-ctx.Done():
		return callproto.Item{}, callproto.AsError(ctx.Err())
	}
}

// Close returns once the interceptors have.
func (s *interceptedStream) Close() {
	s.stop(nil)
	<-s.ended
}

func isClosed(signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	default:
		return false
	}
}
