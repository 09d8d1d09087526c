package core_test

import (
	"fmt"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/router/internal/core"
)

func TestADenyRuleReachesTheOperationsThatAreDeniedWithItsPath(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker := r.raw(admin, alknet)
	worker.register("dev1", `[{"name":"/t/new","op_type":"subscription","denied_with":["t.old"]},"/t/other"]`).wantOutput("")
	denied := acl.Identity{ID: "ci", Allow: []string{"/*"}, Deny: []string{"/*/t/old"}}
	caller := r.raw(denied, alknet)
	caller.call("/dev1/t/new", "{}").wantError("FORBIDDEN", "/dev1/t/old")
	if got := caller.call("/dev1/services/list", "{}").names(); got != "/t/other" {
		t.Errorf("the list has %s", got)
	}

	running := r.raw(acl.Identity{ID: "ci", Allow: []string{"/*"}}, alknet)
	running.request("1", "/dev1/t/new", "{}")
	worker.next().want("call.requested")
	running.session.SetPolicy(policyOf(t, denied))
	running.next().wantError("FORBIDDEN", "/dev1/t/old")
	worker.next().want("call.aborted")
	worker.register("dev1", `[{"name":"/t/new","denied_with":["no path"]}]`).wantError("INVALID_INPUT", "denied_with")
}

func TestAnOlderHeadIsNotToldOfWhatItWouldRefuseOrWronglyAllow(t *testing.T) {
	const deniedWith = `,"denied_with":["/t/old"]`
	for _, c := range []struct {
		kind    registry.OperationType
		members string
		leftOut bool
	}{
		{registry.Publication, "", true},
		{registry.Duplex, "", true},
		{registry.Mutation, deniedWith, true},
		{registry.Mutation, deniedWith + `,"affinity":"id"`, false},
		{registry.Mutation, "", false},
		{registry.Query, deniedWith, false},
	} {
		list := fmt.Sprintf(`["/t/old",{"name":"/t/new","op_type":%q%s}]`, c.kind, c.members)
		want := list
		if c.leftOut {
			want = `["/t/old"]`
		}
		if got, shortened := core.ForOlderHeads([]byte(list)); string(got) != want || shortened != c.leftOut {
			t.Errorf("%s became %s, shortened: %v", list, got, shortened)
		}
	}
}

func TestADrainEndsResumableCallsOnceTheOthersHaveEnded(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker, caller := r.raw(admin, alknet), r.raw(admin, alknet)
	worker.register("dev1", `[{"name":"/t/follow","op_type":"subscription","resumable":true},{"name":"/t/slow","op_type":"query"}]`,
		`"features":["input"]`).wantOutput("")
	caller.request("follow", "/dev1/t/follow", "{}")
	caller.request("slow", "/dev1/t/slow", "{}")
	follow, slow := worker.next().id, worker.next().id
	drained := make(chan struct{})
	go func() {
		r.Drain(t.Context())
		close(drained)
	}()
	for !r.Draining() {
		caller.settle()
	}
	worker.respond(follow, "1")
	caller.next().wantID("follow").wantOutput("1")
	worker.respond(slow, "2")
	caller.next().wantID("slow").wantOutput("2")
	caller.next().wantID("follow").wantError("UNAVAILABLE").wantMember("retryable", "true")
	worker.next().want("call.aborted").wantMember("code", `"UNAVAILABLE"`)
	<-drained
}

func TestAnInquiryTellsWhetherARunningCallIsSafeToRepeat(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	r.worker("dev1", alknet)
	caller := r.raw(admin, alknet)
	for op, repeatable := range map[string]string{"query": "true", "mutate": "false"} {
		caller.request(op, "/dev1/t/"+op, "{}")
		caller.send(caller.envelope("call.inquired", op))
		caller.next().want("call.pending").wantID(op).wantMember("repeatable", repeatable)
	}
	caller.send(caller.envelope("call.inquired", "unknown"))
	caller.wantNothing()
}

func TestAPatternThatNeedsTheSlowEngineIsEnforced(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker, caller := r.raw(admin, alknet), r.raw(admin, alknet)
	worker.register("dev1", `[{"name":"/t/op","op_type":"query","input_schema":{"pattern":"^(?!.*\\.\\.)"}}]`).wantOutput("")
	caller.call("/dev1/t/op", `"../X"`).wantError("INVALID_INPUT")
	caller.request("1", "/dev1/t/op", `"./X"`)
	worker.next().wantRequest("/t/op", `"./X"`)
}

func TestAChildsOwnRegistrationOutlastsOneThatTheHeadAskedFor(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	child := r.rawWith(acl.Identity{ID: "child"}, alknet, core.AttachOptions{Node: "dev1"})
	question := child.next().wantRequest("/services/list", "{}")
	child.register("dev1", threeKinds).wantOutput("")
	child.respond(question.id, `{"operations":[]}`)
	r.awaitNoRoutes()
	caller := r.raw(admin, alknet)
	for range 20 {
		if got := caller.call("/dev1/services/list", "{}").names(); got != "/t/mutate /t/query /t/stream" {
			t.Fatalf("the node has %q", got)
		}
	}
}
