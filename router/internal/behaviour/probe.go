package behaviour

import (
	"context"
	"encoding/json"
	"errors"
	"hash/crc32"
	"iter"
	"sync"
	"sync/atomic"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/registry"
)

// probe is the worker that the suite calls. It reports on itself through its own
// operations, so it may run in another process.
type probe struct {
	head atomic.Pointer[client.Client]

	mu       sync.Mutex
	running  map[string]int // handlers that wait, by the caller's tag
	meetings map[string]chan struct{}
}

type (
	text struct {
		Text string `json:"text"`
	}
	counting struct {
		To int `json:"to"`
	}
	tagged struct {
		Tag string `json:"tag"`
	}
	meeting struct {
		Tag  string `json:"tag"`
		Size int    `json:"size"`
		Seat int    `json:"seat"`
	}
	forwarding struct {
		Path string `json:"path"`
		Text string `json:"text"`
	}
)

// Probe returns the node that the suite expects as its worker.
func Probe(name string) (client.Node, error) {
	p := &probe{running: map[string]int{}, meetings: map[string]chan struct{}{}}
	r := registry.New()
	query := func(name string) registry.OperationSpec {
		return registry.OperationSpec{Name: "/probe/" + name, Type: registry.Query}
	}
	subscription := func(name string) registry.OperationSpec {
		return registry.OperationSpec{Name: "/probe/" + name, Type: registry.Subscription}
	}
	err := errors.Join(
		registry.Register(r, query("echo"), func(_ context.Context, in text) (text, error) { return in, nil }),
		registry.Register(r, query("mirror"), func(_ context.Context, in json.RawMessage) (json.RawMessage, error) { return in, nil }),
		registry.Register(r, query("checksum"), func(_ context.Context, in json.RawMessage) (uint32, error) { return crc32.ChecksumIEEE(in), nil }),
		registry.Register(r, query("fail"), fail),
		registry.Register(r, query("hang"), p.hang),
		registry.Register(r, query("running"), p.countRunning),
		registry.Register(r, query("meet"), p.meet),
		registry.Register(r, query("forward"), p.forward),
		registry.RegisterStream(r, subscription("count"), count),
		registry.RegisterStream(r, subscription("greet"), p.greetAndHang),
		registry.RegisterPublication(r, registry.OperationSpec{Name: "/probe/sum"}, sum),
		registry.RegisterDuplex(r, registry.OperationSpec{Name: "/probe/pipe"}, p.pipe),
	)
	return client.Node{Name: name, Registry: r, OnRegistered: p.head.Store}, err
}

func fail(context.Context, text) (text, error) {
	return text{}, &callproto.Error{Code: "OUT_OF_PAPER", Message: "tray 2 is empty", Retryable: true, Details: json.RawMessage(`{"tray":2}`)}
}

func count(_ context.Context, in counting) iter.Seq2[int, error] {
	return func(yield func(int, error) bool) {
		for i := range in.To {
			if !yield(i, nil) {
				return
			}
		}
	}
}

func (p *probe) addRunning(tag string, n int) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.running[tag] += n
	return p.running[tag]
}

func (p *probe) countRunning(_ context.Context, in tagged) (int, error) {
	return p.addRunning(in.Tag, 0), nil
}

func (p *probe) hang(ctx context.Context, in tagged) (text, error) {
	p.addRunning(in.Tag, 1)
	defer p.addRunning(in.Tag, -1)
	<-ctx.Done()
	return text{}, ctx.Err()
}

func (p *probe) greetAndHang(ctx context.Context, in tagged) iter.Seq2[text, error] {
	return func(yield func(text, error) bool) {
		p.addRunning(in.Tag, 1)
		defer p.addRunning(in.Tag, -1)
		if yield(text{"hello"}, nil) {
			<-ctx.Done()
		}
	}
}

// meet answers nobody until the whole meeting is there.
func (p *probe) meet(ctx context.Context, in meeting) (int, error) {
	p.mu.Lock()
	if p.meetings[in.Tag] == nil {
		p.meetings[in.Tag] = make(chan struct{})
	}
	complete := p.meetings[in.Tag]
	p.mu.Unlock()
	if p.addRunning(in.Tag, 1) == in.Size {
		close(complete)
	}
	select {
	case <-complete:
		return in.Seat, nil
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

// forward places a call on the connection that it is being served on.
func (p *probe) forward(ctx context.Context, in forwarding) (text, error) {
	head := p.head.Load()
	if head == nil {
		return text{}, callproto.Errorf(callproto.CodeUnavailable, "not registered yet")
	}
	return client.Call[text](ctx, head, in.Path, text{in.Text})
}
