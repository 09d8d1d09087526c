package core_test

import (
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/router/internal/core"
)

func TestTheSpecificationsExamples(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	agent := r.rawWith(acl.Identity{ID: "head"}, plain, core.AttachOptions{Head: true})
	agent.register("head", `["/agent/chat"]`).wantOutput("")
	worker := r.raw(acl.Identity{ID: "dev1", Nodes: []string{"dev1"}, Allow: []string{"/head/agent/*"}}, plain)
	caller := r.raw(admin, plain)

	worker.send(`{"type":"call.requested","id":"r1","payload":{"name":"/head/services/register","payload":` +
		`{"node":"dev1","operations":["/fs/readFile","/fs/writeFile","/bash/exec","/search/query"]}}}`)
	if got, want := worker.next().text, `{"type":"call.responded","id":"r1","payload":{"node":"dev1","operations":4,"warnings":[]}}`; got != want {
		t.Fatalf("got %s, want %s", got, want)
	}

	caller.send(`{"type":"call.requested","id":"c1","payload":{"name":"/dev1/fs/readFile","payload":{"path":"/src/main.rs"}}}`)
	asked := worker.next().wantRequest("/fs/readFile", `{"path":"/src/main.rs"}`)
	worker.send(`{"type":"call.responded","id":"` + asked.id + `","payload":{"content":"fn main()..."}}`)
	if got, want := caller.next().text, `{"type":"call.responded","id":"c1","payload":{"content":"fn main()..."}}`; got != want {
		t.Fatalf("got %s, want %s", got, want)
	}

	worker.send(`{"type":"call.requested","id":"w1","payload":{"name":"/head/agent/chat","payload":{"provider":"anthropic"}}}`)
	agent.respond(agent.next().wantRequest("/agent/chat", `{"provider":"anthropic"}`).id, `{"completion":"..."}`)
	worker.next().wantID("w1").wantOutput(`{"completion":"..."}`)

	if got, want := caller.call("/dev1/services/list", "{}").names(), "/bash/exec /fs/readFile /fs/writeFile /search/query"; got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
}

func TestEveryDialectCallsEveryOther(t *testing.T) {
	// Keys that mean something to some dialect, and a number that a float would round.
	const value = `{"output":{"data":1},"requestId":"x", "name":"y","big":9007199254740993,"text":"\u00e9\n"}`
	dialects := []string{plain, flat, alknet, operations}
	for _, from := range dialects {
		for _, to := range dialects {
			t.Run(from+" to "+to, func(t *testing.T) {
				r := newRig(t, callproto.Limits{})
				worker, caller := r.worker("dev1", to), r.raw(admin, from)

				caller.request("call", "/dev1/t/query", value)
				worker.respond(worker.next().wantRequest("/t/query", value).id, value)
				caller.next().wantID("call").wantOutput(value)
				caller.wantNothing()

				caller.request("stream", "/dev1/t/stream", "null")
				id := worker.next().wantRequest("/t/stream", "null").id
				items := []string{"1", value, "null", `"last"`}
				for _, item := range items {
					worker.respond(id, item)
				}
				worker.complete(id)
				for _, item := range items {
					caller.next().wantID("stream").wantOutput(item)
				}
				caller.next().wantID("stream").want("call.completed")

				caller.request("error", "/dev1/t/mutate", "{}")
				worker.fail(worker.next().id, "DISK_FULL", `"retryable":true,"details":{"free":0}`)
				caller.next().wantID("error").wantError("DISK_FULL", "it broke").wantMember("retryable", "true").wantMember("details", `{"free":0}`)

				caller.request("abort", "/dev1/t/stream", "{}")
				id = worker.next().id
				caller.abort("abort")
				worker.next().wantID(id).want("call.aborted")
				worker.respond(id, "1")
				worker.wantNothing()
				caller.wantNothing()
				r.awaitNoRoutes()
			})
		}
	}
}

func TestTheOperationsDialectHasItsOwnCodes(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker := r.worker("dev1", operations)
	caller := r.raw(acl.Identity{ID: "js", Allow: []string{"/dev1/*"}}, operations)
	caller.call("dev2.t.query", "{}").wantError("ACCESS_DENIED")
	caller.call("dev1.t.missing", "{}").wantError("OPERATION_NOT_FOUND")
	caller.call("dev1", "{}").wantError("VALIDATION_ERROR")

	other := r.raw(admin, alknet)
	other.request("1", "/dev1/t/query", "{}")
	worker.fail(worker.next().id, "EXECUTION_ERROR")
	other.next().wantError("INTERNAL")
}

func TestAWorkerIsCalledByTheStringThatItRegistered(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker, caller := r.raw(workerIdentity("dev1"), operations), r.raw(admin, alknet)
	worker.register("dev1", `[{"namespace":"fs","name":"stat","type":"QUERY"},"fs.readFile"]`).wantOutput("")
	for _, name := range []string{"/dev1/fs/readFile", "dev1/fs/readFile", "dev1.fs.readFile"} {
		caller.request(name, name, "{}")
		worker.next().wantRequest("fs.readFile", "{}")
	}
	caller.request("stat", "/dev1/fs/stat", "{}")
	worker.next().wantRequest("fs.stat", "{}")
}

func TestAPeerThatKnowsFiveEventsIsSentNoOthers(t *testing.T) {
	r := newRig(t, callproto.Limits{PingInterval: 1, SilenceTimeout: 1})
	worker, caller := r.worker("dev1", plain), r.raw(admin, plain)
	for _, kind := range []string{"__subscribe", "__unsubscribe", "call.future", "auth"} {
		caller.send(`{"type":"` + kind + `","id":"","payload":{"topic":"x"},"unknown":1}`)
	}
	caller.request("1", "/dev1/t/stream", "{}")
	id := worker.next().wantMember("window", "").id
	worker.respond(id, "1")
	caller.next().wantOutput("1")
	worker.wantNothing()
	caller.wantNothing()
}
