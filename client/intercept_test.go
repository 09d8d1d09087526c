package client_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/registry"
)

type number struct {
	N int `json:"n"`
}

var (
	double  = client.Operation[number, int]{Name: "/t/double", Type: registry.Query}
	countTo = client.Subscription[number, int]{Name: "/t/count"}
)

// arithmetic serves double and countTo. A negative number makes countTo endless.
func arithmetic(t *testing.T, interceptors ...callproto.Interceptor) *registry.Registry {
	r := &registry.Registry{Interceptors: interceptors}
	testkit.Must(t, double.Register(r, func(_ context.Context, input number) (int, error) { return 2 * input.N, nil }))
	testkit.Must(t, countTo.Register(r, func(_ context.Context, input number) iter.Seq2[int, error] {
		return func(yield func(int, error) bool) {
			for i := 1; i-1 != input.N && yield(i, nil); i++ {
			}
		}
	}))
	return r
}

// recorder sends one line for each call, when the call has ended.
func recorder(lines chan<- string) callproto.Interceptor {
	return func(ctx context.Context, call callproto.Call, next callproto.Next) error {
		var answers []string
		answer := call.Answer
		call.Answer = func(output callproto.Item) error {
			answers = append(answers, string(output.JSON()))
			return answer(output)
		}
		err := next(ctx, call)
		lines <- fmt.Sprintf("%s %s %t %.40s %s", call.Path, call.Input, call.Subscription, answers[:min(2, len(answers))], callproto.CodeOf(err))
		return err
	}
}

func wantLine(t *testing.T, lines <-chan string, want string) {
	t.Helper()
	if got := strings.TrimSpace(<-lines); !strings.HasPrefix(got, want) {
		t.Errorf("the interceptor saw %q, want %q", got, want)
	}
}

func collect[Item any](items iter.Seq2[Item, error]) (all []Item, err error) {
	for item, err := range items {
		if err != nil {
			return all, err
		}
		all = append(all, item)
	}
	return all, nil
}

func TestInterceptorsSeeEveryKindOfCallOnBothSides(t *testing.T) {
	ctx := t.Context()
	sent, served := make(chan string, 8), make(chan string, 8)
	h := headtest.Start(t, head.Config{})
	h.Serve("dev1", arithmetic(t, recorder(served)))
	plain := h.Dial(h.Admin)
	c := plain.WithInterceptors(recorder(sent))

	if got, err := client.Call[int](ctx, c, "dev1/t/double", number{21}); got != 42 {
		t.Fatalf("got %d, %v", got, err)
	}
	wantLine(t, sent, `/dev1/t/double {"n":21} false [42]`)
	wantLine(t, served, `/t/double {"n":21} false [42]`)

	// Far more than one credit window, so flow control has to work through both interceptors.
	if got, err := collect(countTo.Subscribe(ctx, c, "dev1", number{50_000})); len(got) != 50_000 || !slices.IsSorted(got) || err != nil {
		t.Fatalf("got %d items, %v", len(got), err)
	}
	wantLine(t, sent, `/dev1/t/count {"n":50000} true [1 2]`)
	wantLine(t, served, `/t/count {"n":50000} true [1 2]`)

	for item := range countTo.Subscribe(ctx, c, "dev1", number{-1}) {
		if item == 2 {
			break
		}
	}
	wantLine(t, sent, `/dev1/t/count {"n":-1} true [1 2] ABORTED`)
	wantLine(t, served, `/t/count {"n":-1} true [1 2] ABORTED`)

	_, err := client.Call[int](ctx, c, "/dev1/t/missing", nil)
	_ = wantCode(t, err, callproto.CodeNotFound)
	wantLine(t, sent, `/dev1/t/missing {} false [] NOT_FOUND`)

	events, err := c.Events(ctx, "build.*", "")
	testkit.Must(t, err)
	testkit.Must(t, c.Emit(ctx, "build.done", "", 1))
	wantLine(t, sent, `/head/events/publish`)
	for event, err := range events {
		if event.Type != "build.done" {
			t.Errorf("got %+v, %v", event, err)
		}
		break
	}
	wantLine(t, sent, `/head/events/subscribe {"type":"build.*"} true [{"type":"build.done"`)

	_, err = plain.WhoAmI(ctx)
	testkit.Must(t, err)
	if len(sent) > 0 {
		t.Errorf("the client without interceptors went through one: %s", <-sent)
	}
}

