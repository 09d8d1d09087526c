package core_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/router/internal/core"
)

// These have no marks, as with a worker of the first release.
const unmarkedStock = `[{"name":"/bash/exec","op_type":"mutation"},{"name":"/bash/spawn","op_type":"subscription"},
	{"name":"/bash/write","op_type":"mutation"},{"name":"/bash/jobAttach","op_type":"duplex"},{"name":"/fs/pack","op_type":"duplex"},
	{"name":"/fs/readFile","op_type":"query"},
	{"name":"/fs/uploadBegin","op_type":"mutation"},{"name":"/fs/uploadWrite","op_type":"mutation"},{"name":"/fs/uploadCommit","op_type":"mutation"}]`

// audited is a caller and a worker on a router that gives details.
type audited struct {
	*rig
	caller, worker *raw
	lines          chan core.Detail
}

func newAudited(t *testing.T, operations string) *audited {
	a := &audited{lines: make(chan core.Detail, 4096)}
	a.rig = newRigWith(t, core.Config{ObserveDetail: func(line core.Detail) {
		if strings.HasPrefix(line.Path, "/dev") {
			a.lines <- line
		}
	}})
	a.caller, a.worker = a.raw(admin, alknet), a.raw(admin, alknet)
	a.worker.register("dev1", operations).wantOutput("")
	return a
}

// begin returns the id under which the worker has got the call.
func (a *audited) begin(id, name, input string) string {
	a.caller.request(id, "/dev1"+name, input)
	return a.worker.next().id
}

func (a *audited) answer(id, output string) {
	a.worker.respond(id, output)
	a.caller.next()
}

func (a *audited) call(name, input, output string) { a.answer(a.begin("once", name, input), output) }

// want checks all the lines since the last time, and returns them.
func (a *audited) want(expected ...string) (lines []core.Detail) {
	a.t.Helper()
	a.worker.settle()
	var got []string
	for len(got) < len(expected) || len(a.lines) > 0 {
		testkit.Eventually(a.t, fmt.Sprint("a line after ", got), func() bool { return len(a.lines) > 0 })
		line := <-a.lines
		text := fmt.Sprintf("%s %s %s %s %s %s %v", line.Event, line.Operation, line.Code, line.Input, line.Items, line.Output, line.Steps)
		text = strings.NewReplacer("map[]", "", " []", "").Replace(text)
		lines, got = append(lines, line), append(got, strings.Join(strings.Fields(text), " "))
	}
	if got, want := strings.Join(got, "\n"), strings.Join(expected, "\n"); got != want {
		a.t.Fatalf("got\n%s\nwant\n%s", got, want)
	}
	return lines
}

func TestOnlyMarkedFieldsAreRecorded(t *testing.T) {
	a := newAudited(t, `[{"name":"/t/op","op_type":"query","audit_detail":{"input":["to.port","tags","env","rows","force"],"output":["code"]}},
		{"name":"/t/plain","op_type":"query"},{"name":"/bash/exec","op_type":"mutation","audit_detail":{}}]`)
	a.call("/t/op", `{"to":{"port":80,"key":"k"},"t\u0061gs":["a",1],"env":{"A":"b"},"rows":[{"A":"b"}],"force":false,"body":"x"}`, `{"code":0,"text":"x"}`)
	a.call("/t/op", `"tags"`, `null`)
	a.call("/t/plain", `{"path":"x"}`, `{}`)
	a.call("/bash/exec", `{"command":"x"}`, `{}`)
	a.want(`/t/op {"port":80,"tags":["a",1]} {"code":0}`, `/t/op`, `/t/plain`, `/bash/exec`)

	for marks, complaint := range map[string]string{
		`{"inputs":["a"]}`: "may hold", `true`: "may hold", `{"input":["a."]}`: "not a field", `{"input":["a.id","b.id"]}`: "two fields",
		`{"step_if":"id"}`: "need a handle", `{"until":"x"}`: "until", `{"items":["a","b","c","d","e","f","g","h","i"]}`: "at most 8",
	} {
		a.worker.register("dev1", `[{"name":"/t/op","audit_detail":`+marks+`}]`).wantError("INVALID_INPUT", complaint)
	}
}

