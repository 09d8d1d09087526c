package core_test

import (
	"bufio"
	"fmt"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/router/internal/core"
)

var fiveKinds = strings.TrimSuffix(threeKinds, "]") + `,{"name":"/t/pub","op_type":"pub"},{"name":"/t/duplex","op_type":"duplex"}]`

func (r *rig) streamingWorker(dialect string, extra ...string) *raw {
	r.t.Helper()
	w := r.raw(workerIdentity("dev1"), dialect)
	w.register("dev1", fiveKinds, extra...).wantOutput("")
	return w
}

func (p *raw) itemText(id, item string) string {
	if p.dialect == plain || p.dialect == flat {
		return fmt.Sprintf(`{"type":"call.published","id":%q,"payload":%s}`, id, item)
	}
	return p.envelope("call.published", id, `"input":`+item)
}

func (p *raw) itemOf(f *frame) string {
	if p.dialect == plain || p.dialect == flat {
		return f.output
	}
	return f.input
}

func (p *raw) publish(id, item string) { p.send(p.itemText(id, item)) }

func (p *raw) wantItem(item string) *frame {
	p.t.Helper()
	f := p.next().want("call.published")
	if p.itemOf(f) != item {
		p.t.Fatalf("got %.300s, want the item %.300s", f.text, item)
	}
	return f
}

// announce names features in a ping, and takes the pong and the head's own ping.
func (p *raw) announce(features string) *raw {
	p.t.Helper()
	p.send(`{"type":"__ping","id":"1","payload":{"features":` + features + `}}`)
	p.next().want("__pong").wantMember("accepted", `["input","binary","inquiry","pieces"]`)
	p.next().want("__ping")
	return p
}

func binaryFrame(kind byte, id, data string) string {
	return string([]byte{kind, byte(len(id))}) + id + data
}

func TestStreamedInputCrossesEveryPairOfDialects(t *testing.T) {
	for _, from := range []string{plain, flat, alknet, operations} {
		for _, to := range []string{plain, flat, alknet, operations} {
			r := newRig(t, callproto.Limits{})
			worker, caller := r.streamingWorker(to), r.raw(admin, from)
			caller.request("1", "/dev1/t/pub", `{"a":1}`)
			caller.publish("1", `{"n":9007199254740993}`)
			caller.complete("1")
			caller.publish("1", `"after the end"`)
			id := worker.next().wantRequest("/t/pub", `{"a":1}`).id
			worker.wantItem(`{"n":9007199254740993}`).wantID(id)
			worker.next().want("call.completed").wantID(id)
			worker.respond(id, "1")
			caller.next().wantOutput("1")
			worker.wantNothing()
			r.awaitNoRoutes()
		}
	}
}

func TestBytesAreRawOnlyBetweenPeersThatSaySo(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker := r.streamingWorker(alknet).announce(`["binary"]`)
	modern, plainer := r.raw(admin, alknet).announce(`["binary"]`), r.raw(admin, alknet)
	const data, base64 = "\x00\xff\"", `"AP8i"`

	modern.request("1", "/dev1/t/duplex", "{}")
	modern.send(binaryFrame(1, "1", data))
	id := worker.next().id
	if got, _ := worker.read(); got != binaryFrame(1, id, data) {
		t.Fatalf("the worker got %q", got)
	}
	worker.send(binaryFrame(2, id, data))
	if got, _ := modern.read(); got != binaryFrame(2, "1", data) {
		t.Fatalf("the caller got %q", got)
	}

	plainer.request("1", "/dev1/t/duplex", "{}")
	plainer.publish("1", base64)
	id = worker.next().id
	worker.wantItem(base64)
	worker.send(binaryFrame(2, id, data))
	plainer.next().wantOutput(base64)
}

