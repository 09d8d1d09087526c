package core_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/router/internal/core"
)

func limited(limits acl.Limits) acl.Identity {
	identity := admin
	identity.ID, identity.Limits = "greedy", limits
	return identity
}

var greedy = limited(acl.Limits{})

func TestAnIdentitysLimitsHoldAcrossItsConnectionsAndForNobodyElse(t *testing.T) {
	subscribe := func(p *raw) { p.request("1", "/head/events/subscribe", `{"type":"never"}`) }
	for key, c := range map[string]struct {
		limits acl.Limits
		use    func(*raw)
	}{
		"connections":   {acl.Limits{Connections: 1}, func(*raw) {}},
		"calls":         {acl.Limits{Calls: 1}, subscribe},
		"subscriptions": {acl.Limits{Subscriptions: 1}, subscribe},
		"rate":          {acl.Limits{Rate: 0.001}, subscribe},
		"bytes":         {acl.Limits{Bytes: 6 << 20}, func(p *raw) { p.request("1", "/frozen/t/mutate", text(4<<20)) }},
		"operations": {acl.Limits{Operations: 4}, func(p *raw) {
			p.request("1", "/head/services/register", fmt.Sprintf(`{"node":"n%p","operations":%s}`, p, threeKinds))
		}},
	} {
		t.Run(key, func(t *testing.T) {
			r := newRig(t, callproto.Limits{})
			r.worker("frozen", alknet)
			c.use(r.raw(limited(c.limits), alknet))
			r.await("the first use", func(s core.Stats) bool {
				if key == "operations" { // a registration is in flight before it counts
					return s.Nodes == 2
				}
				return s.InFlight == 1 || key == "connections"
			})
			second := r.raw(limited(c.limits), alknet)
			c.use(second)
			second.next().wantError("OVERLOADED", "greedy", "limits."+key).wantMember("retryable", "true")

			other := r.raw(admin, alknet)
			c.use(other)
			for _, f := range other.settle() {
				f.wantOutput("")
			}
		})
	}
}

func TestARenewedRegistrationCountsOnce(t *testing.T) {
	worker := newRig(t, callproto.Limits{}).raw(limited(acl.Limits{Operations: 3}), alknet)
	worker.register("dev1", threeKinds).wantOutput("")
	worker.register("dev1", threeKinds).wantOutput("")
}

func TestOneIdentityLeavesConnectionsForOthers(t *testing.T) {
	const most = 40
	r := newRig(t, callproto.Limits{MaxConnections: most})
	admitted := 0
	for range most {
		if r.raw(greedy, alknet).session.Refusal() == nil {
			admitted++
		}
	}
	if admitted < most*9/10 {
		t.Errorf("only %d connections were admitted", admitted)
	}
	r.raw(admin, alknet).wantNothing()
}

func TestCallsThatHoldNoOutputAreRefusedAtTheirShare(t *testing.T) {
	r := newRig(t, callproto.Limits{MaxTotalQueue: 4 << 20})
	r.worker("dev1", alknet)
	hog := r.raw(greedy, alknet)
	var burst []byte
	for n := range 2100 {
		burst = append(burst, framed(hog.requestText(fmt.Sprint(n), "/dev1/t/stream", "{}"))...)
	}
	hog.write(burst)
	hog.next().wantID("2048").wantError("OVERLOADED", "calls in flight")
	r.raw(admin, alknet).wantNothing()
}

func TestRequestsForABusyWorkerTakeTurnsAndCostTheirSender(t *testing.T) {
	const writers, total = 24, 16 << 20
	r := newRig(t, callproto.Limits{MaxFrame: 2 << 20, MaxTotalQueue: total})
	worker, polite := r.worker("dev1", alknet), r.raw(admin, alknet)
	var hogs []*raw
	var writing sync.WaitGroup
	for range writers {
		hog := r.raw(greedy, alknet)
		hogs = append(hogs, hog)
		writing.Go(func() {
			_, _ = hog.socket.Write(framed(hog.requestText("1", "/dev1/t/mutate", text(1<<20))))
			_, _ = hog.socket.Write(framed(hog.requestText("settle", "/services/whoami", "{}")))
		})
	}
	waiting := 0
	for _, hog := range hogs {
		if f := hog.next(); f.id == "settle" {
			waiting++
		} else {
			f.wantError("OVERLOADED", "greedy", "max_total_queue").wantMember("retryable", "true")
		}
	}
	writing.Wait()
	if memory := r.Stats().Memory; memory > total || waiting < 4 || waiting == writers {
		t.Fatalf("%d requests wait, in %d bytes", waiting, memory)
	}

	polite.request("1", "/dev1/t/query", text(1<<20))
	polite.wantNothing()
	for ahead := 0; worker.next().name != "/t/query"; ahead++ {
		if ahead == 2 { // one is being written, and another may have its turn
			t.Fatal("the polite call waits behind the greedy ones")
		}
	}
}

