package core_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/router/internal/core"
)

func TestAbsentThingsAreToldApartAtOnce(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	r.worker("dev1", alknet)
	caller := r.raw(admin, alknet)
	caller.call("/dev2/t/query", "{}").wantError("UNAVAILABLE", "dev2").wantMember("retryable", "true")
	caller.call("/dev1/t/other", "{}").wantError("NOT_FOUND", "/t/other").wantMember("retryable", "false")
	caller.call("/t/query", "{}").wantError("NOT_FOUND", "head")
}

func TestTheModeDecidesHowACallEnds(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker, caller := r.worker("dev1", alknet), r.raw(admin, alknet)

	caller.request("1", "/dev1/t/stream", "{}", `"mode":"call"`)
	id := worker.next().id
	worker.respond(id, "1")
	worker.respond(id, "2")
	worker.next().want("call.aborted").wantID(id)
	caller.next().wantOutput("1")
	caller.wantNothing()

	caller.request("1", "/dev1/t/query", "{}", `"mode":"subscribe"`)
	worker.respond(worker.next().id, "1")
	caller.next().wantOutput("1")
	caller.next().want("call.completed")

	caller.request("1", "/dev1/t/query", "{}")
	worker.complete(worker.next().id)
	caller.next().wantError("ABORTED", "without a result")

	// Real subscribers read call.aborted as success.
	caller.request("1", "/dev1/t/stream", "{}")
	worker.abort(worker.next().id)
	caller.next().wantError("ABORTED", "dev1")
	r.awaitNoRoutes()
}

func TestRoutesOfBareNamesStayOpenInABoundedList(t *testing.T) {
	r := newRig(t, callproto.Limits{MaxCalls: 2})
	worker, caller := r.raw(workerIdentity("dev1"), plain), r.raw(admin, plain)
	worker.register("dev1", `["/t/bare"]`).wantOutput("")
	answer := func(id string) string {
		caller.request(id, "/dev1/t/bare", "{}")
		asked := worker.next()
		for asked.kind == "call.aborted" {
			asked = worker.next()
		}
		worker.respond(asked.id, "1")
		caller.next().wantID(id).wantOutput("1")
		return asked.id
	}
	stream := answer("stream")
	worker.respond(stream, "2")
	caller.next().wantID("stream").wantOutput("2")

	replaced := answer("again")
	answer("again")
	worker.respond(replaced, `"too late"`)
	for i := range 1100 {
		answer(fmt.Sprint(i))
	}
	if stats := r.Stats(); stats.InFlight != 1 || stats.Routes != 2*(1024+1) {
		t.Fatalf("got %+v, want the subscription and 1,024 open routes", stats)
	}
	worker.complete(stream)
	caller.next().wantID("stream").want("call.completed")
	_ = worker.socket.Close()
	r.awaitNoRoutes()
	caller.wantNothing()
}

func TestAnIDInFlightIsRefusedAndTheFirstCallGoesOn(t *testing.T) {
	r := newRig(t, callproto.Limits{MaxCalls: 2})
	worker, caller := r.worker("dev1", alknet), r.raw(admin, alknet)
	caller.request("a", "/dev1/t/query", "{}")
	caller.send(`{"type":"call.requested","id":"\u0061","payload":{"operationId":"/dev1/t/query"}}`)
	caller.next().wantID("a").wantError("INVALID_INPUT", "in flight")
	caller.request("b", "/dev1/t/query", "{}")
	caller.call("/dev1/t/query", "{}").wantError("OVERLOADED", "2 calls").wantMember("retryable", "true")
	worker.respond(worker.next().id, "1")
	caller.next().wantID("a").wantOutput("1")
}

func TestTimeoutsReachTheWorkerAndSayWhetherARetryIsSafe(t *testing.T) {
	r := newRig(t, callproto.Limits{CallTimeout: 20 * time.Millisecond})
	worker, caller := r.worker("dev1", alknet), r.raw(admin, alknet)
	for _, c := range []struct {
		op, retryable string
		options       []string
	}{
		{"query", "true", nil},
		{"mutate", "false", nil},
		{"stream", "true", []string{`"timeout_ms":20`}},
		{"stream", "true", []string{`"idleTimeout":20`}},
	} {
		failure := caller.call("/dev1/t/"+c.op, "{}", c.options...).wantError("TIMEOUT", "20ms").wantMember("retryable", c.retryable)
		if c.op == "mutate" {
			failure.wantMember("details", `{"outcome":"unknown"}`)
		}
		id := worker.next().want("call.requested").id
		worker.next().want("call.aborted").wantID(id)
	}
	caller.call("/dev1/t/mutate", "{}", `"deadline":1`).wantError("TIMEOUT", "clock").wantMember("retryable", "true")
	worker.wantNothing()

	caller.request("stream", "/dev1/t/stream", "{}")
	worker.next().wantMember("timeout_ms", "")
	caller.request("own", "/dev1/t/query", "{}", `"timeout_ms":600000`)
	worker.next().wantMember("timeout_ms", "600000")
}

