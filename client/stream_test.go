package client_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/nettest"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/registry"
)

var (
	addUp  = client.Publication[struct{}, number, int]{Name: "/t/add"}
	mirror = client.Duplex[struct{}, callproto.Item, any]{Name: "/t/mirror"}
)

// streamed serves addUp and mirror. Each call of addUp reports how its input ended.
func streamed(t *testing.T, interceptors ...callproto.Interceptor) (r *registry.Registry, ends chan error) {
	r, ends = &registry.Registry{Interceptors: interceptors, CheckOutput: true}, make(chan error, 8)
	testkit.Must(t, addUp.Register(r, func(ctx context.Context, _ struct{}, numbers *registry.Input[number]) (total int, err error) {
		for err == nil {
			var item number
			item, err = numbers.Receive(ctx)
			total += item.N
		}
		_, err = numbers.Receive(ctx) // a handler that reads on must not find a good end behind a bad one
		ends <- err
		if err == io.EOF { //nolint:errorlint // never wrapped
			return total, nil
		}
		return 0, err
	}))
	testkit.Must(t, mirror.Register(r, func(ctx context.Context, _ struct{}, stream *registry.Stream[callproto.Item, any]) error {
		for item, err := range stream.All(ctx) {
			if err == nil {
				err = stream.Send(ctx, item)
			}
			if err != nil {
				return err
			}
		}
		return nil
	}))
	return r, ends
}

func add(ctx context.Context, c *client.Client, items ...any) (int, error) {
	stream, err := client.Open[any, int](ctx, c, "/dev1/t/add", nil)
	if err != nil {
		return 0, err
	}
	for _, item := range items {
		_ = stream.Send(ctx, item) // Finish reports the same
	}
	return stream.Finish(ctx)
}

// publishing returns an interceptor that passes each item of input through change.
func publishing(change func(callproto.Item) (callproto.Item, error)) callproto.Interceptor {
	return func(ctx context.Context, call callproto.Call, next callproto.Next) error {
		if earlier := call.Publish; earlier != nil {
			call.Publish = func(item callproto.Item) (callproto.Item, error) {
				item, err := earlier(item)
				if err != nil {
					return item, err
				}
				return change(item)
			}
		}
		return next(ctx, call)
	}
}

// isRaw tells by whether reading the bytes twice gives the same memory.
func isRaw(item callproto.Item) bool {
	first, _ := item.Bytes()
	second, _ := item.Bytes()
	return len(first) > 0 && &first[0] == &second[0]
}

func TestBytesStayRawBesideJSONThroughInterceptorsAndChecks(t *testing.T) {
	ctx := t.Context()
	sent, served := make(chan string, 8), make(chan string, 8)
	var rawOnTheWay atomic.Int32
	countRaw := publishing(func(item callproto.Item) (callproto.Item, error) {
		if isRaw(item) {
			rawOnTheWay.Add(1)
		}
		return item, nil
	})
	h := headtest.Start(t, head.Config{})
	r, _ := streamed(t, recorder(served), countRaw)
	h.Serve("dev1", r)
	c := h.Dial(h.Admin).WithInterceptors(recorder(sent), countRaw)

	stream, err := client.Open[any, callproto.Item](ctx, c, "dev1/t/mirror", nil)
	testkit.Must(t, err)
	testkit.Must(t, stream.Send(ctx, number{1}))
	testkit.Must(t, stream.Send(ctx, []byte{0, 0xff}))
	last, err := stream.Finish(ctx)
	if err != nil || !isRaw(last) || rawOnTheWay.Load() != 2 {
		t.Fatalf("got %s, %v; raw at the end: %t, and at %d interceptors", last.JSON(), err, isRaw(last), rawOnTheWay.Load())
	}
	wantLine(t, sent, `/dev1/t/mirror {} true [{"n":1} "AP8="]`)
	wantLine(t, served, `/t/mirror {} true [{"n":1} "AP8="]`)

	if total, err := add(ctx, c, number{1}, number{2}); total != 3 {
		t.Fatalf("got %d, %v", total, err)
	}
	wantLine(t, sent, `/dev1/t/add {} true [3]`)
	wantLine(t, served, `/t/add {} false [3]`)
}

