// Package registry holds a node's operations: their specs, their handlers, and
// the checks between a caller and a handler.
//
// [Register], [RegisterStream], [RegisterPublication] and [RegisterDuplex] add a
// typed Go function in one step. For the first two, specs and handlers can also be
// added apart, in either order, with [Registry.AddSpec] and [Registry.Handle].
package registry

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/schema"
	"github.com/alknet-go/alknet/internal/wire/budget"
	"github.com/alknet-go/alknet/internal/wire/turn"
)

// Registry is a set of operations. It is safe for concurrent use, and its zero
// value is empty and ready.
type Registry struct {
	// CheckOutput makes an output that breaks its schema fail the call. Set it
	// before the first call.
	CheckOutput bool
	// Interceptors run around every handler, the first outermost, once a call has
	// passed the operation's access control and input schema. They also see
	// /services/list and /services/schema. Set them before the first call.
	Interceptors []callproto.Interceptor
	// Budget bounds what calls may use. Set it before the first call.
	Budget Budget

	budgetMade sync.Once
	budget     *budget.Budget

	slowChecks turn.Lines[string] // by identity
	changing   sync.Mutex
	additions  atomic.Uint64
	operations sync.Map // normal name → *operation, which is replaced, never changed
}

type operation struct {
	spec              *OperationSpec
	input             *schema.Schema
	published, output itemSchema
	handler           func(context.Context, json.RawMessage) (callproto.Reply, error)
	serves            OperationType // the handler's type; Mutation stands for Query too
	addition          uint64        // counts from 1
	admitted          *atomic.Value // a caller's JSON
}

// New returns an empty registry.
func New() *Registry { return &Registry{} }

// AddSpec describes an operation. It is offered once it has a handler too.
func (r *Registry) AddSpec(spec OperationSpec) error {
	added, err := compile(spec)
	if err != nil {
		return err
	}
	return r.add(spec.Name, added)
}

// Handle sets the handler of a query or mutation.
func (r *Registry) Handle(name string, handler func(ctx context.Context, input json.RawMessage) (json.RawMessage, error)) error {
	return r.add(name, operation{handler: unary(handler), serves: Mutation})
}

// HandleStream sets the handler of a subscription.
func (r *Registry) HandleStream(name string, handler func(ctx context.Context, input json.RawMessage) iter.Seq2[json.RawMessage, error]) error {
	return r.add(name, operation{handler: streaming(handler), serves: Subscription})
}

// Remove forgets an operation. Calls that are running go on.
func (r *Registry) Remove(name string) {
	if normal, err := normalName(name); err == nil {
		r.changing.Lock()
		defer r.changing.Unlock()
		r.operations.Delete(normal)
	}
}

// Specs returns the operations that have both a spec and a handler, by name.
func (r *Registry) Specs() []OperationSpec {
	specs := []OperationSpec{}
	for _, value := range r.operations.Range {
		if op := value.(*operation); op.ready() {
			specs = append(specs, *op.spec)
		}
	}
	slices.SortFunc(specs, func(a, b OperationSpec) int { return strings.Compare(a.Name, b.Name) })
	return specs
}

func (op *operation) ready() bool { return op.spec != nil && op.handler != nil }

func compile(spec OperationSpec) (op operation, err error) {
	if spec.Name, err = normalName(spec.Name); err != nil {
		return op, err
	}
	if err = spec.Type.check(); err != nil {
		return op, fmt.Errorf("operation %s: %w", spec.Name, err)
	}
	if err = spec.AuditDetail.check(); err != nil {
		return op, fmt.Errorf("operation %s: audit detail: %w", spec.Name, err)
	}
	if op.input, err = schema.Compile(spec.InputSchema); err != nil {
		return op, fmt.Errorf("operation %s: input schema: %w", spec.Name, err)
	}
	if op.output.Schema, err = schema.Compile(spec.OutputSchema); err != nil {
		return op, fmt.Errorf("operation %s: output schema: %w", spec.Name, err)
	}
	if op.published.Schema, err = schema.Compile(spec.PublishSchema); err != nil {
		return op, fmt.Errorf("operation %s: publish schema: %w", spec.Name, err)
	}
	op.published.takesAnyBytes = schema.AcceptsAllBase64(spec.PublishSchema)
	op.output.takesAnyBytes = schema.AcceptsAllBase64(spec.OutputSchema)
	op.spec = &spec
	return op, nil
}

// add merges a spec, a handler or both into what the name already has.
func (r *Registry) add(name string, op operation) error {
	name, err := normalName(name)
	if err != nil {
		return err
	}
	r.changing.Lock()
	defer r.changing.Unlock()
	if value, ok := r.operations.Load(name); ok {
		switch old := value.(*operation); {
		case (old.spec != nil && op.spec != nil) || (old.handler != nil && op.handler != nil):
			return fmt.Errorf("operation %s is registered already: Remove it first", name)
		case old.spec != nil:
			op.spec, op.input, op.published, op.output = old.spec, old.input, old.published, old.output
		default:
			op.handler, op.serves = old.handler, old.serves
		}
	}
	if op.ready() {
		if err := op.checkHandler(); err != nil {
			return fmt.Errorf("operation %s is a %s: %w", name, op.spec.Type, err)
		}
	}
	op.addition, op.admitted = r.additions.Add(1), new(atomic.Value)
	r.operations.Store(name, &op)
	return nil
}

func (op *operation) checkHandler() error {
	switch described := op.spec.Type; {
	case described == op.serves, described == Query && op.serves == Mutation:
		return nil
	case described.TakesStream() || op.serves.TakesStream():
		return errors.New("RegisterPublication is for the type pub, RegisterDuplex is for duplex, and nothing else serves them")
	}
	return errors.New("stream handlers are for subscriptions, and only those")
}

func normalName(name string) (string, error) {
	path, err := callproto.ParsePath(name)
	switch {
	case err != nil:
		return "", err
	case path.Node != "":
		return "", fmt.Errorf("operation %s: leave the node out, as in /%s/%s", name, path.Service, path.Op)
	case path.String() == listName || path.String() == schemaName:
		return "", fmt.Errorf("operation %s is built in: choose another name", name)
	}
	return path.String(), nil
}
