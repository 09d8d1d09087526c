// Package gatewaytest holds the nodes that the tests of gateways and of foreign peers call.
package gatewaytest

import (
	"context"
	"encoding/json"
	"errors"
	"iter"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/registry"
)

// FloodItem is the size of each item of /demo/flood.
const FloodItem = 64 << 10

// Demo is the service "demo".
type Demo struct {
	*registry.Registry
	// Flooded counts the items that /demo/flood has produced.
	Flooded atomic.Int64

	waiting, released chan struct{}
}

type (
	nothing struct{}
	addends struct {
		A int64 `json:"a"`
		B int64 `json:"b"`
	}
	total struct {
		Sum int64 `json:"sum"`
	}
	counting struct {
		To       int64 `json:"to"`
		ThenFail bool  `json:"thenFail,omitempty"`
	}
	failure struct {
		Code callproto.Code `json:"code"`
	}
)

// NewDemo returns the service. /demo/wait and /demo/hold run until they are
// aborted; /demo/waiting and /demo/released answer once one has begun or ended.
func NewDemo(t testing.TB) *Demo {
	t.Helper()
	const backlog = 64
	d := &Demo{Registry: registry.New(), waiting: make(chan struct{}, backlog), released: make(chan struct{}, backlog)}
	spec := func(op string) registry.OperationSpec { return registry.OperationSpec{Name: "/demo/" + op} }
	add, secret := spec("add"), spec("secret")
	add.Type, add.Description = registry.Query, "Add two numbers."
	secret.AccessControl = acl.AccessControl{RequiredScopes: []string{"secret"}}
	err := errors.Join(
		registry.Register(d.Registry, add, func(_ context.Context, in addends) (total, error) { return total{in.A + in.B}, nil }),
		registry.RegisterPublication(d.Registry, spec("sum"), sum),
		registry.Register(d.Registry, secret, Echo),
		registry.Register(d.Registry, spec("echo"), Echo),
		registry.Register(d.Registry, spec("caller"), func(ctx context.Context, _ nothing) ([]string, error) {
			return []string{registry.Caller(ctx).ID, callproto.TraceParent(ctx)}, nil
		}),
		registry.Register(d.Registry, spec("fail"), func(_ context.Context, in failure) (nothing, error) {
			return nothing{}, &callproto.Error{Code: in.Code, Message: "failed as asked", Details: json.RawMessage(`{"n":1}`)}
		}),
		registry.Register(d.Registry, spec("wait"), d.wait),
		registry.Register(d.Registry, spec("waiting"), await(d.waiting)),
		registry.Register(d.Registry, spec("released"), await(d.released)),
		registry.RegisterStream(d.Registry, spec("count"), count),
		registry.RegisterStream(d.Registry, spec("hold"), d.hold),
		registry.RegisterStream(d.Registry, spec("flood"), d.flood),
	)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

// Echo is a handler that answers with its input.
func Echo(_ context.Context, input json.RawMessage) (json.RawMessage, error) { return input, nil }

func await(signal <-chan struct{}) func(context.Context, nothing) (bool, error) {
	return func(ctx context.Context, _ nothing) (bool, error) {
		select {
		case <-signal:
			return true, nil
		case <-ctx.Done():
			return false, ctx.Err()
		}
	}
}

func (d *Demo) wait(ctx context.Context, _ nothing) (nothing, error) {
	d.waiting <- struct{}{}
	<-ctx.Done()
	d.released <- struct{}{}
	return nothing{}, ctx.Err()
}

func (d *Demo) hold(ctx context.Context, _ nothing) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		yield("held", nil)
		<-ctx.Done()
		d.released <- struct{}{}
	}
}

func count(_ context.Context, in counting) iter.Seq2[int64, error] {
	return func(yield func(int64, error) bool) {
		for i := range in.To {
			if !yield(i+1, nil) {
				return
			}
		}
		if in.ThenFail {
			yield(0, callproto.Errorf("LOST_COUNT", "failed as asked"))
		}
	}
}

type floodItem struct {
	Number  int64  `json:"number"`
	Padding string `json:"padding"`
}

func (d *Demo) flood(context.Context, nothing) iter.Seq2[floodItem, error] {
	return func(yield func(floodItem, error) bool) {
		item := floodItem{Padding: strings.Repeat("x", FloodItem)}
		for more := true; more; more = yield(item, nil) {
			item.Number = d.Flooded.Add(1)
		}
		d.released <- struct{}{}
	}
}

func sum(ctx context.Context, _ nothing, numbers *registry.Input[int64]) (out total, err error) {
	for n, err := range numbers.All(ctx) {
		if err != nil {
			return out, err
		}
		out.Sum += n
	}
	return out, nil
}