func TestInputWithAGapNeverEndsWell(t *testing.T) {
	refuseTwo := publishing(func(item callproto.Item) (callproto.Item, error) {
		if string(item.JSON()) == `{"n":2}` {
			return item, callproto.Errorf("NO_TWOS", "no twos")
		}
		return item, nil
	})
	spoil := publishing(func(callproto.Item) (callproto.Item, error) { return callproto.NewItem(struct{}{}) })
	for name, c := range map[string]struct {
		caller, worker []callproto.Interceptor
		second         any
		want           callproto.Code
	}{
		"an item that breaks the schema":     {second: "two", want: callproto.CodeInvalidInput},
		"an item that does not fit the type": {second: map[string]float64{"n": 1e30}, want: callproto.CodeInvalidInput},
		"a caller's interceptor refuses":     {caller: []callproto.Interceptor{refuseTwo}, second: number{2}, want: "NO_TWOS"},
		"a worker's interceptor refuses":     {worker: []callproto.Interceptor{refuseTwo}, second: number{2}, want: "NO_TWOS"},
		"a worker's interceptor spoils one":  {worker: []callproto.Interceptor{spoil}, second: number{2}, want: callproto.CodeInvalidInput},
	} {
		t.Run(name, func(t *testing.T) {
			h := headtest.Start(t, head.Config{})
			r, ends := streamed(t, c.worker...)
			h.Serve("dev1", r)
			_, err := add(t.Context(), h.Dial(h.Admin).WithInterceptors(c.caller...), number{1}, c.second, number{3})
			_ = wantCode(t, err, c.want)
			if end := <-ends; end == io.EOF { //nolint:errorlint // never wrapped
				t.Error("the handler's input ended well")
			}
		})
	}
}

func TestAnInterceptorCannotRepeatACallWithStreamedInput(t *testing.T) {
	twice := func(ctx context.Context, call callproto.Call, next callproto.Next) error {
		_ = next(ctx, call)
		return next(ctx, call)
	}
	h := headtest.Start(t, head.Config{})
	r, ends := streamed(t, twice)
	h.Serve("dev1", r)
	total, err := add(t.Context(), h.Dial(h.Admin).WithInterceptors(twice), number{1}, number{2})
	if total != 3 || len(ends) != 1 {
		t.Errorf("got %d, %v, from %d runs", total, err, len(ends))
	}
}

func TestAWorkerChecksItemsThatTheHeadHasNotHeardOf(t *testing.T) {
	h := headtest.Start(t, head.Config{})
	r, _ := streamed(t)
	h.Serve("dev1", r)
	r.Remove(addUp.Name)
	stricter := registry.OperationSpec{Name: addUp.Name, PublishSchema: []byte(`{"properties":{"n":{"maximum":5}}}`)}
	testkit.Must(t, registry.RegisterPublication(r, stricter, func(ctx context.Context, _ struct{}, numbers *registry.Input[number]) (int, error) {
		item, err := numbers.Receive(ctx)
		return item.N, err
	}))
	_, err := add(t.Context(), h.Dial(h.Admin), number{6})
	if failure := wantCode(t, err, callproto.CodeInvalidInput); !strings.Contains(failure.Message, "an item of /t/add") {
		t.Error(failure)
	}
	_, err = r.Call(t.Context(), addUp.Name, []byte("{}"))
	_ = wantCode(t, err, callproto.CodeInvalidInput)
}

func TestStreamsCountAgainstAWorkersBudget(t *testing.T) {
	h := headtest.Start(t, head.Config{})
	r, _ := streamed(t)
	r.Budget.Memory = 6 << 20
	h.Serve("dev1", r)
	c := h.Dial(h.Admin)
	var err error
	for opened := 0; err == nil && opened < 20; opened++ {
		stream, openErr := client.Open[int, int](t.Context(), c, "/dev1/t/mirror", nil)
		testkit.Must(t, openErr)
		_ = stream.Send(t.Context(), 1) // Receive reports a refusal
		_, err = stream.Receive(t.Context())
	}
	if !wantCode(t, err, callproto.CodeOverloaded).Retryable {
		t.Errorf("a call that never ran is not retryable: %v", err)
	}
	if total, err := add(t.Context(), h.Dial(h.InviteRole("other", "admin")), number{1}); total != 1 {
		t.Errorf("another identity got %d, %v", total, err)
	}
}

func TestAHandlersGoroutinesMaySendAtOnceAndOutliveIt(t *testing.T) {
	h := headtest.Start(t, head.Config{})
	r, late := registry.New(), make(chan error)
	testkit.Must(t, registry.RegisterDuplex(r, registry.OperationSpec{Name: "/t/choir"},
		func(ctx context.Context, _ struct{}, stream *registry.Stream[int, int]) error {
			var voices sync.WaitGroup
			for range 100 {
				voices.Go(func() { _ = stream.Send(ctx, 1) })
			}
			voices.Wait()
			go func() {
				<-ctx.Done()
				late <- stream.Send(context.Background(), 1)
			}()
			return callproto.Errorf("OWN", "the end")
		}))
	h.Serve("dev1", r)
	stream, err := client.Open[int, int](t.Context(), h.Dial(h.Admin), "/dev1/t/choir", nil)
	total := 0
	for err == nil {
		var n int
		n, err = stream.Receive(t.Context())
		total += n
	}
	_ = wantCode(t, err, "OWN")
	_ = wantCode(t, <-late, callproto.CodeAborted)
	if total != 100 {
		t.Errorf("got %d answers", total)
	}
}

