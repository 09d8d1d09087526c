// Package behaviour is what a caller and a worker can rely on, as one suite of
// tests that runs over any way of joining them.
package behaviour

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/testkit"
)

const patience = 2 * time.Minute

// Pair joins callers to a worker, through one head or several.
type Pair struct {
	// Node is the name under which a [Probe] is served, or soon will be. Its
	// identity may call everything.
	Node string
	// Dial connects a new caller that may call everything and serve any node.
	Dial func(t *testing.T) *client.Client
	// DropCallers and DropWorker cut those connections without a goodbye. The
	// worker comes back by itself. Leave one nil to leave its case out.
	DropCallers, DropWorker func()
	// OneTransport says that callers and worker dial one head in the same way, so
	// that a request alone crosses that transport in both directions.
	OneTransport bool
}

// Run runs every case in turn.
func Run(t *testing.T, pair Pair) {
	t.Helper()
	for _, c := range []struct {
		name string
		run  func(*session)
	}{
		{"call", (*session).call},
		{"subscription", (*session).subscription},
		{"error", (*session).failure},
		{"abort", (*session).abort},
		{"timeout", (*session).timeout},
		{"both directions", (*session).bothDirections},
		{"20 MiB frame", (*session).largeFrame},
		{"bulk call", (*session).bulk},
		{"200 calls at once", (*session).manyAtOnce},
		{"publication", (*session).publication},
		{"bytes both ways", (*session).bytesBothWays},
		{"input cut off", (*session).inputCutOff},
	} {
		t.Run(c.name, func(t *testing.T) { c.run(newSession(t, pair)) })
	}
	RunDrops(t, pair)
}

// RunDrops runs only the cases that cut a connection. A cut that closes nothing
// takes a silence timeout to notice, so these may want a head with a short one.
func RunDrops(t *testing.T, pair Pair) {
	t.Helper()
	if pair.DropCallers != nil {
		t.Run("caller's pipe dropped", func(t *testing.T) { newSession(t, pair).survive(pair.DropCallers) })
	}
	if pair.DropWorker != nil {
		t.Run("worker's pipe dropped", func(t *testing.T) { newSession(t, pair).survive(pair.DropWorker) })
	}
}

// RunBriefly checks only that calls, subscriptions and aborts get through.
func RunBriefly(t *testing.T, pair Pair) {
	t.Helper()
	s := newSession(t, pair)
	s.call()
	s.subscription()
	s.abort()
}

// session is one case's caller.
type session struct {
	Pair
	t      *testing.T
	ctx    context.Context //nolint:containedctx // the case's deadline
	caller *client.Client
	tag    tagged
}

func newSession(t *testing.T, pair Pair) *session {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	s := &session{Pair: pair, t: t, ctx: ctx, caller: pair.Dial(t), tag: tagged{rand.Text()}}
	s.awaitRunning(0)
	return s
}

func (s *session) path(op string) string { return "/" + s.Node + "/probe/" + op }

// awaitRunning waits until the worker is there, with n handlers of this case waiting.
func (s *session) awaitRunning(n int) {
	s.t.Helper()
	testkit.Eventually(s.t, fmt.Sprintf("%d running handlers", n), func() bool {
		got, err := client.Call[int](s.ctx, s.caller, s.path("running"), s.tag)
		return err == nil && got == n
	})
}

// hang starts a call that never answers, and returns once its handler runs.
func (s *session) hang(ctx context.Context) <-chan error {
	ended := make(chan error, 1)
	go func() {
		_, err := client.Call[text](ctx, s.caller, s.path("hang"), s.tag)
		ended <- err
	}()
	s.awaitRunning(1)
	return ended
}

func (s *session) wantCode(err error, code callproto.Code) {
	s.t.Helper()
	if callproto.CodeOf(err) != code {
		s.t.Fatalf("got %v, want %s", err, code)
	}
}

func (s *session) call() {
	s.t.Helper()
	sent := text{"naïve \"text\"\n\x00 🙂"}
	if got, err := client.Call[text](s.ctx, s.caller, s.path("echo"), sent); err != nil || got != sent {
		s.t.Fatalf("got %q, %v; want %q", got, err, sent)
	}
}

func (s *session) subscription() {
	const items = 1000
	next := 0
	for item, err := range client.Subscribe[int](s.ctx, s.caller, s.path("count"), counting{items}) {
		if err != nil || item != next {
			s.t.Fatalf("got %d, %v; want %d", item, err, next)
		}
		next++
	}
	if next != items {
		s.t.Fatalf("got %d items, want %d", next, items)
	}
}