func TestASubscriptionWithSideEffectsIsNotSafeToRepeat(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	r.raw(workerIdentity("dev1"), alknet).register("dev1", `[{"name":"/t/spawn","op_type":"subscription","side_effects":true}]`).wantOutput("")
	r.raw(admin, alknet).call("/dev1/t/spawn", "{}", `"timeout_ms":1`).
		wantError("TIMEOUT").wantMember("retryable", "false").wantMember("details", `{"outcome":"unknown"}`)
}

func TestADisconnectSettlesEveryCallOnBothSides(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker, leaver, caller := r.worker("dev1", alknet), r.raw(admin, alknet), r.raw(admin, alknet)
	leaver.request("1", "/dev1/t/stream", "{}")
	id := worker.next().id
	_ = leaver.socket.Close()
	worker.next().want("call.aborted").wantID(id)

	for _, op := range []string{"query", "mutate", "stream"} {
		caller.request(op, "/dev1/t/"+op, "{}")
		worker.next()
	}
	_ = worker.socket.Close()
	for range 3 {
		lost := caller.next().wantError("UNAVAILABLE", "dev1")
		lost.wantMember("retryable", fmt.Sprint(lost.id != "mutate"))
	}
	caller.wantNothing()
	r.awaitNoRoutes()
}

func TestOnlyTheSameIdentityTakesANodeOver(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	old, caller := r.worker("dev1", alknet), r.raw(admin, alknet)
	caller.register("dev1", threeKinds).wantError("CONFLICT", "dev1")
	caller.register("dev1", threeKinds, `"shared":true`).wantError("CONFLICT")
	caller.request("1", "/dev1/t/query", "{}")
	old.next()

	fresh := r.worker("dev1", plain)
	old.next().wantID("").wantError("REPLACED", "dev1")
	old.wantClosed()
	caller.next().wantID("1").wantError("UNAVAILABLE")
	_ = old.socket.Close()
	<-old.session.Done()

	caller.request("2", "/dev1/t/query", "{}")
	fresh.respond(fresh.next().id, "2")
	caller.next().wantOutput("2")
}

func TestWorkersCallEachOtherWithTheSameIDs(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	one, two := r.raw(admin, alknet), r.raw(admin, alknet)
	one.register("one", threeKinds).wantOutput("")
	two.register("two", threeKinds).wantOutput("")
	one.request("1", "/two/t/query", `"from one"`)
	atTwo := two.next().wantRequest("/t/query", `"from one"`).id
	two.request("1", "/one/t/query", `"from two"`)
	one.respond(one.next().wantRequest("/t/query", `"from two"`).id, `"for two"`)
	two.respond(atTwo, `"for one"`)
	one.next().wantID("1").wantOutput(`"for one"`)
	two.next().wantID("1").wantOutput(`"for two"`)
}

func TestAWorkerThatListsNoOperationsIsAsked(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker := r.raw(workerIdentity("dev1"), alknet)
	worker.request("r", "/head/services/register", `{"node":"dev1"}`)
	worker.respond(worker.next().wantRequest("/services/list", "{}").id, `{"operations":[{"name":"services/list"},{"name":"fs/read"}]}`)
	worker.respond(worker.next().wantRequest("/services/schema", `{"name":"fs/read"}`).id,
		`{"name":"fs/read","op_type":"Query","access_control":{"required_scopes":["other"]}}`)
	worker.next().wantID("r").wantOutput(`{"node":"dev1","operations":1,"warnings":[]}`)
	r.raw(reader, alknet).call("/dev1/fs/read", "{}").wantError("FORBIDDEN", "other")
}

func TestAnAskedWorkerHearsOfEachOperationThatIsLeftOut(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker := r.raw(workerIdentity("dev1"), alknet)
	worker.request("r", "/head/services/register", `{"node":"dev1"}`)
	worker.respond(worker.next().wantRequest("/services/list", "{}").id, `{"operations":[{"name":"text/very/loud"},{"name":"tty/open"}]}`)
	worker.respond(worker.next().wantRequest("/services/schema", `{"name":"tty/open"}`).id, `{"name":"tty/open","channel_open":true}`)
	answer := worker.next().wantID("r").text
	for _, want := range []string{`"operations":0`, "text/very/loud is not served", "tty/open is not served"} {
		if !strings.Contains(answer, want) {
			t.Errorf("%q is missing from %s", want, answer)
		}
	}
}

func TestEqualSchemasAreStoredOnce(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	for i := range 5 {
		spec := fmt.Sprintf(`[{"name":"/a/op%d","input_schema":{"type":"string"}},{"name":"/a/b","input_schema":{"type":"string"}}]`, i)
		r.raw(admin, alknet).register(fmt.Sprint("n", i), spec).wantOutput("")
	}
	if stored := r.Stats().Schemas; stored != 1 {
		t.Fatalf("%d schemas are stored, want 1", stored)
	}
}

