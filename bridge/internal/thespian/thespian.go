// Package thespian bridges actors of the Zig and C++ library Thespian.
package thespian

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"sync/atomic"

	"github.com/alknet-go/alknet/bridge/internal/carrier"
	"github.com/alknet-go/alknet/bridge/internal/config"
	"github.com/alknet-go/alknet/bridge/internal/fault"
	"github.com/alknet-go/alknet/bridge/internal/node"
	"github.com/alknet-go/alknet/bridge/internal/value"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/registry"
)

type settings struct {
	config.Common
	carrier.Endpoint
	Operations []operation `toml:"operations"`
}

type operation struct {
	config.Operation
	Actor      string `toml:"actor"`
	Tag        string `toml:"tag"`
	OneWay     bool   `toml:"one_way"`
	WithSender bool   `toml:"with_sender"`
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
	if err := b.registerAll(setup.Registry); err != nil {
		return nil, err
	}
	return func(ctx context.Context) (node.Session, error) {
		conn, err := b.Open(ctx, setup.Dir(), setup.Logger)
		if err != nil {
			return nil, err
		}
		b.current.Store(newSession(conn))
		return conn, nil
	}, b.Validate()
}

func (b *bridge) registerAll(into *registry.Registry) error {
	if len(b.Operations) == 0 {
		return config.ErrNoOperations
	}
	for _, op := range b.Operations {
		if err := b.register(into, op); err != nil {
			return err
		}
	}
	return errors.Join(
		config.Register(into, b.Spec("/actor/send", registry.Mutation, "Send a message to an actor that has written to you"), b.sendDirect),
		registry.RegisterStream(into, b.Spec("/actor/link", registry.Subscription, "Follow an actor until it exits"), b.link),
	)
}

func (b *bridge) register(into *registry.Registry, op operation) error {
	path, err := op.Target("actor")
	if err != nil {
		return err
	}
	name, tag := cmp.Or(op.Actor, path.Service), cmp.Or(op.Tag, path.Op)
	if err := checkPayload([]any{tag}); err != nil {
		return fmt.Errorf("operation %q: %w", op.Path, err)
	}
	if op.OneWay && op.WithSender {
		return fmt.Errorf("operation %q: with_sender needs a reply, so drop it or one_way", op.Path)
	}
	spec := op.Spec(b.Common, path, fmt.Sprintf("Send [%q, arguments...] to the Thespian actor %q; an array is the argument list", tag, name))
	return config.Register(into, spec, func(ctx context.Context, input json.RawMessage) (json.RawMessage, error) {
		tree, err := value.FromJSON(input)
		if err != nil {
			return nil, fault.Input(err)
		}
		outgoing := message{kind: sendNamed, name: name, payload: append([]any{tag}, value.Arguments(tree)...)}
		return b.current.Load().call(ctx, outgoing, op.OneWay, op.WithSender)
	})
}

func (s *session) call(ctx context.Context, outgoing message, oneWay, withSender bool) (json.RawMessage, error) {
	var watching *uint64
	if outgoing.kind == sendDirect {
		watching = &outgoing.to
	}
	box := s.spawn(watching)
	defer s.discard(box)
	if oneWay {
		return json.RawMessage("null"), s.send(ctx, box, outgoing, farewell)
	}
	if err := s.send(ctx, box, outgoing); err != nil {
		return nil, err
	}
	defer s.retire(ctx, box)
	reply, err := s.next(ctx, box)
	switch {
	case err != nil:
		return nil, err
	case reply.kind == exit:
		reason, _ := value.ToJSON(reply.payload)
		failure := callproto.Errorf(codeActorExited, "the actor exited before it answered: %.500s", reason)
		failure.Details = reason
		return nil, failure
	case withSender:
		return value.ToJSON(value.Map{{Key: "from", Value: s.handle(registry.Caller(ctx).ID, reply.from)}, {Key: "message", Value: reply.payload}})
	}
	return value.ToJSON(reply.payload)
}

// direct prepares a caller's message to the actor behind its handle.
func (s *session) direct(ctx context.Context, handle string, payload json.RawMessage) (outgoing message, err error) {
	outgoing.kind = sendDirect
	if outgoing.to, err = s.actorOf(registry.Caller(ctx).ID, handle); err != nil {
		return outgoing, err
	}
	if outgoing.payload, err = value.FromJSON(payload); err == nil {
		err = checkPayload(outgoing.payload)
	}
	if err != nil {
		return outgoing, fault.Input(err)
	}
	return outgoing, nil
}

type sendInput struct {
	Actor   string          `json:"actor" jsonschema:"the from of a message that you received"`
	Message json.RawMessage `json:"message"`
	OneWay  bool            `json:"one_way,omitempty" jsonschema:"do not wait for a reply"`
}

func (b *bridge) sendDirect(ctx context.Context, input sendInput) (json.RawMessage, error) {
	current := b.current.Load()
	outgoing, err := current.direct(ctx, input.Actor, input.Message)
	if err != nil {
		return nil, err
	}
	return current.call(ctx, outgoing, input.OneWay, true)
}

type linkInput struct {
	Actor   string          `json:"actor" jsonschema:"the from of a message that you received"`
	Message json.RawMessage `json:"message,omitzero" jsonschema:"sent to the actor once linked; all its replies become items"`
}

type linkItem struct {
	Type    string          `json:"type" jsonschema:"linked first, then any message, and exit last"`
	From    string          `json:"from,omitempty"`
	Message json.RawMessage `json:"message,omitzero"`
	Reason  json.RawMessage `json:"reason,omitzero"`
}

func (b *bridge) link(ctx context.Context, input linkInput) iter.Seq2[linkItem, error] {
	return func(yield func(linkItem, error) bool) {
		if err := b.current.Load().follow(ctx, input, func(item linkItem) bool { return yield(item, nil) }); err != nil {
			yield(linkItem{}, err)
		}
	}
}

func (s *session) follow(ctx context.Context, input linkInput, emit func(linkItem) bool) error {
	greeting, err := s.direct(ctx, input.Actor, input.Message)
	if err != nil {
		return err
	}
	box := s.spawn(&greeting.to)
	defer s.discard(box)
	opening := []message{{kind: link, to: greeting.to}}
	if len(input.Message) > 0 {
		opening = append(opening, greeting)
	}
	if err := s.send(ctx, box, opening...); err != nil {
		return err
	}
	defer s.retire(ctx, box)
	for item := (linkItem{Type: "linked"}); emit(item); {
		received, err := s.next(ctx, box)
		var content json.RawMessage
		if err == nil {
			content, err = value.ToJSON(received.payload)
		}
		switch {
		case err != nil:
			return err
		case received.kind == exit:
			emit(linkItem{Type: exit, Reason: content})
			return nil
		}
		item = linkItem{Type: "message", From: s.handle(registry.Caller(ctx).ID, received.from), Message: content}
	}
	return nil
}
