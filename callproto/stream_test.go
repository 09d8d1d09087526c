package callproto_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
)

// echoing sends each item of input back, and reports how the input ended.
func echoing(ended chan<- error) callproto.Handler {
	return func(ctx context.Context, name string, _ json.RawMessage) (callproto.Reply, error) {
		if name == "/t/stalled" {
			<-ctx.Done()
		}
		return callproto.Reply{Items: func(yield func(any, error) bool) {
			item, err := callproto.InputOf(ctx).Receive(ctx)
			for ; err == nil && yield(item, nil); item, err = callproto.InputOf(ctx).Receive(ctx) {
				continue
			}
			ended <- err
			if errors.Is(err, io.EOF) {
				yield("the end", nil)
			}
		}}, nil
	}
}

func TestAStreamCarriesBytesAndJSONBothWaysAndHalfCloses(t *testing.T) {
	for _, dialect := range []callproto.Dialect{callproto.DialectAlknet, callproto.DialectPlain, callproto.DialectOperations} {
		ended, ctx := make(chan error, 1), t.Context()
		near, _ := overTCP(t, callproto.PeerConfig{Handler: echoing(ended), Dialect: dialect, Limits: callproto.Limits{Window: 64 << 10}})
		if !near.TakesStreamedInput(ctx) {
			t.Fatal("the other side is not known to take streamed input")
		}
		stream, err := near.Open(ctx, "/t/echo", nil)
		testkit.Must(t, err)
		data := func(n int) []byte { return bytes.Repeat([]byte{byte(n)}, n*n) }
		go func() {
			for n := range 300 {
				_ = stream.Send(ctx, data(n))
			}
			_ = stream.Send(ctx, map[string]int{"a": 1})
			stream.CloseSend()
		}()
		for n := range 300 {
			item, err := stream.Receive(ctx)
			if got, isBytes := item.Bytes(); err != nil || !isBytes || !bytes.Equal(got, data(n)) {
				t.Fatalf("item %d has %d bytes, %v", n, len(got), err)
			}
		}
		for _, want := range []string{`{"a":1}`, `"the end"`} {
			if item, err := stream.Receive(ctx); string(item.JSON()) != want {
				t.Fatalf("got %s, %v, want %s", item.JSON(), err, want)
			}
		}
		if _, err := stream.Receive(ctx); !errors.Is(err, io.EOF) || !errors.Is(<-ended, io.EOF) {
			t.Fatalf("the call ended with %v", err)
		}
	}
}

func TestInputThatIsCutOffEndsWithAnError(t *testing.T) {
	for name, cut := range map[string]func(*callproto.Peer, *callproto.Stream, context.CancelFunc){
		"Close":           func(_ *callproto.Peer, s *callproto.Stream, _ context.CancelFunc) { s.Close() },
		"the context":     func(_ *callproto.Peer, _ *callproto.Stream, cancel context.CancelFunc) { cancel() },
		"a lost peer":     func(p *callproto.Peer, _ *callproto.Stream, _ context.CancelFunc) { _ = p.Close() },
		"Close, then end": func(_ *callproto.Peer, s *callproto.Stream, _ context.CancelFunc) { s.Close(); s.CloseSend() },
	} {
		ended := make(chan error, 1)
		near, _ := overTCP(t, callproto.PeerConfig{Handler: echoing(ended)})
		ctx, cancel := context.WithCancel(t.Context())
		stream, err := near.Open(ctx, "/t/echo", nil)
		testkit.Must(t, err)
		testkit.Must(t, stream.Send(ctx, 1))
		_, err = stream.Receive(ctx)
		testkit.Must(t, err)
		cut(near, stream, cancel)
		if err := <-ended; err == nil || errors.Is(err, io.EOF) {
			t.Errorf("after %s, the handler got %v", name, err)
		}
		if _, err := stream.Receive(t.Context()); err == nil || errors.Is(err, io.EOF) || stream.Send(t.Context(), 1) == nil {
			t.Errorf("after %s, the caller got %v", name, err)
		}
		cancel()
	}
}

func TestAHandlerThatDoesNotReadStopsItsCallerAtOneWindow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const window, size = 64 << 10, 1 << 10
		a, b := net.Pipe()
		near, _ := peers(t, a, b, callproto.PeerConfig{Handler: echoing(make(chan error, 1)), Limits: callproto.Limits{Window: window}})
		near.TakesStreamedInput(t.Context())
		stream, err := near.Open(t.Context(), "/t/stalled", nil)
		testkit.Must(t, err)
		defer stream.Close()
		patience, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		sent := 0
		for ; err == nil; sent += size {
			err = stream.Send(patience, make([]byte, size))
		}
		if callproto.CodeOf(err) != callproto.CodeTimeout || sent < window*9/10 || sent > window+size {
			t.Fatalf("%d bytes were sent, and then came %v", sent, err)
		}
	})
}

func TestADeadlineIsKeptAgainstASilentPeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		go func() { _, _ = io.Copy(io.Discard, far) }()
		peer := callproto.NewPeer(near, callproto.PeerConfig{})
		defer peer.Close()
		for kind, call := range map[string]func(context.Context) error{
			"call": func(ctx context.Context) error {
				_, err := peer.Call(ctx, "/t/op", nil)
				return err
			},
			"subscription": func(ctx context.Context) (err error) {
				for _, err = range peer.Subscribe(ctx, "/t/op", nil) {
					continue
				}
				return err
			},
			"stream": func(ctx context.Context) error {
				stream, _ := peer.Open(ctx, "/t/op", nil)
				_, err := stream.Receive(t.Context())
				return err
			},
		} {
			ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
			start := time.Now() // by the bubble's clock, so exact
			failure := wantFailure(t, call(ctx), callproto.CodeTimeout, "unknown")
			if took := time.Since(start); took != 20*time.Millisecond || failure.Retryable {
				t.Errorf("a %s took %v, and ended with %+v", kind, took, failure)
			}
			cancel()
		}
	})
}
