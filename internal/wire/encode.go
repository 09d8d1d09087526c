package wire

import (
	"strconv"
	"time"

	"github.com/alknet-go/alknet/internal/jsonscan"
)

// Encoded is an envelope in three pieces, so that an input or output is copied
// once, straight into the queue. The encoders build Head in a buffer that the
// caller lends, usually from its stack.
type Encoded struct {
	Head, Body []byte
	Tail       string
}

// Scratch is room for the Head of an ordinary envelope.
type Scratch [320]byte

// Size is the length of the frame's body. It takes a pointer because Go would copy
// all of e at each use.
func (e *Encoded) Size() int { return len(e.Head) + len(e.Body) + len(e.Tail) }

// Joined returns a copy in one piece that shares nothing with e.
func (e Encoded) Joined() []byte {
	whole := make([]byte, 0, e.Size())
	return append(append(append(whole, e.Head...), e.Body...), e.Tail...)
}

func begin(buf []byte, envelopeType string, id []byte) []byte {
	buf = append(append(buf[:0], `{"type":"`...), envelopeType...)
	return append(append(buf, `","id":`...), id...)
}

// open writes up to the inside of the payload, ready for one more member.
func (d Dialect) open(buf []byte, envelopeType string, id []byte) []byte {
	if d == Operations {
		buf = append(begin(buf, envelopeType, NoID), `,"payload":{"requestId":`...)
		return append(append(buf, id...), ',')
	}
	return append(begin(buf, envelopeType, id), `,"payload":{`...)
}

func member(buf []byte, name string, value []byte) []byte {
	if value == nil {
		return buf
	}
	return append(append(append(buf, name...), value...), ',')
}

func numberMember(buf []byte, name string, n int64) []byte {
	if n <= 0 {
		return buf
	}
	return append(strconv.AppendInt(append(buf, name...), n, 10), ',')
}

// Request encodes call.requested.
func (d Dialect) Request(buf []byte, r *Request) Encoded {
	if d == Flat {
		buf = member(append(begin(buf, "call.requested", r.ID), ','), `"name":`, r.Name)
		buf = member(buf, `"identity":`, r.Caller)
		return Encoded{append(buf, `"payload":`...), r.Input, "}"}
	}
	name, caller, input := `"operationId":`, `"identity":`, `"input":`
	switch d {
	case Plain:
		name, input = `"name":`, `"payload":`
	case Alknet:
		caller = `"forwarded_for":`
	case Flat, Operations:
	}
	buf = member(d.open(buf, "call.requested", r.ID), name, r.Name)
	buf = member(buf, caller, r.Caller)
	switch r.Mode {
	case ModeCall:
		buf = append(buf, `"mode":"call",`...)
	case ModeSubscribe:
		buf = append(buf, `"mode":"subscribe",`...)
	case ModeUnknown:
	}
	timeout := int64((r.Timeout + time.Millisecond - 1) / time.Millisecond)
	if d == Operations && timeout > 0 {
		buf = numberMember(buf, `"deadline":`, time.Now().UnixMilli()+timeout)
	} else {
		buf = numberMember(buf, `"timeout_ms":`, timeout)
	}
	buf = numberMember(buf, `"window":`, int64(r.Window))
	buf = numberMember(buf, `"input_window":`, int64(r.InputWindow))
	buf = member(buf, `"traceparent":`, r.TraceParent)
	buf = member(buf, `"parentRequestId":`, r.ParentID)
	if r.Bulk {
		buf = append(buf, `"bulk":true,`...)
	}
	return Encoded{append(buf, input...), r.Input, "}}"}
}

// Response encodes call.responded. The operations dialect also needs meta, or
// else the operation's name to make one from; both are raw JSON.
func (d Dialect) Response(buf, id, output, meta, name []byte) Encoded {
	switch d {
	case Plain, Flat:
		return Encoded{append(begin(buf, "call.responded", id), `,"payload":`...), output, "}"}
	case Alknet:
		return Encoded{append(d.open(buf, "call.responded", id), `"output":`...), output, "}}"}
	case Operations:
	}
	buf = append(d.open(buf, "call.responded", id), `"output":{"meta":`...)
	if meta != nil {
		buf = append(buf, meta...)
	} else {
		buf = member(append(buf, `{"source":"local",`...), `"operationId":`, name)
		buf = append(strconv.AppendInt(append(buf, `"timestamp":`...), time.Now().UnixMilli(), 10), '}')
	}
	return Encoded{append(buf, `,"data":`...), output, "}}}"}
}

