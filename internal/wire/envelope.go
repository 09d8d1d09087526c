// Package wire moves frames: it finds an envelope's fields without decoding its
// payload, speaks the three dialects, gathers writes, counts memory and credit,
// and watches liveness. Both the Peer and the head's router are built on it.
//
// A frame is a big-endian u32 length and that many bytes of JSON, or of a binary
// frame (item.go, pieces.go):
//
//	caller                                   server
//	call.requested ------------------------->
//	call.published ------------------------->                   once an item of streamed input
//	               <------------------------- call.input_credit only after an input window was taken
//	call.completed ------------------------->                   ends streamed input
//	               <------------------------- call.responded    once, or once an item
//	call.credit ---------------------------->                   only after a window was given
//	call.inquired -------------------------->                   before a deadline: is a retry safe?
//	               <------------------------- call.pending
//	               <------------------------- call.completed    ends a stream of answers
//	               <------------------------- call.error        instead of any further answer
//	call.aborted --------------------------->                   at any time; not answered
//
// docs/protocol.md has the payloads.
package wire

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/alknet-go/alknet/internal/jsonscan"
)

// Kind is what an envelope's type means to us.
type Kind uint8

// Ignored covers auth, and the call.* and __* types that we do not know.
const (
	Ignored Kind = iota
	Requested
	Responded
	Completed
	Aborted
	Failed
	Credit
	Published
	InputCredit
	Inquired
	Pending
	Ping
	Pong
	Drain
	Event
)

// KindOf classifies an envelope's type.
func KindOf(envelopeType []byte) Kind {
	switch string(envelopeType) {
	case "call.requested":
		return Requested
	case "call.responded":
		return Responded
	case "call.completed":
		return Completed
	case "call.aborted":
		return Aborted
	case "call.error":
		return Failed
	case "call.credit":
		return Credit
	case "call.published":
		return Published
	case "call.input_credit":
		return InputCredit
	case "call.inquired":
		return Inquired
	case "call.pending":
		return Pending
	case "__ping":
		return Ping
	case "__pong":
		return Pong
	case "__drain":
		return Drain
	case "auth":
		return Ignored
	}
	if bytes.HasPrefix(envelopeType, []byte("call.")) || bytes.HasPrefix(envelopeType, []byte("__")) {
		return Ignored
	}
	return Event
}

// Frame is a parsed envelope. Its slices point into the reader's buffer, and
// are good only until the handler returns.
type Frame struct {
	Kind Kind
	// Size is the body's length, which is what an item costs in credit.
	Size int
	// Type is decoded; ID and Payload are raw JSON, or nil when absent.
	Type, ID, Payload []byte
	// Flaw is set when the frame is JSON that must not be passed on.
	Flaw string

	name, identity []byte // beside type
	inner          payloadFields
	raw            []byte // the bytes of a binary frame; nil in any other
	lasting        []byte // all of a huge frame, whose memory is not used again
}

// Keep returns a part of the frame in memory that stays good after the handler has returned.
func (f *Frame) Keep(part []byte) []byte {
	if partOf(f.lasting, part) != nil {
		return part
	}
	return bytes.Clone(part)
}

// payloadFields holds every member that some dialect gives a meaning to.
type payloadFields struct {
	requestID, operationID, name, input, payload, output []byte
	mode, timeout, deadline, idleTimeout, window, bulk   []byte
	identity, forwardedFor, traceParent, parentID        []byte
	inputWindow                                          []byte
}

// slot returns where a member belongs, and how deep its value counts as being.
func (p *payloadFields) slot(name []byte) (field *[]byte, depth int) {
	switch string(name) {
	case "input":
		return &p.input, 0
	case "payload":
		return &p.payload, 0
	case "output":
		return &p.output, 0
	case "requestId":
		field = &p.requestID
	case "operationId":
		field = &p.operationID
	case "name":
		field = &p.name
	case "mode":
		field = &p.mode
	case "timeout_ms":
		field = &p.timeout
	case "deadline":
		field = &p.deadline
	case "idleTimeout":
		field = &p.idleTimeout
	case "window":
		field = &p.window
	case "input_window":
		field = &p.inputWindow
	case "bulk":
		field = &p.bulk
	case "identity":
		field = &p.identity
	case "forwarded_for":
		field = &p.forwardedFor
	case "traceparent":
		field = &p.traceParent
	case "parentRequestId":
		field = &p.parentID
	}
	return field, 1
}

