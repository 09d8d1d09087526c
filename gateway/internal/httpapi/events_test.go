package httpapi_test

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"net/http"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/gatewaytest"
	"github.com/alknet-go/alknet/registry"
)

var asEvents = []string{"Accept", "application/json;q=0.5, text/event-stream"}

const completed = "event: completed\ndata: {}\n"

// events reads a whole stream, less the comments that a slow start brings.
func (f *fixture) events(path, body string) reply {
	got := f.post(path, body, asEvents...)
	got.body = strings.ReplaceAll(got.body, ":\n\n", "")
	return got
}

// stream returns an open stream, and the way to hang up.
func (f *fixture) stream(path string) (*bufio.Reader, func() error) {
	f.t.Helper()
	response, err := f.http.Do(f.request(http.MethodPost, path, nil, asEvents...))
	if err != nil || response.Header.Get("Content-Type") != "text/event-stream" {
		f.t.Fatal(response, err)
	}
	f.t.Cleanup(func() { _ = response.Body.Close() })
	return bufio.NewReader(response.Body), response.Body.Close
}

func (f *fixture) wantData(stream *bufio.Reader, prefix string) {
	f.t.Helper()
	for {
		line, err := stream.ReadString('\n')
		if data, found := strings.CutPrefix(line, "data: "); found && strings.HasPrefix(data, prefix) {
			return
		} else if found || err != nil {
			f.t.Fatalf("got %.100q, %v; want %q", line, err, prefix)
		}
	}
}

func TestSubscriptionsStreamAsEvents(t *testing.T) {
	t.Parallel()
	f := start(t, head.Config{})
	f.want(f.events("/call/go/demo/count", `{"to":2}`), "data: 1\n\ndata: 2\n\n"+completed)
	f.want(f.events("/call/go/demo/count", `{"to":0}`), completed)
	f.want(f.events("/call/go/demo/add", `{"a":1,"b":2}`), "data: {\"sum\":3}\n\n"+completed)
	f.want(f.events("/call/go/demo/count", `{"to":1,"thenFail":true}`),
		"data: 1\n\nevent: error\n"+`data: {"code":"LOST_COUNT","message":"failed as asked","retryable":false}`+"\n")
	f.want(f.post("/call/go/demo/count", `{"to":2}`, "Accept", "text/event-stream;q=0, */*"), "1")
}

func TestARefusedSubscriptionGetsAStatus(t *testing.T) {
	t.Parallel()
	f := start(t, head.Config{})
	f.wantError(f.events("/call/go/demo/count", `{}`), 400, "INVALID_INPUT", "to")
	f.wantError(f.events("/call/go/demo/secret", `{}`), 403, "FORBIDDEN", "scope")
}

func TestAnItemWithLineBreaksStaysOneEvent(t *testing.T) {
	t.Parallel()
	f := start(t, head.Config{})
	operations := registry.New()
	err := registry.RegisterStream(operations, registry.OperationSpec{Name: "/demo/pretty"}, func(context.Context, any) iter.Seq2[json.RawMessage, error] {
		return func(yield func(json.RawMessage, error) bool) { yield([]byte("[\n\n1,\r\"a\\nb\"]"), nil) }
	})
	if err != nil {
		t.Fatal(err)
	}
	f.Serve("away", operations)
	f.want(f.events("/call/away/demo/pretty", ""), `data: [  1, "a\nb"]`+"\n\n"+completed)
}

func TestItemsArriveAsTheyComeAndHangingUpAborts(t *testing.T) {
	t.Parallel()
	f := start(t, head.Config{})
	stream, hangUp := f.stream("/call/go/demo/hold")
	f.wantData(stream, `"held"`)
	_ = hangUp()
	f.released()
}

// stall returns how many items an unread flood produces before it stops.
func (f *fixture) stall() int64 {
	var last, unchanged int64
	testkit.Eventually(f.t, "the producer to stop", func() bool {
		f.want(f.post("/call/go/demo/echo", "1"), "1") // the same worker still answers
		if now := f.demo.Flooded.Load(); now != last {
			last, unchanged = now, 0
		}
		unchanged++
		return last > 0 && unchanged > 10
	})
	return last
}

func TestASlowReaderHoldsTheProducerBackAndLosesNothing(t *testing.T) {
	t.Parallel()
	f := start(t, head.Config{})
	stream, hangUp := f.stream("/call/go/demo/flood")
	produced := f.stall()
	if size := produced * gatewaytest.FloodItem; size > 48<<20 { // mostly the kernel's buffers
		t.Errorf("%d MiB were produced for a reader that took none", size>>20)
	}
	for i := range produced + 20 {
		f.wantData(stream, fmt.Sprintf(`{"number":%d,`, i+1))
	}
	_ = hangUp()
	f.released()
}

func TestStreamsAndBodiesDrawOnTheirIdentitysShareAndNobodyElses(t *testing.T) {
	t.Parallel()
	f := start(t, head.Config{Limits: callproto.Limits{MaxTotalQueue: 4 << 20}})
	other := f.Dial(f.Invite(acl.Identity{ID: "bob", Allow: []string{"/*"}}))
	for range 7 {
		f.stream("/call/go/demo/hold")
	}
	body := `"` + strings.Repeat("x", 400<<10) + `"`
	f.wantError(f.post("/call/go/demo/echo", body), http.StatusTooManyRequests, callproto.CodeOverloaded, "alice holds")
	if _, err := client.Call[string](t.Context(), other, "/go/demo/echo", json.RawMessage(body[:100<<10]+`"`)); err != nil {
		t.Errorf("another identity's call: %v", err)
	}
}

func TestRevokingEndsAStream(t *testing.T) {
	t.Parallel()
	f := start(t, head.Config{})
	stream, _ := f.stream("/call/go/demo/hold")
	f.wantData(stream, `"held"`)
	if err := f.Revoke("alice"); err != nil {
		t.Fatal(err)
	}
	if rest, _ := io.ReadAll(stream); !strings.Contains(string(rest), "event: error\ndata: {\"code\":\"UNAUTHENTICATED\"") {
		t.Errorf("the stream ended with %q", rest)
	}
	f.released()
	f.wantError(f.post("/call/go/demo/echo", ""), 401, "UNAUTHENTICATED", "")
}