func TestARequestThatHasNotHadItsTurnLeavesWithItsCaller(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker, caller := r.worker("dev1", alknet), r.raw(admin, alknet)
	for n := range 8 {
		caller.request(fmt.Sprint(n), "/dev1/t/mutate", text(4<<20))
	}
	caller.wantNothing()
	_ = caller.socket.Close()
	r.await("the requests to be freed", func(s core.Stats) bool { return s.InFlight == 0 && s.Memory < 9<<20 })
	got := worker.settle()
	if len(got) != 2 || got[0].kind != "call.requested" || got[1].kind != "call.aborted" {
		t.Fatalf("the worker got %d frames, want the first request and its abort", len(got))
	}
}

func TestARegistrationsAnswerWaitsForRequestsInEveryLane(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker, caller := r.worker("dev1", alknet), r.raw(admin, alknet)
	for n := range 6 {
		caller.request(fmt.Sprint(n), "/dev1/t/mutate", text(1<<20))
	}
	caller.wantNothing()
	caller.request("events", "/head/events/subscribe", `{"type":"node.changed"}`)
	caller.wantNothing()
	worker.request("again", "/head/services/register", `{"node":"dev1","operations":[]}`)
	caller.next().wantID("events")
	for range 6 {
		worker.next().want("call.requested")
	}
	worker.next().wantID("again").wantOutput("")
}

func TestUnreadAnswersEndAtTheirCallersShare(t *testing.T) {
	const readers, total = 16, 16 << 20
	r := newRig(t, callproto.Limits{MaxFrame: 2 << 20, MaxTotalQueue: total})
	worker, polite := r.worker("dev1", alknet), r.raw(admin, alknet)
	var last *raw
	for range readers {
		last = r.raw(greedy, alknet)
		last.request("1", "/dev1/t/query", "{}")
		worker.respond(worker.next().id, text(3<<19))
	}
	last.next().wantError("OVERLOADED", "greedy").wantMember("retryable", "true")
	polite.request("1", "/dev1/t/query", "{}")
	worker.respond(worker.next().id, text(1<<20))
	polite.next().wantOutput(text(1 << 20))
	if stats := r.Stats(); stats.Memory > total || stats.Connections["tcp"] != readers+2 {
		t.Fatalf("got %+v", stats)
	}
}

func TestHalfSentFramesMakeWayForASmallerIdentity(t *testing.T) {
	const total = 16 << 20
	r := newRig(t, callproto.Limits{MaxTotalQueue: total})
	producer(t, r, 16)
	start := framed(text(1 << 20))[:100<<10]
	var hogs []*raw
	for n := range 24 {
		hog := r.raw(acl.Identity{ID: fmt.Sprint("hog", n%4)}, alknet)
		hog.write(start)
		hogs = append(hogs, hog)
	}
	r.await("the hogs to have their shares", func(s core.Stats) bool { return s.Memory > total*7/8 })
	if memory := r.Stats().Memory; memory > total {
		t.Fatalf("the head holds %d bytes", memory)
	}
	healthy := r.raw(admin, alknet)
	healthy.call("/dev1/t/query", "1").wantOutput("1")
	go func() {
		_, _ = healthy.socket.Write(framed(healthy.requestText("1", "/services/whoami", `{"pad":`+text(2<<20)+`}`)))
	}()
	healthy.next().wantOutput("")
	for _, hog := range hogs {
		hog.session.Close(nil)
	}
}

func TestRegisteredOperationsCountTowardsTheirIdentitysShare(t *testing.T) {
	r := newRig(t, callproto.Limits{MaxTotalQueue: 2 << 20})
	hog := r.raw(greedy, alknet)
	var answer *frame
	for n := 0; answer == nil || answer.kind != "call.error"; n++ {
		answer = hog.register(fmt.Sprint("n", n), fmt.Sprintf(`[{"name":"/t/op","description":"%d%s"}]`, n, strings.Repeat("x", 50<<10)))
	}
	answer.wantError("OVERLOADED", "greedy", "max_total_queue")
	r.worker("dev1", alknet)
}
