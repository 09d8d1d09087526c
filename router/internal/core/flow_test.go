package core_test

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
)

func text(size int) string { return `"` + strings.Repeat("x", size-2) + `"` }

func numbered(n int, padding string) json.RawMessage { return fmt.Appendf(nil, "[%d,%s]", n, padding) }

// producer serves an echo, and a stream of numbered items that never ends.
func producer(t testing.TB, r *rig, itemSize int) (produced *atomic.Int64) {
	produced = new(atomic.Int64)
	padding := text(itemSize)
	peer := r.peer(workerIdentity("dev1"), callproto.PeerConfig{
		Handler: func(_ context.Context, name string, input json.RawMessage) (callproto.Reply, error) {
			if name != "/t/stream" {
				return callproto.Reply{Output: input}, nil
			}
			return callproto.Reply{Items: func(yield func(any, error) bool) {
				for n := 0; yield(numbered(n, padding), nil); n++ {
					produced.Add(1)
				}
			}}, nil
		},
	})
	registration := json.RawMessage(`{"node":"dev1","features":["credit"],"operations":` + threeKinds + `}`)
	if _, err := peer.Call(t.Context(), "/head/services/register", registration); err != nil {
		t.Fatal(err)
	}
	return produced
}

// awaitStall returns once the producer has made nothing during many whole calls of its worker.
func awaitStall(t testing.TB, healthy *raw, produced *atomic.Int64) {
	t.Helper()
	testkit.Eventually(t, "the producer to stall", func() bool {
		before := produced.Load()
		for range 50 {
			healthy.call("/dev1/t/query", "1").wantOutput("1")
		}
		return before > 0 && produced.Load() == before
	})
}

func TestAReaderThatKnowsNoCreditSlowsOnlyItsProducerAndLosesNothing(t *testing.T) {
	const itemSize = 8 << 10
	r := newRig(t, callproto.Limits{})
	produced := producer(t, r, itemSize)
	frozen := r.raw(admin, plain)
	frozen.request("1", "/dev1/t/stream", "{}")
	awaitStall(t, r.raw(admin, alknet), produced)
	if queued := r.Stats().Queued; queued > 1<<20+itemSize {
		t.Fatalf("the head holds %d bytes, more than a window", queued)
	}
	padding := text(itemSize)
	for n := range int(produced.Load()) + 300 {
		if got, _ := frozen.read(); !strings.HasSuffix(got, string(numbered(n, padding))+"}") {
			t.Fatalf("got %.80s, want item %d", got, n)
		}
	}
}

func TestTheCallersWindowIsKeptAndTheEndWaitsBehindHeldItems(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker, caller := r.worker("dev1", alknet), r.raw(admin, alknet)
	caller.request("1", "/dev1/t/stream", "{}", `"window":250`)
	id := worker.next().id
	for n := range 5 {
		worker.respond(id, string(numbered(n, text(50))))
	}
	worker.fail(id, "THE_END")
	worker.settle()
	for n := 0; n < 4; n += 2 {
		spent := len(caller.next().wantOutput(string(numbered(n, text(50)))).text) + len(caller.next().wantOutput(string(numbered(n+1, text(50)))).text)
		caller.wantNothing()
		caller.send(caller.envelope("call.credit", "1", fmt.Sprintf(`"bytes":%d`, spent)))
	}
	caller.next().wantOutput(string(numbered(4, text(50))))
	caller.next().wantError("THE_END")
}

func TestCreditGoesBackOnlyAsOutputIsPassedOn(t *testing.T) {
	r := newRig(t, callproto.Limits{Window: 4096})
	worker, caller := r.worker("dev1", alknet, `"features":["credit"]`), r.raw(admin, alknet)
	caller.request("1", "/dev1/t/stream", "{}", `"window":1`)
	id := worker.next().wantMember("window", "4096").id
	cost := fmt.Sprint(len(worker.responseText(id, "1")))
	worker.respond(id, "1")
	worker.next().want("call.credit").wantID(id).wantMember("bytes", cost)
	worker.respond(id, "2")
	worker.wantNothing()
	caller.send(caller.envelope("call.credit", "1", `"bytes":1000`))
	worker.next().want("call.credit").wantMember("bytes", cost)
}

func TestAWorkerWithoutCreditCostsAFrozenReaderOnlyThatCall(t *testing.T) {
	r := newRig(t, callproto.Limits{MaxCallQueue: 256 << 10})
	worker, frozen := r.worker("dev1", plain), r.raw(admin, plain)
	frozen.request("stream", "/dev1/t/stream", "{}")
	frozen.request("other", "/dev1/t/stream", "{}")
	stream, other := worker.next().id, worker.next().id
	padding, sent := text(32<<10), 0
	var aborts []*frame
	for ; len(aborts) == 0; sent++ {
		worker.respond(stream, string(numbered(sent, padding)))
		aborts = worker.settle()
	}
	aborts[0].want("call.aborted").wantID(stream)
	worker.respond(other, "1")
	for n := range sent - 1 {
		frozen.next().wantOutput(string(numbered(n, padding)))
	}
	frozen.next().wantID("stream").wantError("SLOW_CONSUMER").wantMember("retryable", "true")
	frozen.next().wantID("other").wantOutput("1")
}

