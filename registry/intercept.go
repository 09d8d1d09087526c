package registry

import (
	"bytes"
	"context"
	"encoding/json"
	"iter"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/callctx"
)

func (r *Registry) run(ctx context.Context, op *operation, input json.RawMessage) (callproto.Reply, error) {
	if len(r.Interceptors) == 0 {
		return op.handler(ctx, input)
	}
	return r.intercept(ctx, op, input)
}

// intercept runs op's handler inside the registry's interceptors. The call has
// passed its checks, and whatever the interceptors pass on, the handler still gets
// that caller, and an input that fits the schema.
func (r *Registry) intercept(ctx context.Context, op *operation, input json.RawMessage) (callproto.Reply, error) {
	caller := ctx.Value(callctx.CallerKey{})
	run := func(ctx context.Context, call callproto.Call) iter.Seq2[json.RawMessage, error] {
		if err := op.checkChanges(call, input); err != nil {
			return answersOf(callproto.Reply{}, err)
		}
		ctx = context.WithValue(ctx, callctx.CallerKey{}, caller)
		return answersOf(op.handler(ctx, call.Input))
	}
	// The interceptors get a copy of the input, so that an edit in place shows as a change too.
	call := callproto.Call{Path: op.spec.Name, Input: bytes.Clone(input), Subscription: op.streams}
	answers := callproto.Intercept(ctx, r.Interceptors, call, run)
	if !op.streams {
		output, err := firstAnswer(call.Path, answers)
		return callproto.Reply{Output: output}, err
	}
	return callproto.Reply{Items: func(yield func(any, error) bool) {
		answers(func(item json.RawMessage, err error) bool { return yield(item, err) })
	}}, nil
}

// checkChanges vets what the interceptors made of a call whose input was checked.
func (op *operation) checkChanges(call callproto.Call, checked json.RawMessage) error {
	if call.Path != op.spec.Name {
		return callproto.Errorf(callproto.CodeInternal,
			"an interceptor changed the path of %s: to run another operation, it must use Registry.Call", op.spec.Name)
	}
	if bytes.Equal(call.Input, checked) {
		return nil
	}
	if _, err := encode(call.Input, op.input); err != nil {
		return callproto.Errorf(callproto.CodeInternal, "an interceptor made the input of %s wrong: %w", op.spec.Name, err)
	}
	return nil
}