func TestInputThatIsCutOffNeverLooksComplete(t *testing.T) {
	for name, c := range map[string]struct {
		cut       func(*raw)
		told, why string
	}{
		"abort":      {cut: func(p *raw) { p.abort("1") }, why: "ABORTED"},
		"disconnect": {cut: func(p *raw) { _ = p.socket.Close() }, why: "ABORTED"},
		"error":      {func(p *raw) { p.fail("1", "OWN") }, "ABORTED", "ABORTED"},
		"flawed":     {func(p *raw) { p.publish("1", `{"a":1,"a":2}`); p.complete("1") }, "INVALID_INPUT", "INVALID_INPUT"},
		"narrowed":   {func(p *raw) { p.session.SetPolicy(policyOf(t, acl.Identity{ID: "admin"})); p.complete("1") }, "FORBIDDEN", "FORBIDDEN"},
		"revoked":    {cut: func(p *raw) { p.session.Close(callproto.Errorf(callproto.CodeUnauthenticated, "gone")) }, why: "UNAUTHENTICATED"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, callproto.Limits{})
			worker, caller := r.streamingWorker(alknet, `"features":["input"]`), r.raw(admin, alknet)
			caller.request("1", "/dev1/t/pub", "{}")
			caller.publish("1", "1")
			worker.next().want("call.requested")
			worker.wantItem("1")
			c.cut(caller)
			worker.next().want("call.aborted").wantMember("code", fmt.Sprintf("%q", c.why))
			if c.told != "" {
				caller.next().wantError(c.told).wantMember("retryable", "false")
			}
			worker.wantNothing()
		})
	}
}

func TestEachItemIsHeldToThePublishSchema(t *testing.T) {
	for schema, accepted := range map[string]bool{
		`{"type":"string","contentEncoding":"base64"}`:       true,
		`{"anyOf":[{"type":"integer"},{"type":"string"}]}`:   true,
		`{"type":"string","maxLength":4}`:                    true,
		`{"type":"string","maxLength":3}`:                    false,
		`{"type":"object"}`:                                  false,
		`{"anyOf":[{"type":"integer"},{"pattern":"^B"}]}`:    false,
		`{"type":"string","not":{"const":"AP8i"}}`:           false,
		`{"$ref":"#/$defs/n","$defs":{"n":{"type":"null"}}}`: false,
	} {
		r := newRig(t, callproto.Limits{})
		worker, caller := r.raw(admin, alknet), r.raw(admin, alknet)
		worker.register("dev1", `[{"name":"/t/pub","op_type":"pub","publish_schema":`+schema+`}]`).wantOutput("")
		caller.request("1", "/dev1/t/pub", "{}")
		caller.send(binaryFrame(1, "1", "\x00\xff\""))
		worker.next().want("call.requested")
		if accepted {
			worker.wantItem(`"AP8i"`)
		} else {
			worker.next().want("call.aborted")
			caller.next().wantError("INVALID_INPUT", "an item of /dev1/t/pub")
		}
	}
}

func TestInputCreditGoesBackOnlyAsTheWorkerIsSentItems(t *testing.T) {
	r := newRig(t, callproto.Limits{Window: 4096})
	worker, caller := r.streamingWorker(alknet, `"features":["input"]`), r.raw(admin, alknet)
	caller.request("1", "/dev1/t/pub", "{}", `"input_window":100000`)
	id := worker.next().wantMember("input_window", "4096").id
	item := text(3000)
	caller.publish("1", item)
	caller.publish("1", item)
	caller.complete("1")
	spent := len(worker.wantItem(item).text)
	caller.settle()
	worker.wantNothing()
	worker.send(worker.envelope("call.input_credit", id, fmt.Sprintf(`"bytes":%d`, spent)))
	worker.wantItem(item)
	worker.next().want("call.completed")

	caller.request("2", "/dev1/t/pub", "{}", `"input_window":100000`)
	caller.publish("2", item)
	caller.publish("2", item)
	caller.next().want("call.input_credit").wantID("2").wantMember("bytes", fmt.Sprint(len(caller.itemText("2", item))))
	caller.wantNothing()
}

func TestAPublisherWithoutCreditCostsOnlyItsCall(t *testing.T) {
	r := newRig(t, callproto.Limits{MaxCallQueue: 256 << 10})
	worker, caller := r.streamingWorker(alknet, `"features":["input"]`), r.raw(admin, alknet)
	caller.request("1", "/dev1/t/pub", "{}")
	for range 40 {
		caller.publish("1", text(32<<10))
	}
	caller.complete("1")
	caller.next().wantError("OVERLOADED", "input_window").wantMember("retryable", "false")
	if got := worker.settle(); got[len(got)-1].kind != "call.aborted" {
		t.Fatalf("the worker's last frame is %.100s", got[len(got)-1].text)
	}
}

