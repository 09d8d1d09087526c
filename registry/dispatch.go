package registry

import (
	"context"
	"encoding/json"
	"errors"
	"iter"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/schema"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/internal/wire/budget"
	"github.com/alknet-go/alknet/internal/wire/callctx"
)

const (
	listName   = "/services/list"
	schemaName = "/services/schema"
)

var maxDepth = callproto.Limits{}.WithDefaults().MaxDepth

// Caller returns who made the call that ctx belongs to: the id, scopes and
// resources that the head verified.
func Caller(ctx context.Context) acl.Identity {
	switch caller := ctx.Value(callctx.CallerKey{}).(type) {
	case acl.Identity:
		return caller
	case string:
		if identity, err := wire.Unmarshal[acl.Identity]([]byte(caller)); err == nil {
			return identity
		}
	}
	return acl.Identity{}
}

// WithCaller names the caller of calls made in process, as in a handler's tests.
// It has no effect on calls through a head.
func WithCaller(ctx context.Context, caller acl.Identity) context.Context {
	return context.WithValue(ctx, callctx.CallerKey{}, caller)
}

// Handler serves the registry on a [callproto.Peer], with /services/list and
// /services/schema. It believes the caller that a request names, so give it
// only to a peer that is trusted to say. With inputChecked, that peer is a
// head, which holds inputs against the specs that the registry has now; only
// those added later are checked here, and those with patterns or dynamic
// references, which an older head may have skipped.
func (r *Registry) Handler(inputChecked bool) callproto.Handler {
	var checkedUpTo uint64
	if inputChecked {
		checkedUpTo = r.additions.Load()
	}
	return func(ctx context.Context, name string, input json.RawMessage) (callproto.Reply, error) {
		op, err := r.resolve(name)
		if err != nil {
			return callproto.Reply{}, err
		}
		if err := op.admit(ctx); err != nil {
			return callproto.Reply{}, callproto.Errorf(callproto.CodeForbidden, "%s: %w", op.spec.Name, err)
		}
		if err := op.checkInputKind(ctx); err != nil {
			return callproto.Reply{}, err
		}
		if err := r.openTab(ctx, op, input); err != nil {
			return callproto.Reply{}, err
		}
		unchecked := op.addition > checkedUpTo
		if unchecked || op.input.MissedByOldHeads() {
			if err := r.validate(ctx, op.spec.Name, op.input, input); err != nil {
				return callproto.Reply{}, err
			}
		}
		if unchecked && op.spec.Type.TakesStream() {
			ctx = filterInput(ctx, r.itemCheck(ctx, op))
		}
		reply, err := r.run(ctx, op, input)
		if op.spec.Type == Mutation || op.spec.SideEffects || op.spec.Type.TakesStream() {
			reply, err = withoutNestedRetries(reply, err)
		}
		if err != nil || !r.CheckOutput {
			return reply, err
		}
		return checked(reply, op.output)
	}
}

// validate makes a slow check wait for the same caller's earlier ones, and for nobody else's.
func (r *Registry) validate(ctx context.Context, what string, against *schema.Schema, input json.RawMessage) error {
	err := against.ValidateQuickly(input)
	if errors.Is(err, schema.ErrSlow) {
		var leave func()
		leave, err = r.slowChecks.Enter(ctx, Caller(ctx).ID)
		if err != nil {
			return err
		}
		defer leave()
		err = against.Validate(input)
	}
	if _, isRefusal := errors.AsType[*schema.Error](err); isRefusal {
		return discovery.InvalidInput(what, err)
	}
	return err
}

// admit remembers the last caller that passed, since decoding one costs more than the rest of a call.
func (op *operation) admit(ctx context.Context) error {
	if op.spec.AccessControl.IsZero() {
		return nil
	}
	caller := ctx.Value(callctx.CallerKey{})
	_, fromWire := caller.(string)
	if fromWire && op.admitted.Load() == caller {
		return nil
	}
	err := op.spec.AccessControl.Check(Caller(ctx))
	if err == nil && fromWire {
		op.admitted.Store(caller)
	}
	return err
}

// withoutNestedRetries is for a handler that may have acted before a call of its
// own failed as retryable.
func withoutNestedRetries(reply callproto.Reply, err error) (callproto.Reply, error) {
	if items := reply.Items; items != nil {
		reply.Items = func(yield func(any, error) bool) {
			items(func(item any, err error) bool { return yield(item, notRetryableIfNested(err)) })
		}
	}
	return reply, notRetryableIfNested(err)
}

func notRetryableIfNested(err error) error {
	if !errors.Is(err, callctx.ErrOfACall) {
		return err
	}
	failure := *callproto.AsError(err)
	failure.Retryable = false
	return &failure
}

