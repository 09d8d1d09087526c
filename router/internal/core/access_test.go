package core_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
)

const guarded = `[{"name":"/fs/read","op_type":"query","access_control":{"required_scopes":["fs:read"]}},
	{"name":"/fs/watch","op_type":"subscription","access_control":{"required_scopes":["fs:read"]}},
	{"name":"/bash/exec","op_type":"mutation","access_control":{"required_scopes":["bash:exec"]}},
	{"name":"/secret/open","op_type":"query"}]`

var reader = acl.Identity{ID: "reader", Scopes: []string{"fs:read"}, Allow: []string{"/dev1/*"}, Deny: []string{"/*/secret/*"}}

func guardedNode(r *rig, node, dialect string) *raw {
	w := r.raw(workerIdentity(node), dialect)
	w.register(node, guarded).wantOutput("")
	return w
}

func TestACallerCannotClaimAnIdentity(t *testing.T) {
	const claim = `{"id":"admin","scopes":["bash:exec"]}`
	claims := []string{`"identity":` + claim, `"forwarded_for":` + claim, `"auth_token":"alk_admin"`}
	for _, from := range []string{plain, alknet, operations} {
		for _, to := range []string{plain, flat, alknet, operations} {
			r := newRig(t, callproto.Limits{})
			worker, caller := guardedNode(r, "dev1", to), r.raw(reader, from)
			text := caller.requestText("1", "/dev1/bash/exec", "{}", claims...)
			caller.send(`{"identity":` + claim + "," + text[1:])
			caller.next().want("call.error")

			caller.send(strings.Replace(`{"identity":`+claim+","+text[1:], "bash/exec", "fs/read", 1))
			got := worker.next()
			if got.name != "/fs/read" || got.caller != `{"id":"reader","scopes":["fs:read"],"resources":{}}` || strings.Contains(got.text, "admin") {
				t.Fatalf("%s to %s: the worker got %s", from, to, got.text)
			}
		}
	}
}

func TestTheWildcardScopeIsForwardedAsWhatIsRequired(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker := guardedNode(r, "dev1", alknet)
	r.raw(admin, alknet).request("1", "/dev1/bash/exec", "{}")
	worker.next().wantMember("forwarded_for", `{"id":"admin","scopes":["bash:exec"],"resources":{}}`)
}

func TestNobodyAnswersOrAbortsAnotherConnectionsCall(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker, caller := r.worker("dev1", alknet), r.raw(admin, alknet)
	caller.request("1", "/dev1/t/stream", "{}")
	id := worker.next().id
	for _, stranger := range []*raw{r.worker("dev2", alknet), r.raw(admin, alknet), r.raw(workerIdentity("dev1"), alknet)} {
		for _, guess := range []string{id, "1"} {
			stranger.respond(guess, `"forged"`)
			stranger.fail(guess, "FORGED")
			stranger.complete(guess)
			stranger.abort(guess)
		}
		stranger.wantNothing()
	}
	caller.respond(id, `"forged"`)
	caller.wantNothing()
	worker.wantNothing()
	worker.respond(id, `"real"`)
	caller.next().wantOutput(`"real"`)
}

func TestANodeNameMustHaveBeenGiven(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker := r.raw(acl.Identity{ID: "ci", Nodes: []string{"ci-*"}}, alknet)
	for _, name := range []string{"dev1", "ci", "CI-1", "xci-1", "head"} {
		worker.register(name, threeKinds).wantError("FORBIDDEN")
	}
	for _, name := range []string{"ci-1/x", "ci-1 ", "", "ci-" + strings.Repeat("x", 62)} {
		worker.register(name, threeKinds).wantError("INVALID_INPUT", "node")
	}
	worker.register("ci-1", `["/dev1/fs/readFile"]`).wantError("INVALID_INPUT", "without the node")
	r.raw(admin, alknet).register("head", threeKinds).wantError("FORBIDDEN", "reserved")
	if nodes := r.Stats().Nodes; nodes != 0 {
		t.Fatalf("%d nodes are registered", nodes)
	}
	worker.register("ci-1", threeKinds).wantOutput("")
	worker.call("/ci-1/t/query", "{}").wantError("FORBIDDEN")
}

