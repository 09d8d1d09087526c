package registry

import (
	"bytes"
	"context"
	"encoding/json"
	"iter"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/internal/wire/callctx"
	"github.com/alknet-go/alknet/internal/wire/streams"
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
	caller, items := ctx.Value(callctx.CallerKey{}), callproto.InputOf(ctx)
	run := func(ctx context.Context, call callproto.Call) iter.Seq2[callproto.Item, error] {
		if err := op.checkChanges(call, input); err != nil {
			return answersOf(callproto.Reply{}, err)
		}
		ctx = context.WithValue(ctx, callctx.CallerKey{}, caller)
		if op.spec.Type.TakesStream() {
			ctx = context.WithValue(ctx, callctx.InputKey{}, items)
			ctx = filterInput(filterInput(ctx, call.Publish), r.itemCheck(ctx, op))
		}
		return answersOf(op.handler(ctx, call.Input))
	}
	// The interceptors get a copy of the input, so that an edit in place shows as a change too.
	call := callproto.Call{Path: op.spec.Name, Input: bytes.Clone(input), Subscription: op.serves == Subscription || op.serves == Duplex}
	if items != nil {
		call.Publish = streams.Unchanged
	}
	answers := callproto.Intercept(ctx, r.Interceptors, call, run)
	if !call.Subscription {
		output, err := firstAnswer(call.Path, answers)
		return callproto.Reply{Output: output}, err
	}
	return callproto.Reply{Items: func(yield func(any, error) bool) {
		answers(func(item callproto.Item, err error) bool { return yield(item, err) })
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
	changed, err := wire.Marshal(call.Input, maxDepth)
	if err == nil {
		err = op.input.Validate(changed)
	}
	if err != nil {
		return callproto.Errorf(callproto.CodeInternal, "an interceptor made the input of %s wrong: %w", op.spec.Name, err)
	}
	return nil
}
