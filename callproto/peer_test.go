package callproto_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/alknet-go/alknet/callproto"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// service is a handler whose operations misbehave in each way that one can.
type service struct {
	started  chan struct{}
	ended    chan error // how /t/wait's context ended
	produced atomic.Int64
}

func newService() *service {
	return &service{started: make(chan struct{}, 1), ended: make(chan error, 1)}
}

func (s *service) handle(ctx context.Context, name string, input json.RawMessage) (callproto.Reply, error) {
	switch name {
	case "/t/fail":
		return callproto.Reply{}, fmt.Errorf("wrapped: %w", &callproto.Error{Code: "OWN", Message: "no", Retryable: true, Details: input})
	case "/t/panic":
		panic("secret")
	case "/t/exit":
		runtime.Goexit()
	case "/t/notJSON":
		return callproto.Reply{Output: json.RawMessage("{")}, nil
	case "/t/huge":
		return callproto.Reply{Output: strings.Repeat("x", 1<<20)}, nil
	case "/t/trace":
		return callproto.Reply{Output: callproto.TraceParent(ctx)}, nil
	case "/t/wait":
		s.started <- struct{}{}
		<-ctx.Done()
		s.ended <- ctx.Err()
		return callproto.Reply{}, ctx.Err()
	case "/t/count":
		var limit int
		err := json.Unmarshal(input, &limit)
		return callproto.Reply{Items: func(yield func(any, error) bool) {
			for n := 0; n < limit && yield(n, nil); n++ {
				s.produced.Add(1)
			}
		}}, err
	}
	return callproto.Reply{Output: input}, nil
}

func peers(t *testing.T, a, b net.Conn, config callproto.PeerConfig) (near, far *callproto.Peer) {
	config.Logger = slog.New(slog.DiscardHandler)
	near, far = callproto.NewPeer(a, config), callproto.NewPeer(b, config)
	t.Cleanup(func() {
		_, _ = near.Close(), far.Close()
		_, _ = near.Wait(context.Background()), far.Wait(context.Background())
	})
	return near, far
}

func overTCP(t *testing.T, config callproto.PeerConfig) (near, far *callproto.Peer) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	a, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	b, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	return peers(t, a, b, config)
}

func wantFailure(t *testing.T, err error, code callproto.Code, mention string) *callproto.Error {
	t.Helper()
	failure, ok := errors.AsType[*callproto.Error](err)
	if !ok || failure.Code != code || !strings.Contains(failure.Message, mention) {
		t.Fatalf("got %v, want %s with %q", err, code, mention)
	}
	return failure
}

func TestBothSidesCallAndServeAtOnceInEveryDialect(t *testing.T) {
	for _, dialect := range []callproto.Dialect{callproto.DialectAlknet, callproto.DialectPlain, callproto.DialectOperations} {
		near, far := overTCP(t, callproto.PeerConfig{Handler: newService().handle, Dialect: dialect})
		var calls sync.WaitGroup
		for n := range 100 {
			calls.Go(func() {
				peer, input := []*callproto.Peer{near, far}[n%2], fmt.Sprintf(`{"n":%d, "big":9007199254740993}`, n)
				if output, err := peer.Call(t.Context(), "/t/echo", json.RawMessage(input)); string(output) != input {
					t.Errorf("got %s, %v, want %s", output, err, input)
				}
				var items []string
				for item, err := range peer.Subscribe(t.Context(), "/t/count", 3) {
					items = append(items, fmt.Sprint(string(item), err))
				}
				if got := strings.Join(items, " "); got != "0<nil> 1<nil> 2<nil>" {
					t.Errorf("got %s", got)
				}
			})
		}
		calls.Wait()
		_, err := near.Call(t.Context(), "/t/fail", []int{1})
		if failure := wantFailure(t, err, "OWN", "no"); !failure.Retryable || string(failure.Details) != "[1]" {
			t.Errorf("got %+v", failure)
		}
	}
}

func TestAFaultFailsItsCallAlone(t *testing.T) {
	near, _ := overTCP(t, callproto.PeerConfig{Handler: newService().handle, Limits: callproto.Limits{MaxFrame: 64 << 10}})
	for _, c := range []struct {
		name    string
		input   any
		code    callproto.Code
		mention string
	}{
		{"/t/panic", nil, callproto.CodeInternal, "panicked"},
		{"/t/exit", nil, callproto.CodeInternal, "/t/exit"},
		{"/t/notJSON", nil, callproto.CodeInternal, "not JSON"},
		{"/t/huge", nil, callproto.CodeTooLarge, "65536"},
		{"/t/echo", strings.Repeat("x", 64<<10), callproto.CodeTooLarge, "65536"},
		{"/t/echo", json.RawMessage(`{"a":`), callproto.CodeInvalidInput, "not JSON"},
		{"/t/echo", json.RawMessage(`{"a":1,"a":2}`), callproto.CodeInvalidInput, "repeats"},
		{"/t/echo", func() {}, callproto.CodeInvalidInput, "func"},
	} {
		_, err := near.Call(t.Context(), c.name, c.input)
		if strings.Contains(wantFailure(t, err, c.code, c.mention).Message, "secret") {
			t.Errorf("%v tells the caller what the panic was", err)
		}
		if output, err := near.Call(t.Context(), "/t/\"odd\nname", 1); string(output) != "1" {
			t.Fatalf("after %s: got %s, %v", c.name, output, err)
		}
	}
}