func TestDrainingRefusesNewCallsAndFinishesRunningOnes(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker, caller := r.worker("dev1", alknet), r.raw(admin, alknet)
	caller.request("running", "/dev1/t/mutate", "{}")
	id := worker.next().id
	drained := make(chan struct{})
	go func() {
		defer close(drained)
		r.Drain(context.Background())
	}()
	testkit.Eventually(t, "draining", r.Draining)
	caller.call("/dev1/t/mutate", "{}").wantError("UNAVAILABLE", "shutting down").wantMember("retryable", "true")
	select {
	case <-drained:
		t.Fatal("Drain returned while a call was running")
	default:
	}
	worker.respond(id, "1")
	<-drained
	caller.next().wantID("running").wantOutput("1")
}

func TestASilentPeerIsDroppedOnlyIfItKnowsPings(t *testing.T) {
	r := newRig(t, callproto.Limits{PingInterval: 20 * time.Millisecond, SilenceTimeout: 60 * time.Millisecond})
	simple, frozen, caller := r.worker("simple", plain), r.worker("frozen", alknet), r.raw(admin, alknet)
	caller.request("1", "/frozen/t/stream", "{}")
	frozen.next()
	frozen.send(`{"type":"__ping","id":"7","payload":{}}`)
	frozen.next().want("__pong").wantID("7")
	frozen.next().want("__ping")
	caller.next().wantError("UNAVAILABLE", "frozen")
	simple.wantNothing()
}

func TestEveryCallIsObservedOnceWithoutItsPayload(t *testing.T) {
	const trace = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
	records := make(chan core.Record, 16)
	r := newRigWith(t, core.Config{Observe: func(record core.Record) { records <- record }})
	worker, caller := r.worker("dev1", alknet), r.raw(admin, alknet)
	caller.request("1", "dev1.t.query", `"secret"`, `"traceparent":"`+trace+`"`)
	worker.respond(worker.next().wantMember("traceparent", `"`+trace+`"`).id, "1")
	caller.next()
	caller.request("2", "/dev1/t/query", "{}", `"traceparent":"nonsense"`)
	worker.fail(worker.next().wantMember("traceparent", "").id, "OWN_CODE")
	caller.next()
	caller.call("/dev1/made/up", "{}")
	for _, want := range []string{
		"dev1 /head/services/register /services/register  ",
		"admin /dev1/t/query /t/query  " + trace,
		"admin /dev1/t/query /t/query OWN_CODE ",
		"admin /dev1/made/up  NOT_FOUND ",
	} {
		record := <-records
		if got := fmt.Sprintf("%s %s %s %s %s", record.Identity, record.Path, record.Operation, record.Code, record.TraceParent); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	if len(records) > 0 {
		t.Errorf("%+v was observed too", <-records)
	}
}

func TestEveryEndOfAMutationThatMayHaveRunSaysSo(t *testing.T) {
	const limit = 4096
	for code, end := range map[string]func(caller, worker *raw, id string){
		"FORBIDDEN": func(caller, _ *raw, _ string) { caller.session.SetPolicy(policyOf(t, workerIdentity("none"))) },
		"ABORTED":   func(_, worker *raw, id string) { worker.abort(id) },
		"INTERNAL":  func(_, worker *raw, id string) { worker.respond(id, `{"a":1,"a":2}`) },
		"TOO_LARGE": func(_, worker *raw, id string) { worker.respond(id, text(limit-len(worker.responseText(id, "")))) },
	} {
		for path, details := range map[string]string{"/dev1/t/mutate": `{"outcome":"unknown"}`, "/dev1/t/query": ""} {
			r := newRig(t, callproto.Limits{MaxFrame: limit})
			worker, caller := r.worker("dev1", plain), r.raw(admin, alknet)
			caller.request("1", path, "{}")
			end(caller, worker, worker.next().id)
			caller.next().wantError(code).wantMember("details", details).wantMember("retryable", "false")
		}
	}
}

func TestABareNameThatOverrunsWithItsSecondAnswerIsTold(t *testing.T) {
	r := newRig(t, callproto.Limits{MaxCallQueue: 1024})
	worker, caller := r.raw(workerIdentity("dev1"), plain), r.raw(admin, plain)
	worker.register("dev1", `["/t/bare"]`).wantOutput("")
	caller.request("1", "/dev1/t/bare", "{}")
	id := worker.next().id
	// The first is still queued when the second comes in the same read, and a
	// long request has grown the head's buffer for that.
	worker.call("/services/whoami", text(16<<10))
	worker.write(append(framed(worker.responseText(id, "1")), framed(worker.responseText(id, text(1024)))...))
	caller.next().wantOutput("1")
	caller.next().wantID("1").wantError("SLOW_CONSUMER")
}
