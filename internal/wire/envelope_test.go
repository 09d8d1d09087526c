package wire

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/alknet-go/alknet/internal/jsonscan"
)

var envelopeSeeds = []string{
	`{"type":"call.requested","id":"1","payload":{"operationId":"/a/b","input":{"n":9007199254740993},"mode":"call","timeout_ms":1.5,"window":1e30}}`,
	`{"type":"call.requested","id":"\u0031","payload":{"name":"/a/b","payload":[1],"identity":{"id":"x"},"deadline":1}}`,
	`{"payload":{"operationId":"input"},"name":"a.b","id":7,"type":"call.requested"}`,
	`{"type":"call.requested","id":"","payload":{"requestId":"r","operationId":"a.b","input":null,"idleTimeout":5}}`,
	`{"type":"call.responded","id":"","payload":{"requestId":"r","output":{"data":1,"meta":{}}}}`,
	` { "t\u0079pe" : "call.responded" , "id" : "1" , "payload" : { "\u006futput" : "x" } } `,
	`{"type":"call.error","id":"1","payload":{"code":"ACCESS_DENIED","message":"no\n","retryable":true,"details":[1]}}`,
	`{"type":"call.credit","id":"1","payload":{"bytes":-5}}`,
	`{"type":"call.input_credit","id":"1","payload":{"bytes":5,"window":1e40}}`,
	`{"type":"call.published","id":"1","payload":{"input":{"a":[]}}}`, "\x01\x02~1\x00\xff\"", "\x02\x01a", "\x01\x05a", "\x02\x01\"",
	`{"Type":"call.aborted"}`, `{"type":"a","type":"b"}`, `{"type":7}`, `{"type":"x","payload":`, `[]`, ``,
}

type object = map[string]json.RawMessage

// reference decodes an envelope the plain, slow way.
func reference(body []byte) (top, inner object, kind string, ok bool) {
	ok = json.Unmarshal(body, &top) == nil && json.Unmarshal(top["type"], &kind) == nil && kind != ""
	_ = json.Unmarshal(top["payload"], &inner)
	return top, inner, kind, ok
}

func FuzzParseAgainstAReferenceDecoder(f *testing.F) {
	for _, seed := range envelopeSeeds {
		f.Add([]byte(seed))
	}
	parser := Parser{MaxDepth: 10000}
	f.Fuzz(func(t *testing.T, body []byte) {
		if isBinary(body) {
			return
		}
		frame, err := parser.Parse(body)
		top, inner, kind, ok := reference(body)
		if accepted := err == nil && frame.Flaw == ""; accepted != (ok && jsontext.Value(body).IsValid()) {
			t.Fatalf("%q: accepted is %v (%v), and the reference disagrees", body, accepted, err)
		} else if !accepted {
			return
		}
		p := frame.inner
		for _, pair := range [][2][]byte{
			{frame.Type, []byte(kind)}, {frame.ID, top["id"]}, {frame.Payload, top["payload"]}, {frame.name, top["name"]},
			{p.requestID, inner["requestId"]}, {p.operationID, inner["operationId"]}, {p.name, inner["name"]},
			{p.input, inner["input"]}, {p.payload, inner["payload"]}, {p.output, inner["output"]},
			{p.mode, inner["mode"]}, {p.timeout, inner["timeout_ms"]}, {p.window, inner["window"]},
		} {
			if !bytes.Equal(pair[0], pair[1]) {
				t.Fatalf("%q: got the field %q, want %q", body, pair[0], pair[1])
			}
		}
	})
}

var usualSeeds = []string{
	`{"type":"call.responded","id":"~1","payload":{"output":{"a":[1,"\ud800"],"a":2}}}`,
	`{"type":"call.requested","id":7,"payload":{"operationId":"/a/b","forwarded_for":{"id":"x"},"mode":"call","timeout_ms":5,"input":[[[[1]]]]}}`,
	`{"type":"call.requested","id":"1","payload":{"operationId":"/a/b"}}`,
}