func TestARefusedCallShowsWhatWasTried(t *testing.T) {
	a := newAudited(t, `[{"name":"/t/op","op_type":"query","audit_detail":{"input":["what"]}}]`)
	a.raw(acl.Identity{ID: "eve"}, alknet).call("/dev1/t/op", `{"what":"all"}`).wantError("FORBIDDEN", "")
	a.want(`FORBIDDEN {"what":"all"}`)
	a.caller.call("/dev9/bash/exec", `{"command":"rm -rf /","stdin":"x"}`).wantError("UNAVAILABLE", "")
	a.want(`UNAVAILABLE {"command":"rm -rf /"}`)
}

func TestACommandIsOneStartAndOneEnd(t *testing.T) {
	a := newAudited(t, unmarkedStock)
	spawn := a.begin("1", "/bash/spawn", `{"command":"sh","env":{"A":"b"}}`)
	start := a.want(`start /bash/spawn {"command":"sh"}`)[0]
	a.answer(spawn, `{"type":"start","id":"r.1"}`)
	for range 50 {
		a.call("/bash/write", `{"id":"r.1","data":"x"}`, `{}`)
		a.answer(spawn, `{"type":"stdout","data":"x"}`)
	}
	a.worker.fail(a.begin("2", "/bash/write", `{"id":"r.1"}`), "STDIN_CLOSED")
	a.caller.next()
	a.answer(spawn, `{"type":"exit","exitCode":3}`)
	a.caller.abort("1")
	a.caller.settle()
	for _, line := range a.want(`/bash/write STDIN_CLOSED {"id":"r.1"}`, `end /bash/spawn {"command":"sh"} {"id":"r.1","exitCode":3} map[/bash/write:51]`) {
		if line.Session != start.Session || line.Session == "" || line.Identity != "admin" {
			t.Errorf("%+v does not belong to %+v", line, start)
		}
	}
	a.call("/bash/write", `{"id":"r.1"}`, `{}`) // it crossed the exit, and begins no session
	a.want(`/bash/write {"id":"r.1"}`)
}

func TestAJobsSessionOutlivesItsSpawnButNotItsConnection(t *testing.T) {
	a := newAudited(t, unmarkedStock)
	startJob := func(id string) {
		spawn := a.begin("1", "/bash/spawn", `{"argv":["make"],"job":{}}`)
		a.answer(spawn, `{"id":"`+id+`"}`)
		a.worker.complete(spawn)
		a.caller.next()
		a.want(`start /bash/spawn {"argv":["make"]}`)
	}
	startJob("r.1")
	attach := a.begin("1", "/bash/jobAttach", `{"id":"r.1"}`)
	a.answer(attach, `{"job":{"exit":{"exitCode":2}}}`)
	a.worker.complete(attach)
	a.caller.next()
	a.want(`end /bash/spawn {"argv":["make"]} {"id":"r.1","exitCode":2} map[/bash/jobAttach:1]`)

	startJob("r.2")
	first := a.caller
	a.caller = a.raw(admin, alknet) // typing from another connection must show
	a.call("/bash/write", `{"id":"r.2"}`, `{}`)
	a.call("/bash/write", `{"id":"r.2"}`, `{}`)
	a.want(`start /bash/write {"id":"r.2"}`)
	_ = a.caller.socket.Close()
	a.want(`end /bash/write DETACHED {"id":"r.2"} map[/bash/write:1]`)
	_ = first.socket.Close()
	a.want(`end /bash/spawn DETACHED {"argv":["make"]} {"id":"r.2"}`)
}