// Parser parses one frame after another without allocating.
type Parser struct {
	MaxDepth int
	scanner  jsonscan.Scanner
	frame    Frame
	binaryID []byte // a binary frame's id, as JSON
}

// Parse makes the one pass over a frame's body. The next call reuses the Frame.
func (p *Parser) Parse(body []byte) (*Frame, error) {
	p.begin(body)
	switch {
	case isBinary(body):
		return p.parseBinary(body)
	case p.parseUsual(body):
		return &p.frame, nil
	}
	return p.parseAny(body)
}

func (p *Parser) begin(body []byte) {
	p.frame = Frame{Size: len(body)}
	p.scanner.Reset(body, p.MaxDepth)
}

func (p *Parser) parseAny(body []byte) (*Frame, error) {
	p.begin(body)
	f, s := &p.frame, &p.scanner
	start := jsonscan.SkipSpace(body, 0)
	if start == len(body) || body[start] != '{' {
		return nil, explain(body)
	}
	end := s.Object(start, func(name []byte, at int) int {
		switch string(name) {
		case "type":
			return p.capture(&f.Type, body, at, 0)
		case "id":
			return p.capture(&f.ID, body, at, 0)
		case "name":
			return p.capture(&f.name, body, at, 0)
		case "identity":
			return p.capture(&f.identity, body, at, 0)
		case "payload":
			return p.payload(body, at)
		}
		return s.Value(at, 0)
	})
	if end == jsonscan.Invalid || jsonscan.SkipSpace(body, end) != len(body) {
		return nil, explain(body)
	}
	f.Type = jsonscan.Unquote(f.Type)
	if len(f.Type) == 0 {
		return nil, errors.New(`the frame has no "type": send {"type","id","payload"} with a string for the type`)
	}
	f.Kind, f.Flaw = KindOf(f.Type), s.Flaw
	return f, nil
}

// forget drops the references to the last body, so that it can be collected.
func (p *Parser) forget() {
	p.frame = Frame{}
	p.scanner.Reset(nil, 0)
}

func (p *Parser) payload(body []byte, at int) int {
	if at >= len(body) || body[at] != '{' {
		return p.capture(&p.frame.Payload, body, at, 0)
	}
	end := p.scanner.Object(at, func(name []byte, at int) int {
		field, depth := p.frame.inner.slot(name)
		return p.capture(field, body, at, depth)
	})
	if end != jsonscan.Invalid {
		p.frame.Payload = body[at:end]
	}
	return end
}

func (p *Parser) capture(field *[]byte, body []byte, at, depth int) int {
	end := p.scanner.Value(at, depth)
	if end != jsonscan.Invalid && field != nil {
		*field = body[at:end]
	}
	return end
}

// explain lets the library say what is wrong, off the hot path.
func explain(body []byte) error {
	if len(body) == 0 {
		return errors.New("the frame is empty: its length must count the JSON that follows it")
	}
	if err := SyntaxError(body); err != nil {
		return fmt.Errorf("the frame is not JSON: %w", err)
	}
	return errors.New(`the frame is not a JSON object: send {"type","id","payload"}`)
}

// SyntaxError says where and why text is not JSON, or returns nil.
func SyntaxError(text []byte) error {
	var value jsontext.Value
	err := json.Unmarshal(text, &value, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return fmt.Errorf("%.200v at byte %d", syntax.Err, syntax.ByteOffset) //nolint:errorlint // cut short, since it quotes the peer
	}
	return err
}