func TestAWorkerThatStopsReadingFailsOnlyItsOwnCalls(t *testing.T) {
	r := newRig(t, callproto.Limits{MaxFrame: 1 << 20, MaxConnectionQueue: 2 << 20})
	r.worker("frozen", alknet)
	healthy, caller := r.worker("healthy", alknet), r.raw(admin, alknet)
	var refusals []*frame
	for n := 0; len(refusals) == 0; n++ {
		caller.request(fmt.Sprint(n), "/frozen/t/mutate", text(256<<10))
		refusals = caller.settle()
	}
	refusals[0].wantError("OVERLOADED", "frozen").wantMember("retryable", "true")
	if queued := r.Stats().Queued; queued > 2<<20 {
		t.Fatalf("the head holds %d bytes for one connection", queued)
	}
	caller.request("ok", "/healthy/t/query", "{}")
	healthy.respond(healthy.next().id, "1")
	caller.next().wantID("ok").wantOutput("1")
}

func TestManyCallsEachUnderTheirLimitStayWithinTheConnections(t *testing.T) {
	const calls, limit = 100, 2 << 20
	r := newRig(t, callproto.Limits{MaxFrame: 1 << 20, MaxConnectionQueue: limit})
	worker, frozen := r.worker("dev1", alknet), r.raw(admin, alknet)
	for n := range calls {
		frozen.request(fmt.Sprint(n), "/dev1/t/mutate", "{}")
	}
	for range calls {
		worker.respond(worker.next().id, text(48<<10))
	}
	worker.settle()
	if queued := r.Stats().Queued; queued > limit {
		t.Fatalf("the head holds %d bytes for one connection", queued)
	}
	lost := 0
	for n := range calls {
		if f := frozen.next().wantID(fmt.Sprint(n)); f.kind == "call.error" {
			f.wantError("SLOW_CONSUMER", "the call ran").wantMember("retryable", "false")
			lost++
		}
	}
	if lost == 0 {
		t.Fatal("the limit was never reached")
	}
}

func TestAClaimedLengthCostsNothingUntilItsBytesArrive(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	for range 20 {
		p := r.raw(admin, alknet)
		p.write(append(framed(p.requestText("1", "/services/whoami", "{}")), append(binary.BigEndian.AppendUint32(nil, 60<<20), '{')...))
		p.next()
	}
	if memory := r.Stats().Memory; memory > 20*128<<10 {
		t.Fatalf("the head holds %d bytes", memory)
	}
}

func TestAPeerThatNeverReadsItsRefusalsIsNoLongerRead(t *testing.T) {
	const limit = 256 << 10
	r := newRig(t, callproto.Limits{MaxFrame: limit, MaxConnectionQueue: limit})
	flooder, healthy := r.raw(admin, alknet), r.raw(admin, alknet)
	var sent atomic.Int64
	burst := []byte(strings.Repeat(string(framed(flooder.requestText("1", "/no/such/node", "{}"))), 1000))
	go func() {
		for err := error(nil); err == nil; sent.Add(1) {
			_, err = flooder.socket.Write(burst)
		}
	}()
	testkit.Eventually(t, "the flooder to stall", func() bool {
		before := sent.Load()
		for range 200 {
			healthy.settle()
		}
		return r.Stats().Queued > limit && sent.Load() == before
	})
	if queued := r.Stats().Queued; queued > 3*limit {
		t.Fatalf("the head holds %d bytes for one connection", queued)
	}
}

func TestTheHeadsAdditionsCannotPushAFrameOverTheLimit(t *testing.T) {
	const limit = 4096
	r := newRig(t, callproto.Limits{MaxFrame: limit})
	worker, caller := r.worker("dev1", plain), r.raw(admin, operations)
	caller.call("/dev1/t/query", text(limit-len(caller.requestText("call", "/dev1/t/query", "")))).wantError("TOO_LARGE", "4096")
	caller.request("1", "/dev1/t/query", "{}")
	id := worker.next().id
	worker.respond(id, text(limit-len(worker.responseText(id, ""))))
	caller.next().wantError("TOO_LARGE", "4096")
	worker.wantNothing()
}

func TestConnectionsOverTheLimitAreTold(t *testing.T) {
	r := newRig(t, callproto.Limits{MaxConnections: 1})
	first, second := r.raw(admin, alknet), r.raw(admin, alknet)
	second.next().wantError("OVERLOADED", "1 connections")
	second.wantClosed()
	first.wantNothing()
}

func TestAListThatCannotBeSentIsNotBuilt(t *testing.T) {
	r := newRig(t, callproto.Limits{MaxFrame: 4096})
	p := r.raw(admin, alknet)
	for _, node := range []string{"a", "b"} {
		p.register(node, `[{"name":"/t/op","description":`+text(3000)+`}]`).wantOutput("")
	}
	p.call("/services/list", "{}").wantError("TOO_LARGE", "/NODE/services/list")
	p.call("/a/services/list", "{}").wantOutput("")
}