// Call runs an operation in process, with every check, and returns its first answer.
func (r *Registry) Call(ctx context.Context, name string, input json.RawMessage) (json.RawMessage, error) {
	return firstAnswer(name, r.Subscribe(ctx, name, input))
}

func firstAnswer[T any](name string, answers iter.Seq2[T, error]) (T, error) {
	for output, err := range answers {
		return output, err
	}
	return *new(T), callproto.Errorf(callproto.CodeAborted, "%s ended without a result", name)
}

// Subscribe runs an operation in process, with every check, and yields its answers.
func (r *Registry) Subscribe(ctx context.Context, name string, input json.RawMessage) iter.Seq2[json.RawMessage, error] {
	return func(yield func(json.RawMessage, error) bool) {
		tab := new(budget.Tab)
		defer tab.Close()
		ctx := context.WithValue(ctx, callctx.InputKey{}, nil) // that of an outer call is not this one's
		ctx, cancel := context.WithCancel(context.WithValue(ctx, budget.TabKey{}, tab))
		defer cancel()
		for output, err := range answersOf(r.start(ctx, name, input)) {
			if err != nil {
				yield(nil, callproto.AsError(err))
				return
			}
			if !yield(output.JSON(), nil) {
				return
			}
		}
	}
}

// start is Handler for an input that no frame reader has checked to be JSON.
func (r *Registry) start(ctx context.Context, name string, input json.RawMessage) (callproto.Reply, error) {
	input, err := wire.Marshal(input, maxDepth)
	if err != nil {
		return callproto.Reply{}, callproto.Errorf(callproto.CodeInvalidInput, "the input of %s: %w", name, err)
	}
	return r.Handler(false)(ctx, name, input)
}

// answersOf yields a handler's output or items. An error is the last.
func answersOf(reply callproto.Reply, err error) iter.Seq2[callproto.Item, error] {
	if err == nil {
		reply, err = checked(reply, itemSchema{})
	}
	return func(yield func(callproto.Item, error) bool) {
		yieldItem := func(value any, err error) bool {
			item, _ := value.(callproto.Item) // empty beside an error
			return yield(item, err)
		}
		if err == nil && reply.Items != nil {
			reply.Items(yieldItem)
		} else {
			yieldItem(reply.Output, err)
		}
	}
}

// checked makes items of a reply's values, and holds them against a schema.
func checked(reply callproto.Reply, against itemSchema) (callproto.Reply, error) {
	check := func(value any) (any, error) {
		item, err := callproto.NewItem(value)
		if err == nil && against.mayRefuse(item) {
			err = against.Validate(item.JSON())
		}
		if err != nil {
			return nil, callproto.Errorf(callproto.CodeInternal, "the handler's output is wrong: %w", err)
		}
		return item, nil
	}
	if reply.Items == nil {
		output, err := check(reply.Output)
		return callproto.Reply{Output: output}, err
	}
	return callproto.Reply{Items: func(yield func(any, error) bool) {
		for item, err := range reply.Items {
			if err == nil {
				item, err = check(item)
			}
			if !yield(item, err) || err != nil {
				return
			}
		}
	}}, nil
}

func (r *Registry) resolve(name string) (*operation, error) {
	value, ok := r.operations.Load(name)
	if !ok {
		path, err := callproto.ParsePath(name)
		if err != nil {
			return nil, err
		}
		switch name = path.String(); name {
		case listName:
			return &operation{spec: &OperationSpec{Name: name}, handler: unary(r.list)}, nil
		case schemaName:
			return &operation{spec: &OperationSpec{Name: name}, handler: unary(r.describe)}, nil
		}
		value, ok = r.operations.Load(name)
	}
	if !ok || !value.(*operation).ready() {
		return nil, callproto.Errorf(callproto.CodeNotFound, "there is no operation %s: %s shows what there is", name, listName)
	}
	return value.(*operation), nil
}

// visible reports whether discovery may show an operation. A request that
// names no caller comes from a head that wants the whole set.
func visible(ctx context.Context, spec *OperationSpec) bool {
	caller := Caller(ctx)
	return caller.ID == "" || spec.AccessControl.Check(caller) == nil
}

func (r *Registry) list(ctx context.Context, _ json.RawMessage) (discovery.List, error) {
	var list discovery.List
	for _, spec := range r.Specs() {
		if visible(ctx, &spec) {
			list.Operations = append(list.Operations, discovery.Summary{
				Name: spec.Name, Namespace: spec.Namespace(), Type: string(spec.Type), Description: spec.Description,
			})
		}
	}
	return list, nil
}

func (r *Registry) describe(ctx context.Context, input discovery.Name) (*OperationSpec, error) {
	op, err := r.resolve(input.Name)
	if err != nil {
		return nil, err
	}
	if !visible(ctx, op.spec) {
		return nil, callproto.Errorf(callproto.CodeForbidden, "you may not call %s", op.spec.Name)
	}
	return op.spec, nil
}
