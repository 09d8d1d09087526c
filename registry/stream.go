package registry

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"iter"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/internal/wire/callctx"
	"github.com/alknet-go/alknet/internal/wire/streams"
)

// RegisterPublication adds an operation that takes a stream of items after its
// input, and has one answer. It is otherwise like [Register], and derives the
// PublishSchema from Item.
//
// Items of type []byte travel as they are. The type [callproto.Item] takes both
// bytes and any JSON.
func RegisterPublication[In, Item, Out any](r *Registry, spec OperationSpec, handler func(context.Context, In, *Input[Item]) (Out, error)) error {
	return registerStreamed[In, Item, Out](r, spec, Publication, unary(func(ctx context.Context, input In) (Out, error) {
		return handler(ctx, input, &Input[Item]{name: spec.Name, source: callproto.InputOf(ctx)})
	}))
}

// RegisterDuplex is [RegisterPublication] with a stream of answers. The call ends
// when the handler returns, and ends well if that returns nil.
func RegisterDuplex[In, Item, Answer any](r *Registry, spec OperationSpec, handler func(context.Context, In, *Stream[Item, Answer]) error) error {
	return registerStreamed[In, Item, Answer](r, spec, Duplex, func(ctx context.Context, raw json.RawMessage) (callproto.Reply, error) {
		input, err := decode[In](ctx, raw)
		return callproto.Reply{Items: func(yield func(any, error) bool) {
			s := &Stream[Item, Answer]{Input: Input[Item]{name: spec.Name, source: callproto.InputOf(ctx)}}
			s.answers.run(ctx, yield, func(ctx context.Context) error { return handler(ctx, input, s) })
		}}, err
	})
}

func registerStreamed[In, Item, Out any](r *Registry, spec OperationSpec, serves OperationType, handler rawHandler) (err error) {
	spec.Type = cmp.Or(spec.Type, serves)
	if spec.PublishSchema == nil {
		spec.PublishSchema, err = derive[Item]()
	}
	if err != nil {
		return fmt.Errorf("operation %s: give a PublishSchema, since none can be derived: %w", spec.Name, err)
	}
	return register[In, Out](r, spec, handler, serves)
}

// Input is the streamed input of a call. One goroutine reads it at a time, and the
// caller is slowed to that one's pace.
type Input[Item any] struct {
	name    string
	source  callproto.Input
	refusal error // it lasts, so that input with a gap never ends well
}

// Receive returns the next item, which the handler may keep. It returns io.EOF only
// when the caller has said that the input is complete, and a *callproto.Error if it
// is cut off. ctx bounds only this wait.
func (in *Input[Item]) Receive(ctx context.Context) (value Item, err error) {
	if in.refusal != nil {
		return value, in.refusal
	}
	item, err := in.source.Receive(ctx)
	if err != nil {
		return value, err
	}
	value, err = streams.Decode(item, wire.Unmarshal[Item])
	if err != nil {
		in.refusal = callproto.Errorf(callproto.CodeInvalidInput, "bad input for an item of %s: %w", in.name, err)
	}
	return value, in.refusal
}

// All yields the items until the input is complete. An error is the last thing yielded.
func (in *Input[Item]) All(ctx context.Context) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		for {
			item, err := in.Receive(ctx)
			if err == io.EOF || !yield(item, err) || err != nil { //nolint:errorlint // a cut-off may wrap an EOF
				return
			}
		}
	}
}

// Stream is a duplex call, as its handler has it.
type Stream[Item, Answer any] struct {
	Input[Item]
	answers answerSender
}

// Send sends an answer, and waits while the caller is behind. Any number of
// goroutines may call it, until the handler returns. ctx bounds only this wait. The
// answer's memory is free again when Send returns. With any for Answer, a handler
// can mix []byte and other values.
func (s *Stream[Item, Answer]) Send(ctx context.Context, answer Answer) error {
	return s.answers.Send(ctx, answer)
}

// Conn returns the rest of the call as a network connection. Use only that from
// then on. Closing it does not end the call: returning from the handler does.
func (s *Stream[Item, Answer]) Conn() callproto.Conn {
	side := struct {
		callproto.Input
		*answerSender
	}{s.source, &s.answers}
	return streams.HandlerConn(s.answers.call, side, s.name)
}

// answerSender lets a handler's goroutines take turns at a reply's yield.
type answerSender struct {
	call      context.Context // ends when the handler returns, if not before
	end       context.CancelCauseFunc
	awaitRoom callctx.AwaitRoom
	turn      chan struct{}         // full while yield is in use, and for good once the handler has returned
	yield     func(any, error) bool // nil once it has returned false
}

func (s *answerSender) run(ctx context.Context, yield func(any, error) bool, handler func(context.Context) error) {
	s.call, s.end = context.WithCancelCause(ctx)
	s.awaitRoom, _ = ctx.Value(callctx.RoomKey{}).(callctx.AwaitRoom)
	s.turn, s.yield = make(chan struct{}, 1), yield
	err := func() error {
		defer func() { // after a panic too, no other goroutine may yield
			s.end(callproto.Errorf(callproto.CodeAborted, "the call's handler has returned"))
			s.turn <- struct{}{}
		}()
		return handler(s.call)
	}()
	if err != nil && s.yield != nil {
		s.yield(nil, err)
	}
}

func (s *answerSender) Send(ctx context.Context, answer any) error {
	item, err := callproto.NewItem(answer)
	if err != nil {
		return callproto.Errorf(callproto.CodeInternal, "the handler's output is wrong: %w", err)
	}
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-s.call.Done():
		return s.interruption(ctx)
	case <-ctx.Done():
		return s.interruption(ctx)
	}
	data, isBytes := answer.([]byte)
	if !isBytes {
		data = item.JSON()
	}
	if s.call.Err() != nil || s.awaitRoom != nil && !s.awaitRoom(ctx, s.call.Done(), data) {
		return s.interruption(ctx)
	}
	if !s.yield(item, nil) {
		s.yield = nil
		s.end(callproto.Errorf(callproto.CodeAborted, "the call has ended, and takes no more answers"))
		return s.interruption(ctx)
	}
	return nil
}

func (s *answerSender) interruption(ctx context.Context) error {
	return callproto.AsError(cmp.Or(context.Cause(s.call), ctx.Err()))
}
