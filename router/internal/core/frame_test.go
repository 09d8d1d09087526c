package core_test

import (
	"encoding/json"
	"strings"
	"testing"
)

// frame is what a raw peer makes of an envelope, in its dialect.
type frame struct {
	t        testing.TB
	text     string
	kind, id string
	payload  map[string]json.RawMessage

	name, input, caller string // of a request
	output              string
}

func members(raw []byte) (found map[string]json.RawMessage) {
	_ = json.Unmarshal(raw, &found)
	return found
}

func unquoted(raw []byte) (text string) {
	_ = json.Unmarshal(raw, &text)
	return text
}

func (p *raw) next() *frame {
	p.t.Helper()
	text, err := p.read()
	top := members([]byte(text))
	if err != nil || top == nil {
		p.t.Fatalf("got %.300q, %v, want an envelope", text, err)
	}
	inner := members(top["payload"])
	f := &frame{t: p.t, text: text, kind: unquoted(top["type"]), id: unquoted(top["id"]), payload: inner}
	f.name, f.input, f.caller = unquoted(inner["operationId"]), string(inner["input"]), string(inner["identity"])
	switch p.dialect {
	case flat:
		f.name, f.input, f.caller, f.output = unquoted(top["name"]), string(top["payload"]), string(top["identity"]), string(top["payload"])
	case plain:
		f.name, f.input, f.output = unquoted(inner["name"]), string(inner["payload"]), string(top["payload"])
	case alknet:
		f.caller, f.output = string(inner["forwarded_for"]), string(inner["output"])
	case operations:
		if f.id != "" {
			p.t.Fatalf("got %s, want an empty id", text)
		}
		f.id, f.output = unquoted(inner["requestId"]), string(members(inner["output"])["data"])
	}
	return f
}

func (f *frame) want(kind string) *frame {
	f.t.Helper()
	if f.kind != kind {
		f.t.Fatalf("got %.300s, want %s", f.text, kind)
	}
	return f
}

func (f *frame) wantID(id string) *frame {
	f.t.Helper()
	if f.id != id {
		f.t.Fatalf("got %.300s, want the id %q", f.text, id)
	}
	return f
}

// wantOutput compares byte for byte. An empty output accepts any.
func (f *frame) wantOutput(output string) *frame {
	f.t.Helper()
	if f.want("call.responded"); output != "" && f.output != output {
		f.t.Fatalf("got %.300s, want the output %.300s", f.text, output)
	}
	return f
}

func (f *frame) wantRequest(name, input string) *frame {
	f.t.Helper()
	if f.want("call.requested"); f.name != name || f.input != input {
		f.t.Fatalf("got %.300s, want %s with %.300s", f.text, name, input)
	}
	return f
}

func (f *frame) wantError(code string, mentions ...string) *frame {
	f.t.Helper()
	if f.want("call.error"); unquoted(f.payload["code"]) != code {
		f.t.Fatalf("got %.300s, want %s", f.text, code)
	}
	for _, mention := range mentions {
		if !strings.Contains(unquoted(f.payload["message"]), mention) {
			f.t.Fatalf("got %.500s, want a message with %q", f.text, mention)
		}
	}
	return f
}

func (f *frame) wantMember(name, value string) *frame {
	f.t.Helper()
	if string(f.payload[name]) != value {
		f.t.Fatalf("got %.300s, want %s to be %s", f.text, name, value)
	}
	return f
}

// names lists the operations or nodes in an answer from discovery.
func (f *frame) names() string {
	f.t.Helper()
	var list struct{ Operations, Nodes []struct{ Name string } }
	if err := json.Unmarshal([]byte(f.wantOutput("").output), &list); err != nil {
		f.t.Fatal(err)
	}
	var names []string
	for _, entry := range append(list.Operations, list.Nodes...) {
		names = append(names, entry.Name)
	}
	return strings.Join(names, " ")
}