func (s *session) failure() {
	_, err := client.Call[text](s.ctx, s.caller, s.path("fail"), text{})
	s.wantCode(err, "OUT_OF_PAPER")
	if got := callproto.AsError(err); got.Message != "tray 2 is empty" || !got.Retryable || string(got.Details) != `{"tray":2}` {
		s.t.Errorf("the error arrived as %#v", got)
	}
	_, err = client.Call[text](s.ctx, s.caller, s.path("missing"), text{})
	s.wantCode(err, callproto.CodeNotFound)
	_, err = client.Call[text](s.ctx, s.caller, s.path("echo"), map[string]int{"text": 1})
	s.wantCode(err, callproto.CodeInvalidInput)
	s.call()
}

func (s *session) abort() {
	ctx, cancel := context.WithCancel(s.ctx)
	ended := s.hang(ctx)
	cancel()
	s.wantCode(<-ended, callproto.CodeAborted)
	s.awaitRunning(0)

	for _, err := range client.Subscribe[text](s.ctx, s.caller, s.path("greet"), s.tag) {
		s.wantCode(err, "")
		s.awaitRunning(1)
		break
	}
	s.awaitRunning(0)
}

func (s *session) timeout() {
	ctx, cancel := context.WithTimeout(s.ctx, 200*time.Millisecond)
	defer cancel()
	_, err := client.Call[text](ctx, s.caller, s.path("hang"), s.tag)
	s.wantCode(err, callproto.CodeTimeout)
	s.awaitRunning(0)
}

// bothDirections has the worker call the caller while it serves the caller's call.
func (s *session) bothDirections() {
	node, err := Probe("caller-" + s.tag.Tag)
	s.wantCode(err, "")
	s.wantCode(s.caller.Register(s.ctx, node), "")
	testkit.Eventually(s.t, "the worker's head to know the caller's node", func() bool {
		var got text
		got, err = client.Call[text](s.ctx, s.caller, s.path("forward"), forwarding{"/" + node.Name + "/probe/echo", "there and back"})
		if err == nil && got.Text != "there and back" {
			s.t.Errorf("got %q", got.Text)
		}
		return callproto.CodeOf(err) != callproto.CodeUnavailable
	})
	s.wantCode(err, "")
}

// filler is a JSON string whose period no buffer shares, so a misplaced piece shows.
func filler(size int) json.RawMessage {
	unit := rand.Text() + "-"
	return json.RawMessage(`"` + strings.Repeat(unit, size/len(unit)+1) + `"`)
}

// mirror sends size bytes there and back. They stay raw, since decoding them
// under the race detector would cost more than carrying them.
func (s *session) mirror(size int, options ...client.CallOption) {
	s.t.Helper()
	sent := filler(size)
	got, err := client.Call[json.RawMessage](s.ctx, s.caller, s.path("mirror"), sent, options...)
	if err != nil || !bytes.Equal(got, sent) {
		s.t.Fatalf("sent %d bytes and got %d (%.40q), %v", len(sent), len(got), got, err)
	}
}

// largeFrame is most of the suite's cost under the race detector, so it crosses
// each direction of a transport only once.
func (s *session) largeFrame() {
	const size = 20 << 20
	if !s.OneTransport {
		s.mirror(size)
		return
	}
	sent := filler(size)
	if got, err := client.Call[uint32](s.ctx, s.caller, s.path("checksum"), sent); err != nil || got != crc32.ChecksumIEEE(sent) {
		s.t.Fatalf("%d bytes did not arrive as sent: %v", len(sent), err)
	}
}

func (s *session) bulk() { s.mirror(1<<20, client.Bulk()) }

func (s *session) manyAtOnce() {
	const calls = 200
	var all sync.WaitGroup
	for seat := range calls {
		all.Go(func() {
			got, err := client.Call[int](s.ctx, s.caller, s.path("meet"), meeting{s.tag.Tag, calls, seat})
			if err != nil || got != seat {
				s.t.Errorf("call %d got %d, %v", seat, got, err)
			}
		})
	}
	all.Wait()
}

// survive checks that a drop fails the calls in flight, ends their handlers, and heals.
func (s *session) survive(drop func()) {
	ended, conn := s.hang(s.ctx), s.openPipe()
	drop()
	s.wantCode(<-ended, callproto.CodeUnavailable)
	_, err := conn.Read(make([]byte, 1))
	s.wantCode(err, callproto.CodeUnavailable)
	s.awaitRunning(0)
	s.call()
}