func TestACallerThatMistakesTheKindOfInputIsRefusedBeforeAnythingRuns(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker, caller := r.streamingWorker(alknet), r.raw(admin, alknet)
	caller.call("/dev1/t/pub", "{}", `"mode":"call"`).wantError("INVALID_INPUT", "open it as a stream")
	caller.call("/dev1/t/mutate", "{}", `"input_window":1`).wantError("INVALID_INPUT", "no streamed input")
	caller.call("/services/whoami", "{}", `"input_window":1`).wantError("INVALID_INPUT", "no streamed input")
	worker.wantNothing()
}

func TestStreamedOperationsAreListedOnlyForPeersThatKnowThem(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	r.streamingWorker(alknet)
	for want, list := range map[string]*frame{
		"/t/mutate /t/query /t/stream":                  r.raw(admin, alknet).call("/dev1/services/list", "{}"),
		"/t/duplex /t/mutate /t/pub /t/query /t/stream": r.raw(admin, alknet).announce(`["input"]`).call("/dev1/services/list", "{}"),
	} {
		if got := list.names(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestASmallCallPassesItsOwnIdentitysTransfer(t *testing.T) {
	const items = 100
	r := newRig(t, callproto.Limits{})
	worker, caller := r.streamingWorker(alknet).announce(`["binary"]`), r.raw(admin, alknet)
	caller.request("copy", "/dev1/t/pub", "{}")
	for n := range items {
		caller.send(binaryFrame(1, "copy", strings.Repeat(string(rune('0'+n%10)), 64<<10)))
	}
	caller.complete("copy")
	caller.request("small", "/dev1/t/query", "{}")
	caller.wantNothing()
	worker.next().want("call.requested")
	passed := 0
	for n := 0; n < items; {
		switch got, _ := worker.read(); {
		case strings.Contains(got, "/t/query"):
			passed = items - n
		case got[len(got)-1] == byte('0'+n%10):
			n++
		default:
			t.Fatalf("got %.80q in place of item %d", got, n)
		}
	}
	worker.next().want("call.completed")
	if passed < items/2 {
		t.Fatalf("the call passed %d of %d items", passed, items)
	}
}

// The bubble's clock makes the round trips exact.
func TestATransferIsNarrowedOnlyBesideOtherCallsOnAShortLink(t *testing.T) {
	for rtt, want := range map[time.Duration]string{time.Millisecond: "163840", 80 * time.Millisecond: ""} {
		synctest.Test(t, func(t *testing.T) {
			r := core.New(core.Config{Logger: quiet})
			defer r.Close()
			attach := func() *raw {
				near, far := net.Pipe()
				r.Attach(pipe.Of(far), policyOf(t, admin), core.AttachOptions{})
				p := (&raw{t: t, socket: near, input: bufio.NewReader(near), dialect: alknet}).announce("[]")
				time.Sleep(rtt)
				p.send(`{"type":"__pong","id":"1"}`)
				p.settle()
				return p
			}
			worker, caller := attach(), attach()
			worker.register("dev1", fiveKinds, `"features":["credit"]`).wantOutput("")
			caller.request("copy", "/dev1/t/duplex", "{}")
			id := worker.next().id
			newWindow := func() string {
				worker.send(binaryFrame(2, id, strings.Repeat("x", 8<<10)))
				caller.next().wantID("copy")
				return string(worker.next().want("call.credit").payload["window"])
			}
			if first, second := newWindow(), newWindow(); first+second != "" {
				t.Fatalf("alone, the window became %s and %s", first, second)
			}
			caller.request("small", "/dev1/t/query", "{}")
			worker.next().want("call.requested")
			if got := newWindow(); got != want {
				t.Fatalf("beside another call, %v away, the window became %q", rtt, got)
			}
		})
	}
}
