package core_test

import (
	"net"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/callproto"
)

func TestABadFrameIsExplainedBeforeItsConnectionCloses(t *testing.T) {
	r := newRig(t, callproto.Limits{MaxFrame: 1 << 20})
	worker, bystander := r.worker("dev1", alknet), r.raw(admin, alknet)
	bystander.request("1", "/dev1/t/stream", "{}")
	id := worker.next().id
	for _, c := range []struct {
		bytes         []byte
		code, mention string
	}{
		{framed("hello"), "INVALID_INPUT", "not JSON"},
		{framed(""), "INVALID_INPUT", "empty"},
		{framed("[1]"), "INVALID_INPUT", "not a JSON object"},
		{framed(`{"id":"1"}`), "INVALID_INPUT", `"type"`},
		{framed(`{"type":"call.requested","id":"1","payload":{"operationId":"/dev1/t/query","input":{"a":}}}`), "INVALID_INPUT", "not JSON"},
		{framed(`{"type":"x"}{"type":"y"}`), "INVALID_INPUT", "not JSON"},
		{framed(`"` + strings.Repeat("x", 1<<20) + `"`), "TOO_LARGE", "1048576"},
		{[]byte(`{"type":"call.requested"}`), "TOO_LARGE", "4-byte length"},
		{framed(`{"type":"call.requested"}`)[:10], "INVALID_INPUT", "middle of a frame"},
	} {
		bad := r.raw(admin, alknet)
		bad.write(c.bytes)
		_ = bad.socket.(*net.TCPConn).CloseWrite()
		bad.next().wantID("").wantError(c.code, c.mention)
		bad.wantClosed()

		worker.respond(id, "1")
		bystander.next().wantOutput("1")
	}
	worker.wantNothing()
}

func TestABadRequestFailsAloneAndNamesTheField(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker, caller := r.raw(workerIdentity("dev1"), alknet), r.raw(admin, alknet)
	worker.register("dev1", `[{"name":"/fs/read","op_type":"query","input_schema":{"type":"object","required":["path"],
		"properties":{"path":{"type":"string"},"range":{"type":"object","properties":{"start":{"type":"integer","minimum":0}}}}}}]`).wantOutput("")
	caller.settle()
	nested := func(depth int) string {
		return `{"path":"a","x":` + strings.Repeat("[", depth-1) + strings.Repeat("]", depth-1) + "}"
	}
	for payload, mention := range map[string]string{
		`"input":{}`:                         "payload.operationId",
		`"operationId":7`:                    "payload.operationId",
		`"operationId":"read"`:               "/node/service/op",
		`"operationId":"/dev1/f s/read"`:     `"f s"`,
		`"name":"/dev1/fs/read"`:             "dialect of its first request",
		`READ,"input":{}`:                    "path",
		`READ,"input":{"path":7}`:            "path",
		`READ,"input":{"Path":"a"}`:          "path",
		`READ,"input":{"path":"a","path":7}`: `repeats the key "path"`,
		`READ,"input":{"path":"\ud800"}`:     "surrogate",
		"READ,\"input\":{\"path\":\"\xff\"}": "UTF-8",
		`READ,"input":` + nested(257):        "256",
		`READ,"mode":"both"`:                 "mode",
		`READ,"timeout_ms":-1`:               "timeout_ms",
		`READ,"window":"wide"`:               "window",

		`READ,"input":{"path":"a","range":{"start":-1}}`:        "start",
		`READ,"input":{"path":"a","range":{"start":1e9999999}}`: "number",
	} {
		caller.send(`{"type":"call.requested","id":"1","payload":{` + strings.Replace(payload, "READ", `"operationId":"/dev1/fs/read"`, 1) + `}}`)
		caller.next().wantID("1").wantError("INVALID_INPUT", mention)
	}
	caller.request(strings.Repeat("x", 257), "/dev1/fs/read", `{"path":"a"}`)
	caller.next().wantID("").wantError("INVALID_INPUT", "id")

	caller.request("1", "/dev1/fs/read", nested(256))
	worker.next().wantRequest("/fs/read", nested(256))
}

func TestAFlawedAnswerFailsOnlyItsCall(t *testing.T) {
	r := newRig(t, callproto.Limits{})
	worker, caller := r.worker("dev1", alknet), r.raw(admin, alknet)
	caller.request("1", "/dev1/t/stream", "{}")
	id := worker.next().id
	worker.respond(id, `{"a":1,"a":2}`)
	caller.next().wantError("INTERNAL", "dev1", "repeats")
	worker.next().want("call.aborted").wantID(id)

	caller.request("2", "/dev1/t/query", "{}")
	worker.send(`{"type":"call.error","id":"` + worker.next().id + `","payload":7}`)
	caller.next().wantID("2").wantError("INTERNAL")
}

func TestARegistrationIsAllOrNothing(t *testing.T) {
	r := newRig(t, callproto.Limits{MaxOperations: 3, MaxSchema: 100})
	worker, caller := r.worker("dev1", alknet), r.raw(admin, alknet)
	for operations, mention := range map[string]string{
		`["/a/b","no name"]`:                 "no name",
		`["/a/b","a.b"]`:                     "twice",
		`["/a/a","/a/b","/a/c","/a/d"]`:      "/a/d",
		`["/a/b",7]`:                         "name or a spec",
		`{"a":1}`:                            "array",
		`[{"name":"/a/b","op_type":"poll"}]`: "poll",

		`[{"name":"/a/b","input_schema":{"$ref":"file:///etc/passwd"}}]`:                "/a/b",
		`[{"name":"/a/b","input_schema":{"title":"` + strings.Repeat("x", 100) + `"}}]`: "/a/b",
	} {
		worker.register("dev1", operations).wantError("INVALID_INPUT", mention)
	}
	worker.call("/head/services/register", `{"operations":[]}`).wantError("INVALID_INPUT", "node")
	if got, want := caller.call("/dev1/services/list", "{}").names(), "/t/mutate /t/query /t/stream"; got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
}
