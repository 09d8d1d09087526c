package core_test

import (
	"strings"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/router/internal/core"
)

func listen(r *rig, identity acl.Identity, filter string) *raw {
	p := r.raw(identity, alknet)
	p.request("events", "/head/events/subscribe", filter)
	p.wantNothing()
	return p
}

func TestEventsReachThoseWhoMatchAndMaySee(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	all, byTopic := listen(r, admin, `{"type":"*"}`), listen(r, admin, `{"type":"build.*","topic":"web-*"}`)
	limited := listen(r, acl.Identity{ID: "limited", Subscribe: []string{"build.done"}}, `{"type":"*"}`)
	sender := r.raw(acl.Identity{ID: "ci", Publish: []string{"build.*"}}, alknet)

	sender.send(`{"type":"deploy.done","id":"","payload":"not allowed"}`)
	sender.send(`{"type":"build.started","id":"web-1","from":"admin","payload":{"n":9007199254740993}}`)
	sender.call("/head/events/publish", `{"type":"build.done","from":"admin"}`).wantOutput("{}")
	const (
		started = `{"type":"build.started","topic":"web-1","from":"ci","payload":{"n":9007199254740993}}`
		done    = `{"type":"build.done","topic":"","from":"ci","payload":null}`
	)
	for listener, events := range map[*raw][]string{all: {started, done}, byTopic: {started}, limited: {done}} {
		for _, event := range events {
			listener.next().wantOutput(event)
		}
		listener.wantNothing()
	}
	sender.call("/head/events/publish", `{"type":"deploy.done"}`).wantError("FORBIDDEN", "deploy.done")
	sender.call("/head/events/subscribe", `{"type":"*"}`).wantError("FORBIDDEN")
}

func TestOnlyTheHeadTellsOfNodesAndOnlyToThoseWhoMaySeeThem(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	watcher := listen(r, acl.Identity{ID: "watcher", Allow: []string{"/dev1/*"}}, `{"type":"node.*"}`)
	want := func(kind, payload string) {
		t.Helper()
		watcher.next().wantOutput(`{"type":"node.` + kind + `","topic":"dev1","from":"head","payload":{"node":"dev1"` + payload + `}}`)
	}
	forger := r.raw(admin, alknet)
	forger.send(`{"type":"node.left","id":"dev1","payload":{}}`)
	forger.call("/head/events/publish", `{"type":"node.left"}`).wantError("FORBIDDEN")
	r.worker("hidden", alknet)

	r.worker("dev1", alknet).register("dev1", `["/t/other"]`)
	want("joined", "")
	want("changed", "")
	for reason, end := range map[string]func(*raw){
		"disconnected": func(w *raw) { _ = w.socket.Close() },
		"protocol":     func(w *raw) { w.send("rubbish") },
		"revoked":      func(w *raw) { w.session.Close(callproto.Errorf(callproto.CodeUnauthenticated, "revoked")) },
		"drained": func(w *raw) {
			w.send(`{"type":"__drain","id":"","payload":{}}`)
			_ = w.socket.Close()
		},
	} {
		w := r.worker("dev1", alknet)
		want("left", `,"reason":"replaced"`)
		want("joined", "")
		end(w)
		want("left", `,"reason":"`+reason+`"`)
		r.worker("dev1", alknet)
		want("joined", "")
	}
	watcher.wantNothing()
}

func TestASlowSubscriberIsCutOffAndTold(t *testing.T) {
	const events = 20
	r := newRig(t, callproto.Limits{MaxCallQueue: 64 << 10})
	slow, quick, sender := r.raw(admin, alknet), listen(r, admin, `{"type":"*"}`), r.raw(admin, alknet)
	slow.request("events", "/head/events/subscribe", `{"type":"*"}`, `"window":1`)
	slow.settle()
	for n := range events {
		payload := string(numbered(n, text(8<<10)))
		sender.send(`{"type":"tick","id":"","payload":` + payload + `}`)
		if got := quick.next().wantOutput("").output; !strings.Contains(got, payload) {
			t.Fatalf("got %.80s, want event %d", got, n)
		}
	}
	slow.next().wantOutput("")
	slow.next().wantID("events").wantError("SLOW_CONSUMER")
}

func TestAnEventThatNoSubscriberCouldReadIsRefusedAndEndsNoSubscription(t *testing.T) {
	const maxFrame, maxDepth = 4096, 16
	r := newRig(t, callproto.Limits{MaxFrame: maxFrame, MaxDepth: maxDepth})
	subscriber, sender := listen(r, admin, `{"type":"*"}`), r.raw(admin, alknet)
	nested := func(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }
	for _, payload := range []string{text(maxFrame - 50), nested(maxDepth)} {
		sender.send(`{"type":"tick","id":"","payload":` + payload + `}`)
	}
	sender.call("/head/events/publish", `{"type":"tick","payload":`+text(maxFrame-200)+`}`).wantError("TOO_LARGE", "room")
	sender.call("/head/events/publish", `{"type":"tick","payload":`+nested(maxDepth-1)+`}`).wantError("INVALID_INPUT", "nest")
	subscriber.wantNothing()
	sender.call("/head/events/publish", `{"type":"tick","payload":`+nested(maxDepth-2)+`}`).wantOutput("{}")
	subscriber.next().wantOutput("")
}

func TestNoEventFollowsOneThatWasLost(t *testing.T) {
	r := newRig(t, callproto.Limits{MaxFrame: 4096})
	slow := r.raw(admin, alknet)
	slow.request("events", "/head/events/subscribe", `{"type":"*"}`, `"window":1`)
	slow.settle()
	for _, payload := range []string{"1", "2", text(4096), "4", text(4096)} { // as from a head with a higher limit
		r.Deliver(discovery.Event{Type: "tick", Payload: []byte(payload)})
	}
	for range 2 {
		slow.next().wantOutput("")
		slow.send(slow.envelope("call.credit", "events", `"bytes":4096`))
	}
	slow.next().wantError("TOO_LARGE")
}

func TestABareEventMeetsTheRulesOfTheCallAndIsRecorded(t *testing.T) {
	records := make(chan core.Record, 8)
	r := newRigWith(t, core.Config{Observe: func(record core.Record) {
		if record.Operation == "/events/publish" {
			records <- record
		}
	}})
	subscriber := listen(r, admin, `{"type":"*"}`)
	for deny, want := range map[string]callproto.Code{"/head/events/*": callproto.CodeForbidden, "/dev1/*": ""} {
		r.raw(acl.Identity{ID: "ci", Publish: everything, Deny: []string{deny}}, alknet).send(`{"type":"tick","id":"","payload":1}`)
		if record := <-records; record.Code != want || record.Identity != "ci" {
			t.Fatalf("with deny %s the record is %+v", deny, record)
		}
	}
	subscriber.next().wantOutput("")
	subscriber.wantNothing()
}