func TestAnUploadInChunksIsOneStartAndOneEnd(t *testing.T) {
	a := newAudited(t, unmarkedStock)
	a.call("/fs/uploadBegin", `{"path":"a"}`, `{"id":"r.1"}`)
	for range 20 {
		a.call("/fs/uploadWrite", `{"id":"r.1","data":"eA=="}`, `{}`)
	}
	a.call("/fs/uploadCommit", `{"id":"r.1"}`, `{"size":20}`)
	a.want(`start /fs/uploadBegin {"path":"a"}`, `end /fs/uploadBegin {"path":"a"} {"id":"r.1","size":20} map[/fs/uploadCommit:1 /fs/uploadWrite:20]`)

	const kept, extra = 1024, 10
	for i := range kept + extra {
		a.call("/fs/uploadBegin", `{"path":"a"}`, fmt.Sprintf(`{"id":"r.%d"}`, i))
	}
	a.caller.settle()
	if len(a.lines) != kept+2*extra {
		t.Errorf("got %d lines, and want a start for each upload and an end for the %d oldest", len(a.lines), extra)
	}
}

func TestAFileThatIsReadInPiecesIsOneStartAndOneEnd(t *testing.T) {
	a := newAudited(t, unmarkedStock)
	a.call("/fs/readFile", `{"path":"a"}`, `{}`)
	a.call("/fs/readFile", `{"path":"a"}`, `{}`)
	for offset := range 20 {
		a.call("/fs/readFile", fmt.Sprintf(`{"path":"a","offset":%d}`, offset+1), `{}`)
	}
	_ = a.caller.socket.Close()
	a.want(`/fs/readFile {"path":"a"}`, `/fs/readFile {"path":"a"}`, `start /fs/readFile {"path":"a"}`, `end /fs/readFile DETACHED {"path":"a"} map[/fs/readFile:19]`)
}

func TestEveryPathOfACopyIsRecorded(t *testing.T) {
	a := newAudited(t, unmarkedStock)
	pack := a.begin("1", "/fs/pack", `{}`)
	const paths = 1000
	for i := range paths {
		a.caller.send(a.caller.envelope("call.published", "1", fmt.Sprintf(`"input":{"path":"file-%d"}`, i)))
		a.worker.next()
	}
	a.worker.complete(pack)
	a.caller.next()
	a.caller.settle()
	if start := <-a.lines; start.Event != "start" || fmt.Sprintf("%s", start.Items) != `[{"path":"file-0"}]` {
		t.Fatalf("the first line is %+v", start)
	}
	lines, seen := len(a.lines), 0
	for range lines {
		seen += len((<-a.lines).Items)
	}
	if seen != paths || lines > 6 {
		t.Errorf("%d lines have %d paths", lines, seen)
	}
}

func TestALongFieldKeepsItsStartAndItsEnd(t *testing.T) {
	a := newAudited(t, unmarkedStock)
	random := rand.New(rand.NewPCG(1, 2))
	pieces := []string{" ", "é", "😀", `\ud83d\ude00`, `\u00e9`, `\\`, `\"`, `\n`, "alk_abcdefghijklmnopqrstuvwxyz "}
	for round := range 200 {
		var padding strings.Builder
		for padding.Len() < 4200+100*round {
			padding.WriteString(pieces[random.IntN(len(pieces))])
		}
		a.call("/bash/exec", fmt.Sprintf(`{"command":"first %s; rm -rf x","argv":["first","%[1]s; rm","-rf","x"]}`, &padding), `{}`)
		line := <-a.lines
		<-a.lines
		var got struct {
			Command string
			Argv    []string
		}
		testkit.Must(t, json.Unmarshal(line.Input, &got))
		for _, text := range []string{got.Command, got.Argv[0]} {
			withoutTokens := strings.ReplaceAll(text, "alk_abcdefghijklmnopqrstuvwxyz", "")
			switch {
			case !strings.HasPrefix(text, "first ") || !strings.HasSuffix(text, "; rm -rf x") || !strings.Contains(text, " bytes cut]"):
				t.Fatalf("got %q", text)
			case len(text) > 4096 || strings.ContainsRune(text, utf8.RuneError) || strings.ContainsAny(withoutTokens, "_z"):
				t.Fatalf("it is too long, or a character or a token was split: %q", text)
			}
		}
	}
}
