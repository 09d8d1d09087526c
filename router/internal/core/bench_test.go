package core_test

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"testing"

	"github.com/alknet-go/alknet/callproto"
)

// forwarder drives calls through a router with peers that allocate nothing, so
// that every allocation counted is the head's.
type forwarder struct {
	caller, worker *raw
	requests       []byte
	answers        []byte
	inFlight       int
}

func newForwarder(t testing.TB, inputSchema, input string, inFlight int) *forwarder {
	r := newRig(t, callproto.Limits{})
	f := &forwarder{caller: r.raw(admin, alknet), worker: r.raw(workerIdentity("dev1"), alknet), inFlight: inFlight}
	f.worker.register("dev1", `[{"name":"/t/echo","op_type":"query","input_schema":`+inputSchema+`}]`).wantOutput("")
	for n := range inFlight {
		f.requests = append(f.requests, framed(f.caller.requestText(fmt.Sprint("id-", n), "/dev1/t/echo", input))...)
	}
	f.caller.input, f.worker.input = bufio.NewReaderSize(f.caller.socket, 64<<10), bufio.NewReaderSize(f.worker.socket, 64<<10)
	return f
}

func nextBody(input *bufio.Reader) []byte {
	prefix, _ := input.Peek(4)
	whole, _ := input.Peek(4 + int(binary.BigEndian.Uint32(prefix)))
	_, _ = input.Discard(len(whole))
	return whole[4:]
}

func (f *forwarder) round(t testing.TB) {
	_, _ = f.caller.socket.Write(f.requests)
	f.answers = f.answers[:0]
	for range f.inFlight {
		request := nextBody(f.worker.input)
		id, _, _ := bytes.Cut(request[len(`{"type":"call.requested","id":`):], []byte(","))
		_, input, _ := bytes.Cut(request, []byte(`"input":`))
		start := len(f.answers)
		f.answers = append(append(f.answers, `....{"type":"call.responded","id":`...), id...)
		f.answers = append(append(f.answers, `,"payload":{"output":`...), input...)
		binary.BigEndian.PutUint32(f.answers[start:], uint32(len(f.answers)-start-4))
	}
	_, _ = f.worker.socket.Write(f.answers)
	for range f.inFlight {
		if answer := nextBody(f.caller.input); !bytes.HasPrefix(answer, []byte(`{"type":"call.responded"`)) {
			t.Fatalf("got %s", answer)
		}
	}
}

// A call and its id are all that the head allocates. The race detector adds some
// of its own, since it makes pools forget, so the count is rounded down.
func TestAForwardedCallTakesTwoAllocations(t *testing.T) {
	const inFlight = 64
	f := newForwarder(t, `{"type":"object","required":["path"]}`, `{"path":"a"}`, inFlight)
	if perCall := int(testing.AllocsPerRun(50, func() { f.round(t) }) / inFlight); perCall > 2 {
		t.Fatalf("a call takes %d allocations", perCall)
	}
}

// BenchmarkForward reports the cost of one forwarded call, sockets included.
func BenchmarkForward(b *testing.B) {
	const fiveFields = `{"type":"object","required":["path","offset","length","encoding","follow"],"additionalProperties":false,"properties":{
		"path":{"type":"string","minLength":1},"offset":{"type":"integer","minimum":0},"length":{"type":"integer"},
		"encoding":{"enum":["utf8","base64"]},"follow":{"type":"boolean"}}}`
	input := `{"path":` + text(58) + `,"offset":1024,"length":4096,"encoding":"utf8","follow":true}`
	for _, c := range []struct {
		name, schema string
		inFlight     int
	}{{"one in flight", "{}", 1}, {"64 in flight", "{}", 64}, {"64 in flight with a schema", fiveFields, 64}} {
		b.Run(c.name, func(b *testing.B) {
			f := newForwarder(b, c.schema, input, c.inFlight)
			b.ReportAllocs()
			b.ResetTimer()
			for calls := 0; calls < b.N; calls += c.inFlight {
				f.round(b)
			}
			b.StopTimer()
		})
	}
}