func TestTheEndOfTheCallersContextReachesTheHandler(t *testing.T) {
	s := newService()
	near, _ := overTCP(t, callproto.PeerConfig{Handler: s.handle})
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		<-s.started
		cancel()
	}()
	_, err := near.Call(ctx, "/t/wait", nil)
	if _ = wantFailure(t, err, callproto.CodeAborted, ""); !errors.Is(err, context.Canceled) || !errors.Is(<-s.ended, context.Canceled) {
		t.Fatalf("got %v", err)
	}
	_, err = near.Call(ctx, "/t/wait", nil)
	_ = wantFailure(t, err, callproto.CodeAborted, "not sent")
}

func TestADeadlineTravelsAsATimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newService()
		a, b := net.Pipe()
		near, _ := peers(t, a, b, callproto.PeerConfig{Handler: s.handle})
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		_, err := near.Call(ctx, "/t/wait", nil)
		if _ = wantFailure(t, err, callproto.CodeTimeout, ""); !errors.Is(err, context.DeadlineExceeded) || !errors.Is(<-s.ended, context.DeadlineExceeded) {
			t.Fatalf("got %v", err)
		}
	})
}

func TestALoopSetsItsProducersPaceAndStopsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const window, leastItem = 4096, 50
		s := newService()
		a, b := net.Pipe()
		near, far := peers(t, a, b, callproto.PeerConfig{Handler: s.handle, Limits: callproto.Limits{Window: window}})
		var read int64
		for item, err := range near.Subscribe(t.Context(), "/t/count", 1<<30) {
			synctest.Wait()
			if ahead := s.produced.Load() - read; err != nil || string(item) != fmt.Sprint(read) || ahead > window/leastItem {
				t.Fatalf("item %d is %s, %v, with the producer %d ahead", read, item, err, ahead)
			}
			if read++; read == 500 {
				break
			}
		}
		if output, err := near.Call(t.Context(), "/t/count", 1<<30); string(output) != "0" {
			t.Fatalf("a call of a subscription got %s, %v", output, err)
		}
		if err := far.Wait(t.Context()); err != nil {
			t.Fatal(err)
		}
	})
}

func TestALostConnectionSaysWhichCallsMayHaveRun(t *testing.T) {
	s := newService()
	near, far := overTCP(t, callproto.PeerConfig{Handler: s.handle})
	go func() {
		<-s.started
		_ = far.Close()
	}()
	_, err := near.Call(t.Context(), "/t/wait", nil)
	failure := wantFailure(t, err, callproto.CodeUnavailable, "unknown")
	if failure.Retryable || string(failure.Details) != `{"outcome":"unknown"}` || !errors.Is(<-s.ended, context.Canceled) {
		t.Fatalf("a call in flight got %+v", err)
	}
	<-near.Done()
	if _, err = near.Call(t.Context(), "/t/echo", nil); !wantFailure(t, err, callproto.CodeUnavailable, "").Retryable {
		t.Fatalf("a call that was never sent got %+v", err)
	}
}

func TestOnlyAWellFormedTraceParentTravels(t *testing.T) {
	const trace = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	near, _ := overTCP(t, callproto.PeerConfig{Handler: newService().handle})
	for sent, want := range map[string]string{trace: trace, strings.ToUpper(trace): "", trace[:54] + `"`: ""} {
		if output, err := near.Call(callproto.WithTraceParent(t.Context(), sent), "/t/trace", nil); string(output) != `"`+want+`"` {
			t.Errorf("%s arrived as %s, %v", sent, output, err)
		}
	}
}

func TestDrainWaitsForACallThatArrivesAtTheLastMoment(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newService()
		near, head := net.Pipe()
		worker := callproto.NewPeer(near, callproto.PeerConfig{Handler: s.handle})
		defer worker.Close()
		go func() {
			for pings := 0; ; {
				envelope, err := callproto.ReadFrame(head)
				if err != nil {
					return
				}
				if envelope.Type != "__ping" {
					continue
				}
				if pings++; pings == 3 { // after the greeting and the one behind __drain
					_ = callproto.WriteFrame(head, callproto.EventEnvelope{
						Type: callproto.EventRequested, ID: "late", Payload: json.RawMessage(`{"operationId":"/t/wait","timeout_ms":5000}`),
					})
				}
				_ = callproto.WriteFrame(head, callproto.EventEnvelope{Type: "__pong", ID: envelope.ID})
			}
		}()
		if err := worker.Drain(t.Context()); err != nil || len(s.ended) == 0 {
			t.Fatalf("got %v before the late call had ended", err)
		}
	})
}

func TestNoCallWaitsForAnotherCallsHandler(t *testing.T) {
	const calls = 200
	var all sync.WaitGroup
	near, _ := overTCP(t, callproto.PeerConfig{Handler: func(context.Context, string, json.RawMessage) (callproto.Reply, error) {
		all.Done()
		all.Wait()
		return callproto.Reply{}, nil
	}})
	for range 3 {
		all.Add(calls)
		var callers sync.WaitGroup
		for range calls {
			callers.Go(func() {
				if _, err := near.Call(t.Context(), "/t/meet", nil); err != nil {
					t.Error(err)
				}
			})
		}
		callers.Wait()
	}
}