// connected returns a function that makes both ends of a new connection. Its handler
// returns what it is given.
func connected(t *testing.T) func() (caller, handler callproto.Conn, end chan<- error) {
	type accepted struct {
		conn callproto.Conn
		end  chan error
	}
	h := headtest.Start(t, head.Config{})
	r, arrivals := registry.New(), make(chan accepted)
	testkit.Must(t, Echo.Register(r, func(ctx context.Context, _ struct{}, stream *registry.Stream[[]byte, []byte]) error {
		a := accepted{stream.Conn(), make(chan error, 1)}
		arrivals <- a
		select {
		case err := <-a.end:
			return err
		case <-ctx.Done():
			return ctx.Err()
		}
	}))
	h.Serve("dev1", r)
	c := h.Dial(h.Admin)
	return func() (callproto.Conn, callproto.Conn, chan<- error) {
		stream, err := Echo.Open(t.Context(), c, "dev1", struct{}{})
		testkit.Must(t, err)
		a := <-arrivals
		return stream.Conn(), a.conn, a.end
	}
}

// closesWell is for a suite that takes Close for a good end, as it is on a socket.
type closesWell struct{ callproto.Conn }

func (c closesWell) Close() error {
	_ = c.SetWriteDeadline(time.Now()) // ends a Write that waits
	_ = c.SetWriteDeadline(time.Now().Add(time.Second))
	_ = c.CloseWrite()
	return c.Conn.Close()
}

func TestEachEndIsANetConn(t *testing.T) {
	connect := connected(t)
	for _, end := range []string{"caller", "handler"} {
		t.Run(end, func(t *testing.T) {
			nettest.TestConn(t, func() (tested, other net.Conn, stop func(), err error) {
				caller, handler, finish := connect()
				tested, other = closesWell{caller}, closesWell{handler}
				if end == "handler" {
					tested, other = other, tested
				}
				return tested, other, func() {
					finish <- nil
					_ = caller.Close()
					_ = handler.Close()
				}, nil
			})
		})
	}
}

func TestAConnEndsInTruth(t *testing.T) {
	connect := connected(t)
	wantAll := func(conn net.Conn, want string, code callproto.Code) {
		t.Helper()
		if got, err := io.ReadAll(conn); string(got) != want || callproto.CodeOf(err) != code {
			t.Errorf("read %.40q, %v; want %.40q, %s", got, err, want, code)
		}
	}

	caller, handler, end := connect()
	testkit.Must(t, handler.CloseWrite())
	wantAll(caller, "", "")
	large := strings.Repeat("x", 200<<10)
	fmt.Fprint(caller, large)
	testkit.Must(t, errors.Join(caller.CloseWrite(), caller.Close()))
	wantAll(handler, large, "")
	end <- nil

	caller, handler, _ = connect()
	testkit.Must(t, caller.Close())
	wantAll(handler, "", callproto.CodeAborted)

	caller, handler, end = connect()
	fmt.Fprint(handler, "half")
	end <- fmt.Errorf("the disk: %w", io.EOF)
	wantAll(caller, "half", callproto.CodeInternal)

	caller, _, end = connect()
	end <- nil
	wantAll(caller, "", "")
	if _, err := caller.Write([]byte("late")); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("a write after the end gave %v", err)
	}
}

func TestAWriteThatTimesOutSaysHowMuchWasSent(t *testing.T) {
	caller, handler, _ := connected(t)()
	defer caller.Close()
	for _, way := range [][2]callproto.Conn{{caller, handler}, {handler, caller}} {
		from, to := way[0], way[1]
		testkit.Must(t, from.SetWriteDeadline(time.Now().Add(200*time.Millisecond)))
		sent, err := from.Write(make([]byte, 64<<20)) // nobody reads, so the windows fill
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("wrote %d bytes, %v", sent, err)
		}
		testkit.Must(t, from.SetWriteDeadline(time.Time{}))
		go from.CloseWrite() //nolint:errcheck // the reader would see it
		if got, err := io.Copy(io.Discard, to); int(got) != sent || err != nil {
			t.Errorf("wrote %d bytes, and read %d, %v", sent, got, err)
		}
	}
}
