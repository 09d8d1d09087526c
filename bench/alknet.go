package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"sync"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/registry"
)

const scope = "bench:call"

// alknetSystem uses the public client alone. Its router is the shipped head.
type alknetSystem struct{}

func (alknetSystem) route(job) error { return errors.ErrUnsupported }

func connect(j job) (*client.Client, error) {
	config := client.Config{URL: j.Address, Logger: slog.New(slog.DiscardHandler)}
	if j.Transport == "ssh" {
		var err error
		if config.Signer, err = loadSSHKey(j.Dir, j.Role); err != nil {
			return nil, err
		}
	}
	return client.Dial(context.Background(), config)
}

func echo(_ context.Context, input json.RawMessage) (json.RawMessage, error) { return input, nil }

func items(_ context.Context, kind string) iter.Seq2[json.RawMessage, error] {
	return func(yield func(json.RawMessage, error) bool) {
		produce(kind, func(item []byte) bool { return yield(item, nil) })
	}
}

// operations is shared by all the workers of one process, as a fleet's are alike.
var operations struct {
	once sync.Once
	registry.Registry
	err error
}

func fillOperations(j job) error {
	r := &operations.Registry
	spec := registry.OperationSpec{Name: "/bench/echo", Type: registry.Query, AccessControl: acl.AccessControl{RequiredScopes: []string{scope}}}
	if j.Schema {
		spec.InputSchema = json.RawMessage(fiveFields)
	}
	err := registry.Register(r, spec, echo)
	spec.InputSchema = json.RawMessage(fiveFields)
	for i := 2; i < fleetOperations; i++ {
		spec.Name = fmt.Sprint("/bench/op", i)
		err = errors.Join(err, registry.Register(r, spec, echo))
	}
	return errors.Join(err, registry.RegisterStream(r, registry.OperationSpec{Name: "/bench/items", AccessControl: spec.AccessControl}, items))
}

func (alknetSystem) serve(j job, node string) error {
	operations.once.Do(func() { operations.err = fillOperations(j) })
	c, err := connect(j)
	if err := errors.Join(operations.err, err); err != nil {
		return err
	}
	return c.Register(context.Background(), client.Node{Name: node, Registry: &operations.Registry})
}

type alknetCaller struct {
	*client.Client
	paths    []string
	itemKind string
}

func (alknetSystem) dial(j job) (caller, error) {
	c, err := connect(j)
	if err != nil {
		return nil, err
	}
	result := alknetCaller{Client: c, itemKind: j.Payload}
	for _, node := range j.targets() {
		result.paths = append(result.paths, "/"+node+"/bench/echo")
	}
	if _, err := result.echo(0, []byte(`{"serial":-1}`)); j.Schema == (err == nil) {
		return nil, fmt.Errorf("enforcing the schema should be %v, and an input that breaks it gave the error %v", j.Schema, err) //nolint:errorlint // may be nil
	}
	if _, err := client.Call[any](context.Background(), c, "/"+mainNode+"/bench/secret", nil); callproto.CodeOf(err) != callproto.CodeForbidden {
		return nil, errors.Join(errors.New("a denied path was not refused"), err)
	}
	return result, nil
}

func (c alknetCaller) echo(worker int, payload []byte) ([]byte, error) {
	return client.Call[json.RawMessage](context.Background(), c.Client, c.paths[worker], json.RawMessage(payload))
}

func (c alknetCaller) stream(each func([]byte) bool) (unread, error) {
	for item, err := range client.Subscribe[json.RawMessage](context.Background(), c.Client, "/"+mainNode+"/bench/items", c.itemKind) {
		if err != nil || !each(item) {
			return unread{}, err
		}
	}
	return unread{}, errors.New("the stream ended")
}