func FuzzTheUsualSpellingReadsAsAnyOther(f *testing.F) {
	for _, seed := range usualSeeds {
		var parser Parser
		if parser.begin([]byte(seed)); !parser.parseUsual([]byte(seed)) {
			f.Errorf("%s is not taken for usual", seed)
		}
		for cut := range len(seed) {
			f.Add([]byte(seed[:cut] + seed[cut+1:]))
			f.Add([]byte(seed[:cut] + "}}"))
		}
		f.Add([]byte(seed))
	}
	f.Add([]byte(`{"type":"call.requested","id":"1","input":1}}`))
	f.Add([]byte(`{"type":"call.responded","id":"1","payload":{"output":1,"output":2}}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		quick, general := Parser{MaxDepth: 3}, Parser{MaxDepth: 3}
		if quick.begin(body); quick.parseUsual(body) {
			if want, err := general.parseAny(body); err != nil || !reflect.DeepEqual(quick.frame, *want) {
				t.Fatalf("%q: got %+v, want %+v, %v", body, quick.frame, want, err)
			}
		}
	})
}

func BenchmarkParse(b *testing.B) {
	body := Alknet.Response(nil, []byte(`"~12345"`), []byte(`{"size":4096,"path":"`+strings.Repeat("x", 100)+`"}`), nil, nil).Joined()
	parser := Parser{MaxDepth: 256}
	for name, parse := range map[string]func([]byte) (*Frame, error){"usual": parser.Parse, "any": parser.parseAny} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				_, _ = parse(body)
			}
		})
	}
}

// fuzzDialect reads any frame in one dialect and writes it in each. What comes
// out must be strict JSON that reads back the same, or a peer could be harmed
// through the head.
func fuzzDialect(f *testing.F, from Dialect) {
	for _, seed := range envelopeSeeds {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		frame, err := (&Parser{MaxDepth: 256}).Parse(body)
		if err != nil {
			return
		}
		for _, to := range []Dialect{Alknet, Plain, Flat, Operations} {
			reread := func(e Encoded) *Frame {
				again, err := (&Parser{MaxDepth: 1000}).Parse(e.Joined())
				if err != nil || !jsontext.Value(e.Joined()).IsValid() {
					t.Fatalf("%q became %q", body, e.Joined())
				}
				return again
			}
			var request, again Request
			if frame.Request(from, &request) == nil {
				err := reread(to.Request(nil, &request)).Request(to, &again)
				if err != nil || !bytes.Equal(request.ID, again.ID) || !bytes.Equal(request.Name, again.Name) || !bytes.Equal(request.Input, again.Input) {
					t.Fatalf("%q: %+v became %+v, %v", body, request, again, err)
				}
			}
			id, fault := frame.CallID(from), frame.Fault(from)
			if again := reread(to.Failure(id, fault, 1<<30)).Fault(to); again.Message != fault.Message || !bytes.Equal(again.Details, fault.Details) {
				t.Fatalf("%q: %+v became %+v", body, fault, again)
			}
			if frame.Flaw == "" {
				output, meta := frame.Output(from)
				if again, _ := reread(to.Response(nil, id, output, meta, []byte(`"a.b"`))).Output(to); !bytes.Equal(output, again) {
					t.Fatalf("%q: the output %q became %q", body, output, again)
				}
			}
			if g := frame.CreditNote(); min(g.Bytes, g.Window) < 0 || reread(to.Credit(nil, id, g)).CreditNote() != g || reread(to.InputCredit(nil, id, g)).CreditNote() != g {
				t.Fatalf("%q: the credit %+v did not survive", body, g)
			}
			if item := frame.Input(from); frame.Flaw == "" {
				if again := reread(peerOf(to, 0).EncodeInput(nil, id, item)).Input(to); !bytes.Equal(item.JSON(), again.Data) {
					t.Fatalf("%q: the item %q became %q", body, item.JSON(), again.Data)
				}
			}
		}
	})
}

func peerOf(d Dialect, features Feature) *Conn {
	c := new(Conn)
	c.FixDialect(d)
	c.features.Store(uint32(features))
	return c
}

// Whichever form an id and the peer allow, bytes must come back as they went.
func FuzzBytesSurviveInEitherForm(f *testing.F) {
	f.Add("~1", []byte("\x00\xff"), true)
	f.Add(`"é`, []byte{}, true)
	f.Add(strings.Repeat("i", MaxID), []byte("{"), true)
	f.Add("a", []byte("abc"), false)
	f.Fuzz(func(t *testing.T, text string, data []byte, binary bool) {
		id, item := jsonscan.AppendQuoted(nil, text), Item{Data: data, Raw: true}
		if text == "" || len(id) > MaxID+2 || !utf8.ValidString(text) {
			return
		}
		peer := peerOf(Alknet, 0)
		if binary {
			peer = peerOf(Alknet, FeatureBinary)
		}
		for kind, encoded := range map[Kind]Encoded{Published: peer.EncodeInput(nil, id, item), Responded: peer.EncodeAnswer(nil, id, item, nil, nil)} {
			frame := parsed(t, string(encoded.Joined()))
			got := frame.Input(Alknet)
			if kind == Responded {
				got, _ = frame.Answer(Alknet)
			}
			if frame.Kind != kind || !bytes.Equal(frame.CallID(Alknet), id) || !bytes.Equal(got.JSON(), item.JSON()) || (got.Raw && !binary) {
				t.Fatalf("%q with the id %s became %q", data, id, encoded.Joined())
			}
		}
	})
}

func FuzzAlknetDialect(f *testing.F)     { fuzzDialect(f, Alknet) }
func FuzzPlainDialect(f *testing.F)      { fuzzDialect(f, Plain) }
func FuzzOperationsDialect(f *testing.F) { fuzzDialect(f, Operations) }