// Completed encodes call.completed.
func (d Dialect) Completed(buf, id []byte) Encoded { return closed(d.open(buf, "call.completed", id)) }

// InputEnd encodes the call.completed with which a caller ends its streamed input.
// It is marked, since on a trunk each side's ids look just like the other's.
func (d Dialect) InputEnd(buf, id []byte) Encoded {
	return closed(append(d.open(buf, "call.completed", id), `"input":true`...))
}

// Aborted encodes call.aborted. code, which may be empty, says why.
func (d Dialect) Aborted(buf, id []byte, code string) Encoded {
	buf = d.open(buf, "call.aborted", id)
	if code != "" {
		buf = append(append(buf, `"code":`...), jsonscan.AppendQuoted(nil, code)...)
	}
	return closed(buf)
}

// Credit encodes call.credit, which is for a call's answers.
func (d Dialect) Credit(buf, id []byte, note CreditNote) Encoded {
	return note.encode(d.open(buf, "call.credit", id))
}

// InputCredit encodes call.input_credit, which is for its streamed input.
func (d Dialect) InputCredit(buf, id []byte, note CreditNote) Encoded {
	return note.encode(d.open(buf, "call.input_credit", id))
}

func (note CreditNote) encode(buf []byte) Encoded {
	return closed(numberMember(numberMember(buf, `"bytes":`, int64(note.Bytes)), `"window":`, int64(note.Window)))
}

// Inquired encodes call.inquired.
func (d Dialect) Inquired(buf, id []byte) Encoded { return closed(d.open(buf, "call.inquired", id)) }

// Pending encodes call.pending, which answers an inquiry about a call that still runs.
func (d Dialect) Pending(buf, id []byte, repeatable bool) Encoded {
	return closed(strconv.AppendBool(append(d.open(buf, "call.pending", id), `"repeatable":`...), repeatable))
}

func closed(buf []byte) Encoded {
	if last := len(buf) - 1; buf[last] == ',' {
		buf = buf[:last]
	}
	return Encoded{Head: buf, Tail: "}}"}
}

// Failure encodes call.error. One that would exceed maxFrame loses its details
// and most of its message, so that it can always be sent.
func (d Dialect) Failure(id []byte, f *Fault, maxFrame int) Encoded {
	const longestCode = 20 // of the protocol's own, which are kept whole
	encoded := d.failure(id, f)
	for keep := 200; encoded.Size() > maxFrame && keep > longestCode; keep /= 2 { // an escape takes up to six bytes
		encoded = d.failure(id, &Fault{Code: f.Code[:min(len(f.Code), keep)], Message: f.Message[:min(len(f.Message), keep)], Retryable: f.Retryable})
	}
	return encoded
}

func (d Dialect) failure(id []byte, f *Fault) Encoded {
	code := f.Code
	if theirs, ok := toOperationsCode[code]; ok && d == Operations {
		code = theirs
	}
	buf := jsonscan.AppendQuoted(append(d.open(nil, "call.error", id), `"code":`...), code)
	buf = jsonscan.AppendQuoted(append(buf, `,"message":`...), f.Message)
	buf = strconv.AppendBool(append(buf, `,"retryable":`...), f.Retryable)
	if len(f.Details) > 0 {
		buf = append(append(buf, `,"details":`...), f.Details...)
	}
	return Encoded{Head: buf, Tail: "}}"}
}

// Signal encodes an envelope with an empty payload, such as __drain.
func Signal(envelopeType string, id []byte) Encoded { return signal(envelopeType, id, noPayload) }

const noPayload = "{}"

func signal(envelopeType string, id []byte, payload string) Encoded {
	return Encoded{Head: append(append(begin(nil, envelopeType, id), `,"payload":`...), payload...), Tail: "}"}
}
