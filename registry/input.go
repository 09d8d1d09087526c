package registry

import (
	"context"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/schema"
	"github.com/alknet-go/alknet/internal/wire/callctx"
)

// itemSchema judges values that may be bytes.
type itemSchema struct {
	*schema.Schema
	takesAnyBytes bool
}

// mayRefuse is false for an item that need not be turned into JSON to be checked.
func (s itemSchema) mayRefuse(item callproto.Item) bool {
	if s.Schema == nil {
		return false
	}
	_, isBytes := item.Bytes()
	return !isBytes || !s.takesAnyBytes
}

// checkInputKind refuses a call that has mistaken whether the input is streamed.
func (op *operation) checkInputKind(ctx context.Context) error {
	switch streamed := callproto.InputOf(ctx) != nil; {
	case streamed == op.spec.Type.TakesStream():
		return nil
	case streamed:
		return callproto.Errorf(callproto.CodeInvalidInput, "%s takes no streamed input: call it, or subscribe to it", op.spec.Name)
	}
	return callproto.Errorf(callproto.CodeInvalidInput, "%s takes streamed input: open it as a stream, through a head", op.spec.Name)
}

type itemFilter = func(callproto.Item) (callproto.Item, error)

// itemCheck returns the filter that holds items against op's PublishSchema.
func (r *Registry) itemCheck(ctx context.Context, op *operation) itemFilter {
	return func(item callproto.Item) (callproto.Item, error) {
		if !op.published.mayRefuse(item) {
			return item, nil
		}
		return item, r.validate(ctx, "an item of "+op.spec.Name, op.published.Schema, item.JSON())
	}
}

// filterInput returns a ctx whose streamed input passes through filter, if that is not nil.
func filterInput(ctx context.Context, filter itemFilter) context.Context {
	if filter == nil {
		return ctx
	}
	return context.WithValue(ctx, callctx.InputKey{}, &filteredInput{source: callproto.InputOf(ctx), filter: filter})
}

type filteredInput struct {
	source  callproto.Input
	filter  itemFilter
	refusal error // it lasts, so that input with a gap never ends well
}

func (in *filteredInput) Receive(ctx context.Context) (callproto.Item, error) {
	if in.refusal != nil {
		return callproto.Item{}, in.refusal
	}
	item, err := in.source.Receive(ctx)
	if err != nil {
		return item, err
	}
	item, err = in.filter(item)
	if err != nil {
		in.refusal = callproto.AsError(err)
		return callproto.Item{}, in.refusal
	}
	return item, nil
}