func TestDiscoveryShowsOnlyWhatMayBeCalled(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	guardedNode(r, "dev1", alknet)
	guardedNode(r, "dev2", alknet)
	caller, nobody := r.raw(reader, alknet), r.raw(acl.Identity{ID: "nobody"}, alknet)
	const open = "/head/services/list /head/services/nodes /head/services/schema /head/services/whoami"
	for _, c := range []struct {
		peer       *raw
		path, want string
	}{
		{caller, "/services/list", "/dev1/fs/read /dev1/fs/watch /head/events/subscribe " + open},
		{caller, "/dev1/services/list", "/fs/read /fs/watch"},
		{caller, "/services/nodes", "dev1"},
		{nobody, "/services/list", open},
		{nobody, "/services/nodes", ""},
	} {
		if got := c.peer.call(c.path, "{}").names(); got != c.want {
			t.Errorf("%s lists %q, want %q", c.path, got, c.want)
		}
	}
	caller.call("/services/schema", `{"name":"/dev1/fs/read"}`).wantOutput("")
	caller.call("/dev1/services/schema", `{"name":"/fs/read"}`).wantOutput("")
	for _, name := range []string{"/dev1/bash/exec", "/dev1/secret/open", "/dev2/fs/read"} {
		caller.call("/services/schema", `{"name":"`+name+`"}`).wantError("FORBIDDEN")
		caller.call("/dev1/services/schema", `{"name":"`+name+`"}`).wantError("FORBIDDEN")
	}
	caller.call("/dev2/services/list", "{}").wantError("FORBIDDEN")
}

func TestARefusalDoesNotTellWhatExists(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	guardedNode(r, "dev2", alknet)
	caller := r.raw(reader, alknet)
	seen := map[string]bool{}
	for _, path := range []string{"/dev2/fs/read", "/dev2/fs/none", "/dev3/fs/read", "/dev2/services/list", "/dev3/services/list"} {
		seen[strings.ReplaceAll(caller.call(path, "{}").wantError("FORBIDDEN").text, path, "PATH")] = true
	}
	if len(seen) != 1 {
		t.Fatalf("the refusals differ: %v", seen)
	}
}

func TestNoSpellingOfANameGetsPastADeny(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker, caller := guardedNode(r, "dev1", alknet), r.raw(reader, alknet)
	for _, name := range []string{
		`/dev1/secret/open`, `dev1/secret/open`, `dev1.secret.open`, `\/dev1\/s\u0065cret\/open`, `//dev1/secret/open`, `/dev1//secret/open`,
		`/dev1/secret/open/`, `/dev1/fs/../secret/open`, `/dev1/./secret/open`, `/dev1/Secret/open`, `/dev1/secret.open`, `/dev1/secret /open`, `/dev1/secret\u0000/open`,
	} {
		caller.send(`{"type":"call.requested","id":"1","payload":{"operationId":"` + name + `","input":{}}}`)
		caller.next().want("call.error")
	}
	caller.send(`{"type":"call.requested","id":"1","payload":{"operationId":"/dev1/fs/read","operationId":"/dev1/secret/open"}}`)
	caller.next().wantError("INVALID_INPUT", "operationId")
	worker.wantNothing()
}

func TestARegistrationThatTightensAccessOutdatesEarlierDecisions(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker, caller := guardedNode(r, "dev1", alknet), r.raw(reader, alknet)
	caller.request("1", "/dev1/fs/read", "{}")
	worker.respond(worker.next().id, "1")
	caller.next().wantOutput("1")
	worker.register("dev1", strings.ReplaceAll(guarded, "fs:read", "fs:admin")).wantOutput("")
	caller.call("/dev1/fs/read", "{}").wantError("FORBIDDEN", "fs:admin")
}

func TestAMisspeltAccessControlRefusesTheRegistration(t *testing.T) {
	worker := newRig(t, callproto.Limits{}).raw(workerIdentity("dev1"), alknet)
	for _, member := range []string{`"access_control":{"required_scope":["a"]}`, `"required_scopes":["a"]`, `"accessControl":{"requiredScopes":"a"}`} {
		worker.register("dev1", `[{"name":"/a/b","op_type":"query",`+member+`}]`).wantError("INVALID_INPUT", "/a/b")
	}
}