func TestACallersInterceptorCanRefuseRepeatAndAnswer(t *testing.T) {
	ctx := t.Context()
	var attempts atomic.Int32
	h := headtest.Start(t, head.Config{})
	h.Serve("dev1", arithmetic(t, func(ctx context.Context, call callproto.Call, next callproto.Next) error {
		if attempts.Add(1) == 1 {
			return &callproto.Error{Code: callproto.CodeOverloaded, Retryable: true}
		}
		return next(ctx, call)
	}))
	c := h.Dial(h.Admin)

	refusal := errors.New("not today")
	refusing := c.WithInterceptors(func(context.Context, callproto.Call, callproto.Next) error { return refusal })
	_, ofCall := double.Call(ctx, refusing, "dev1", number{1})
	_, ofSubscribe := collect(countTo.Subscribe(ctx, refusing, "dev1", number{1}))
	_, ofEvents := refusing.Events(ctx, "*", "")
	for _, err := range []error{ofCall, ofSubscribe, ofEvents} {
		if !errors.Is(wantCode(t, err, callproto.CodeInternal), refusal) || attempts.Load() != 0 {
			t.Errorf("got %v, after %d calls", err, attempts.Load())
		}
	}

	repeating := c.WithInterceptors(func(ctx context.Context, call callproto.Call, next callproto.Next) error {
		if err := next(ctx, call); err == nil || !callproto.AsError(err).Retryable {
			return err
		}
		return next(ctx, call)
	})
	if got, err := double.Call(ctx, repeating, "dev1", number{4}); got != 8 || attempts.Load() != 2 {
		t.Errorf("got %d, %v, after %d calls", got, err, attempts.Load())
	}

	answering := c.WithInterceptors(func(_ context.Context, call callproto.Call, _ callproto.Next) error {
		seven, _ := callproto.NewItem(7)
		return call.Answer(seven)
	})
	if got, err := double.Call(ctx, answering, "nowhere", number{}); got != 7 {
		t.Errorf("got %d, %v", got, err)
	}

	silent := c.WithInterceptors(func(context.Context, callproto.Call, callproto.Next) error { return nil })
	_, err := double.Call(ctx, silent, "dev1", number{})
	_ = wantCode(t, err, callproto.CodeInternal)
}

func TestTheFirstInterceptorIsTheOutermost(t *testing.T) {
	var order []string
	named := func(name string) callproto.Interceptor {
		return func(ctx context.Context, call callproto.Call, next callproto.Next) error {
			order = append(order, name)
			return next(ctx, call)
		}
	}
	h := headtest.Start(t, head.Config{})
	_, err := h.Dial(h.Admin).WithInterceptors(named("a"), named("b")).WithInterceptors(named("c")).WhoAmI(t.Context())
	if got := strings.Join(order, ""); got != "abc" || err != nil {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestInterceptedEventsEndWithTheirContextAndTheirConnection(t *testing.T) {
	sent := make(chan string, 2)
	h := headtest.Start(t, head.Config{})
	c := h.Dial(h.Admin).WithInterceptors(recorder(sent))

	ctx, cancel := context.WithCancel(t.Context())
	_, err := c.Events(ctx, "unread", "")
	testkit.Must(t, err)
	cancel()
	wantLine(t, sent, `/head/events/subscribe {"type":"unread"} true [] ABORTED`)

	events, err := c.Events(t.Context(), "lost", "")
	testkit.Must(t, err)
	testkit.Must(t, h.Close())
	_, err = collect(events)
	_ = wantCode(t, err, callproto.CodeUnavailable)
}

func TestAnOperationValueRefusesANodeThatWouldChangeItsPath(t *testing.T) {
	h := headtest.Start(t, head.Config{})
	c := h.Dial(h.Admin)
	for _, node := range []string{"", "dev1/fs", "*", "a.b"} {
		_, err := double.Call(t.Context(), c, node, number{})
		_ = wantCode(t, err, callproto.CodeInvalidInput)
		_, err = collect(countTo.Subscribe(t.Context(), c, node, number{}))
		_ = wantCode(t, err, callproto.CodeInvalidInput)
	}
	_, err := client.Operation[number, int]{Name: "/dev1/t/double"}.Call(t.Context(), c, "dev2", number{})
	_ = wantCode(t, err, callproto.CodeInvalidInput)
}

func TestAStreamThatAnInterceptorCutsOffDoesNotLookComplete(t *testing.T) {
	r := arithmetic(t, func(ctx context.Context, call callproto.Call, next callproto.Next) error {
		ctx, cancel := context.WithTimeout(ctx, time.Millisecond)
		defer cancel()
		return next(ctx, call)
	})
	wait := client.Subscription[number, int]{Name: "/t/wait"}
	testkit.Must(t, wait.Register(r, func(ctx context.Context, _ number) iter.Seq2[int, error] {
		return func(func(int, error) bool) { <-ctx.Done() }
	}))
	h := headtest.Start(t, head.Config{})
	h.Serve("dev1", r)
	for _, op := range []client.Subscription[number, int]{wait, countTo} {
		_, err := collect(op.Subscribe(t.Context(), h.Dial(h.Admin), "dev1", number{-1}))
		_ = wantCode(t, err, callproto.CodeTimeout)
	}
}
