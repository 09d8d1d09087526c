// Package agoric bridges the objects behind an Agoric SwingSet comms vat.
package agoric

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/alknet-go/alknet/bridge/internal/carrier"
	"github.com/alknet-go/alknet/bridge/internal/config"
	"github.com/alknet-go/alknet/bridge/internal/fault"
	"github.com/alknet-go/alknet/bridge/internal/node"
	"github.com/alknet-go/alknet/bridge/internal/value"
	"github.com/alknet-go/alknet/registry"
)

const (
	defaultReferences = 4096
	maxPipeline       = 64
	anyMethod         = "*"
)

type settings struct {
	config.Common
	carrier.Endpoint
	MaxReferences uint32      `toml:"max_references"`
	Operations    []operation `toml:"operations"`
}

type operation struct {
	config.Operation
	Object *uint64    `toml:"object"`
	Method string     `toml:"method"`
	Result resultMode `toml:"result"`
}

// resultMode says what the caller gets for a deliver.
type resultMode string

const (
	resultWait    resultMode = "wait"    // the value; the default
	resultPromise resultMode = "promise" // a reference to its promise, at once
	resultNone    resultMode = "none"    // nothing: the deliver has no result
)

func (m resultMode) validate() error {
	if m != "" && m != resultWait && m != resultPromise && m != resultNone {
		return fmt.Errorf(`result %.40q must be "wait", "promise" or "none"`, string(m))
	}
	return nil
}

type bridge struct {
	settings
	current atomic.Pointer[session]
}

// New reads the config file and registers its operations.
func New(setup node.Setup) (node.Connect, error) {
	var b bridge
	if err := config.Load(setup.ConfigFile, &b.settings); err != nil {
		return nil, err
	}
	if err := b.Validate(); err != nil {
		return nil, err
	}
	if len(b.Operations) == 0 {
		return nil, config.ErrNoOperations
	}
	for _, op := range b.Operations {
		if err := b.register(setup.Registry, op); err != nil {
			return nil, err
		}
	}
	into := setup.Registry
	return func(ctx context.Context) (node.Session, error) {
			conn, err := b.Open(ctx, setup.Dir(), setup.Logger)
			if err != nil {
				return nil, err
			}
			b.current.Store(newSession(conn, int(cmp.Or(b.MaxReferences, defaultReferences))))
			return conn, nil
		}, errors.Join(
			config.Register(into, b.Spec("/ref/call", registry.Mutation, "Call a method of an object or a promise that you hold"), b.callReference),
			config.Register(into, b.Spec("/ref/await", registry.Query, "Wait for the value of a promise that you hold"), b.awaitReference),
			config.Register(into, b.Spec("/ref/list", registry.Query, "List the references that you hold"), b.listReferences),
			config.Register(into, b.Spec("/ref/release", registry.Mutation, "Give up references"), b.releaseReferences),
		)
}

func (b *bridge) register(into *registry.Registry, op operation) error {
	path, err := op.Target("ref")
	if err != nil {
		return err
	}
	method := cmp.Or(op.Method, path.Op)
	if err := cmp.Or(checkMethod(method), op.Result.validate()); err != nil {
		return fmt.Errorf("operation %q: %w", op.Path, err)
	}
	if op.Object == nil || *op.Object > maxSafeInteger {
		return fmt.Errorf("operation %q: set object to the number that the vat gave addEgress", op.Path)
	}
	root := slot{number: *op.Object}
	if method == anyMethod {
		spec := op.Spec(b.Common, path, fmt.Sprintf("Call any method of Agoric object %d", root.number))
		return config.Register(into, spec, func(ctx context.Context, input callInput) (json.RawMessage, error) {
			input.Result = cmp.Or(input.Result, op.Result)
			return input.send(ctx, b.current.Load(), root)
		})
	}
	spec := op.Spec(b.Common, path, fmt.Sprintf("Call %s of Agoric object %d; an array is the argument list", method, root.number))
	return config.Register(into, spec, func(ctx context.Context, input json.RawMessage) (json.RawMessage, error) {
		tree, err := value.FromJSON(input, markers...)
		if err != nil {
			return nil, fault.Input(err)
		}
		return b.current.Load().call(ctx, registry.Caller(ctx).ID, root, []invocation{{method, value.Arguments(tree)}}, op.Result)
	})
}

type step struct {
	Method string            `json:"method"`
	Args   []json.RawMessage `json:"args,omitempty"`
}

type callInput struct {
	step
	Then   []step     `json:"then,omitempty" jsonschema:"further calls, each on the result of the one before, all sent at once"`
	Result resultMode `json:"result,omitempty" jsonschema:"wait for the value (the default), promise for a reference at once, or none"`
}

func (c callInput) send(ctx context.Context, to *session, target slot) (json.RawMessage, error) {
	if err := c.Result.validate(); err != nil {
		return nil, fault.Input(err)
	}
	if len(c.Then) >= maxPipeline {
		return nil, fault.Input(fmt.Errorf("a pipeline can have %d calls", maxPipeline))
	}
	var pipeline []invocation
	for _, next := range append([]step{c.step}, c.Then...) {
		list, err := json.Marshal(next.Args)
		if err != nil {
			return nil, fault.Input(err)
		}
		args, err := value.FromJSON(list, markers...)
		if err != nil {
			return nil, fault.Input(err)
		}
		pipeline = append(pipeline, invocation{next.Method, value.Arguments(args)})
	}
	return to.call(ctx, registry.Caller(ctx).ID, target, pipeline, c.Result)
}

type referenceInput struct {
	Ref string `json:"ref" jsonschema:"the handle in a $ref that you received"`
}

type referenceCall struct {
	referenceInput
	callInput
}

func (b *bridge) callReference(ctx context.Context, input referenceCall) (json.RawMessage, error) {
	current := b.current.Load()
	target, err := current.references.lookup(registry.Caller(ctx).ID, input.Ref)
	if err != nil {
		return nil, err
	}
	return input.send(ctx, current, target)
}

func (b *bridge) awaitReference(ctx context.Context, input referenceInput) (json.RawMessage, error) {
	current, identity := b.current.Load(), registry.Caller(ctx).ID
	target, err := current.references.lookup(identity, input.Ref)
	switch {
	case err != nil:
		return nil, err
	case !target.promise: // as in JavaScript, awaiting an object gives the object
		return current.present(identity, message{kind: resolveObject, slots: []slot{target}})
	}
	return current.await(ctx, identity, current.promises.find(target))
}

type referenceList struct {
	Refs []string `json:"refs"`
}

func (b *bridge) listReferences(ctx context.Context, _ struct{}) (referenceList, error) {
	return referenceList{b.current.Load().references.list(registry.Caller(ctx).ID)}, nil
}

type releaseInput struct {
	Refs []string `json:"refs,omitempty"`
	All  bool     `json:"all,omitempty" jsonschema:"release all that your identity holds"`
}

type releaseOutput struct {
	Released int `json:"released"`
}

func (b *bridge) releaseReferences(ctx context.Context, input releaseInput) (releaseOutput, error) {
	held, identity := &b.current.Load().references, registry.Caller(ctx).ID
	if input.All {
		input.Refs = held.list(identity)
	}
	return releaseOutput{held.release(identity, input.Refs)}, nil
}