func TestNarrowingEndsOnlyWhatIsNoLongerAllowed(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	one, two, caller := guardedNode(r, "dev1", alknet), guardedNode(r, "dev2", alknet), r.raw(admin, alknet)
	caller.request("kept", "/dev1/fs/watch", "{}")
	caller.request("by scope", "/dev1/bash/exec", "{}")
	caller.request("by path", "/dev2/fs/watch", "{}")
	kept, exec, watch := one.next().id, one.next().id, two.next().id

	caller.session.SetPolicy(policyOf(t, reader))
	ended := map[string]bool{caller.next().wantError("FORBIDDEN").id: true, caller.next().wantError("FORBIDDEN").id: true}
	if !ended["by scope"] || !ended["by path"] {
		t.Fatalf("ended %v", ended)
	}
	one.next().want("call.aborted").wantID(exec)
	two.next().want("call.aborted").wantID(watch)
	caller.call("/dev2/fs/watch", "{}").wantError("FORBIDDEN")
	one.respond(kept, "1")
	caller.next().wantID("kept").wantOutput("1")

	two.session.SetPolicy(policyOf(t, acl.Identity{ID: "dev2"}))
	two.next().wantID("").wantError("FORBIDDEN", "dev2")
	two.wantClosed()
}

const slowToCheck = `"input_schema":{"items":{"oneOf":[{"multipleOf":2},{"multipleOf":3}]}}`

// A worker may swap its handlers when its registration is answered, and trust the head's checks on that stream from then on.
func TestNoCallLetInByOldRulesFollowsTheAnswerToARegistration(t *testing.T) {
	const (
		open   = `[{"name":"/t/run","op_type":"mutation",` + slowToCheck + `}]`
		closed = `[{"name":"/t/run","op_type":"mutation","access_control":{"required_scopes":["run"]}}]`
		calls  = 4
	)
	input := "[" + strings.Repeat("2,", 2000) + "2]" + strings.Repeat(" ", 64<<10)
	r := newRig(t, callproto.Limits{})
	worker, caller := r.raw(workerIdentity("dev1"), alknet), r.raw(reader, alknet)
	for round := range 5 {
		worker.register("dev1", open).wantOutput("")
		for i := range calls {
			caller.request(fmt.Sprint(round, "-", i), "/dev1/t/run", input)
		}
		worker.next().want("call.requested") // so the head is checking the next
		worker.request("close", "/head/services/register", `{"node":"dev1","operations":`+closed+`}`)
		admitted := 1
		for worker.next().id != "close" {
			admitted++
		}
		refusals := caller.settle()
		worker.wantNothing()
		if admitted+len(refusals) != calls {
			t.Fatalf("of %d calls, %d were passed on and %d refused", calls, admitted, len(refusals))
		}
		for _, refusal := range refusals {
			refusal.wantError("FORBIDDEN", "run")
		}
	}
}

func TestANodeThatKeepsRegisteringDoesNotHoldUpItsCaller(t *testing.T) {
	const operations = `[{"name":"/t/run","op_type":"mutation",` + slowToCheck + `}]`
	r := newRig(t, callproto.Limits{})
	worker, caller := r.raw(workerIdentity("dev1"), alknet), r.raw(reader, alknet)
	worker.register("dev1", operations).wantOutput("")
	caller.request("slow", "/dev1/t/run", "["+strings.Repeat("2,", 5000)+"2]")
	var answer string
	answered := make(chan error, 1)
	go func() {
		var err error
		answer, err = caller.read()
		answered <- err
	}()

	passedOn := false
	for len(answered) == 0 {
		worker.request("again", "/head/services/register", `{"node":"dev1","operations":`+operations+`}`)
		for f := worker.next(); f.id != "again"; f = worker.next() {
			passedOn = true // a check happened to fit between two registrations
			worker.respond(f.id, "1")
		}
	}
	if err := <-answered; err != nil {
		t.Fatalf("the call got no answer: %v", err)
	}
	if refused := strings.Contains(answer, "keep changing"); refused == passedOn {
		t.Fatalf("got %s for a call that was passed on: %t", answer, passedOn)
	}
	r.awaitNoRoutes()
}

func TestADenyOnEitherWayToRegisterShutsBoth(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	for _, deny := range []string{"/head/services/register", "/head/op/*"} {
		denied := acl.Identity{ID: "dev1", Nodes: everything, Deny: []string{deny}}
		worker := r.raw(denied, alknet)
		worker.register("dev1", threeKinds).wantError("FORBIDDEN", "deny")
		worker.call("op/register", `{"spec":{"name":"t/query","op_type":"query"}}`).wantError("FORBIDDEN", "deny")

		serving := r.worker("dev1", alknet)
		serving.session.SetPolicy(policyOf(t, denied))
		serving.next().wantID("").wantError("FORBIDDEN", "deny")
	}
}
