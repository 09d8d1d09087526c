package core_test

import (
	"fmt"
	"testing"

	"github.com/alknet-go/alknet/callproto"
)

func replica(r *rig, id, operations string) *raw {
	w := r.raw(workerIdentity("pool"), alknet)
	w.register("pool", operations, `"shared":true`, `"replica":"`+id+`"`).wantOutput("")
	return w
}

// share sends calls, leaves them unanswered, and returns those that each replica got.
func share(caller *raw, path, input string, calls int, replicas ...*raw) (got [][]*frame) {
	for n := range calls {
		caller.request(fmt.Sprint(path, input, len(replicas), n), path, input)
	}
	caller.wantNothing()
	for _, w := range replicas {
		got = append(got, w.settle())
	}
	return got
}

func wantShares(t *testing.T, got [][]*frame, want ...int) {
	t.Helper()
	for i := range want {
		if len(got[i]) != want[i] {
			t.Fatalf("replica %d got %d calls, want the shares %v", i, len(got[i]), want)
		}
	}
}

func TestCallsGoToTheReplicaWithTheFewestInFlight(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	a, caller := replica(r, "a", threeKinds), r.raw(admin, alknet)
	wantShares(t, share(caller, "/pool/t/query", "1", 4, a), 4)
	b := replica(r, "b", threeKinds)
	wantShares(t, share(caller, "/pool/t/query", "2", 6, a, b), 1, 5)

	_ = b.socket.Close()
	for range 5 {
		caller.next().wantError("UNAVAILABLE")
	}
	wantShares(t, share(caller, "/pool/t/query", "3", 2, a), 2)
}

func TestADrainingReplicaGetsOnlyCallsAboutItsHandles(t *testing.T) {
	const operations = `[{"name":"/p/spawn","op_type":"mutation"},{"name":"/p/signal","op_type":"mutation","affinity":"id"}]`
	r := newRig(t, callproto.Limits{})
	a, b, caller := replica(r, "a", operations), replica(r, "b", operations), r.raw(admin, alknet)
	wantShares(t, share(caller, "/pool/p/signal", `{"id":"b.7"}`, 3, a, b), 0, 3)
	a.send(`{"type":"__drain","id":"","payload":{}}`)
	a.settle()
	wantShares(t, share(caller, "/pool/p/spawn", "{}", 3, a, b), 0, 3)
	wantShares(t, share(caller, "/pool/p/signal", `{"id":"a.1"}`, 2, a, b), 2, 0)
	caller.call("/pool/p/signal", `{"id":"c.1"}`).wantError("UNAVAILABLE", "holds that handle")

	b.send(`{"type":"__drain","id":"","payload":{}}`)
	b.settle()
	for _, path := range []string{"/pool/p/spawn", "/pool/p/signal"} {
		caller.call(path, "{}").wantError("UNAVAILABLE", "shutting down").wantMember("retryable", "true")
	}
}

func TestDuringAnUpgradeEachReplicaGetsOnlyWhatItAcceptsAndAllows(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	old := replica(r, "old", `[{"name":"/t/op","input_schema":{"type":"string"}},{"name":"/t/tightened"}]`)
	next := replica(r, "new", `[{"name":"/t/op","input_schema":{"type":["string","integer"]}},"/t/added",
		{"name":"/t/tightened","access_control":{"required_scopes":["more"]}}]`)
	caller := r.raw(admin, alknet)
	if got, want := caller.call("/pool/services/list", "{}").names(), "/t/added /t/op /t/tightened"; got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
	wantShares(t, share(caller, "/pool/t/added", "{}", 2, old, next), 0, 2)
	wantShares(t, share(caller, "/pool/t/op", "7", 2, old, next), 0, 2)
	wantShares(t, share(caller, "/pool/t/op", `"s"`, 6, old, next), 5, 1)
	caller.call("/pool/t/op", "null").wantError("INVALID_INPUT")

	unscoped := admin
	unscoped.Scopes = nil
	wantShares(t, share(r.raw(unscoped, alknet), "/pool/t/tightened", "{}", 3, old, next), 3, 0)
}

func TestAReplicaReplacesItsOwnOldConnectionAndAnUnsharedWorkerReplacesAll(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	stale, b := replica(r, "a", threeKinds), replica(r, "b", threeKinds)
	a := replica(r, "a", threeKinds)
	stale.next().wantError("REPLACED")
	b.wantNothing()
	r.worker("pool", alknet)
	a.next().wantError("REPLACED")
	b.next().wantError("REPLACED")
}
