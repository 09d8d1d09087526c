package wire

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/alknet-go/alknet/internal/jsonscan"
)

// Dialect is how a peer lays out the payloads of the five events.
type Dialect uint32

// Flat is the plain dialect with the name beside the type and the input as the payload.
const (
	Alknet Dialect = iota
	Plain
	Flat
	Operations
)

// Mode is how a caller will consume the answers.
type Mode uint8

// ModeUnknown is a caller that did not say.
const (
	ModeUnknown Mode = iota
	ModeCall
	ModeSubscribe
)

const largestWindow = 1 << 30

// MaxID bounds a request's id, which is kept for as long as the call runs.
const MaxID = 256

// Request is call.requested in any dialect. Its slices hold raw JSON.
type Request struct {
	ID, Name, Input []byte
	// Caller is whatever the sender claims. Only a worker may believe it, of its head.
	Caller      []byte
	TraceParent []byte
	// ParentID is the caller's own id for the request that caused this one. It is only passed on.
	ParentID []byte
	Mode     Mode
	// Timeout and IdleTimeout are zero for none. A negative Timeout has run out.
	Timeout, IdleTimeout time.Duration
	// Window is the room for answers, and InputWindow the room that the caller takes
	// for streamed input. Each is zero where no credit is used.
	Window, InputWindow int
	// Bulk asks for a stream of the call's own, where the transport has streams.
	Bulk bool
}

// Fault is the payload of call.error. Details is raw JSON.
type Fault struct {
	Code, Message string
	Retryable     bool
	Details       []byte
}

// UnknownOutcome is the details of a failure after which a mutation may have run.
const UnknownOutcome = `{"outcome":"unknown"}`

func (f *Fault) Error() string { return f.Code + ": " + f.Message }

// FaultOf returns the wire form of a *callproto.Error, which makes it in its As method.
func FaultOf(err error) *Fault {
	fault, _ := errors.AsType[*Fault](err)
	return fault
}

var (
	null = []byte("null")
	// NoID is the id of what belongs to no call.
	NoID = []byte(`""`)
)

// Dialect tells the dialect from a call.requested. A name beside the type comes
// first, since the payload is then an input that may hold any key.
func (f *Frame) Dialect() Dialect {
	switch {
	case f.name != nil:
		return Flat
	case f.inner.requestID != nil:
		return Operations
	case f.inner.operationID != nil:
		return Alknet
	}
	return Plain
}

// CallID returns the id of the call that f belongs to, as raw JSON in one
// spelling, or NoID.
func (f *Frame) CallID(d Dialect) []byte {
	id := f.ID
	if d == Operations && f.inner.requestID != nil {
		id = f.inner.requestID
	}
	switch {
	case len(id) == 0 || len(id) > MaxID+len(NoID):
		return NoID
	case id[0] == '-' || id[0]-'0' <= 9:
		return id
	case id[0] != '"':
		return NoID
	case f.Flaw != "" || bytes.IndexByte(id, '\\') >= 0:
		return jsonscan.AppendQuoted(nil, jsonscan.Unquote(id))
	}
	return id
}

// Request decodes a call.requested into r. r.ID is set even when it fails.
func (f *Frame) Request(d Dialect, r *Request) error {
	p := &f.inner
	*r = Request{ID: f.CallID(d), Name: p.operationID, Input: p.input, Caller: p.identity}
	nameField := "payload.operationId"
	switch {
	case (d == Plain || d == Flat) && f.name != nil:
		r.Name, r.Input, r.Caller, nameField = f.name, f.Payload, f.identity, "name"
		p = &noOptions
	case d == Plain || d == Flat:
		r.Name, r.Input, nameField = p.name, p.payload, "payload.name"
	case d == Alknet:
		r.Caller = p.forwardedFor
	}
	switch {
	case bytes.Equal(r.ID, NoID):
		return fmt.Errorf("id must be a string of 1 to %d bytes", MaxID)
	case f.Flaw != "":
		return errors.New("the request " + f.Flaw)
	case !jsonscan.IsString(r.Name):
		return fmt.Errorf("%s must be a string that names the operation (a connection keeps the dialect of its first request)", nameField)
	case r.Input == nil:
		r.Input = null
	}
	err := p.options(r)
	if d == Operations && r.Mode == ModeUnknown && r.IdleTimeout > 0 {
		r.Mode = ModeSubscribe // that package sets an idle timeout only when it subscribes
	}
	return err
}

var noOptions payloadFields

func (p *payloadFields) options(r *Request) error {
	switch string(p.mode) {
	case `"call"`:
		r.Mode = ModeCall
	case `"subscribe"`:
		r.Mode = ModeSubscribe
	case "", "null":
	default:
		return errors.New(`mode must be "call" or "subscribe"`)
	}
	var err error
	read := func(name string, raw []byte) int64 {
		n, ok := count(raw)
		if !ok {
			err = fmt.Errorf("%s must be a number that is not negative", name)
		}
		return n
	}
	r.Timeout = milliseconds(read("timeout_ms", p.timeout))
	r.IdleTimeout = milliseconds(read("idleTimeout", p.idleTimeout))
	r.Window = int(min(read("window", p.window), largestWindow))
	r.InputWindow = int(min(read("input_window", p.inputWindow), largestWindow))
	if deadline := read("deadline", p.deadline); deadline > 0 {
		left := milliseconds(deadline - time.Now().UnixMilli())
		if left <= 0 {
			left = -1
		}
		if r.Timeout == 0 || left < r.Timeout {
			r.Timeout = left
		}
	}
	if jsonscan.IsString(p.parentID) && len(p.parentID) <= MaxID+len(NoID) {
		r.ParentID = p.parentID
	}
	r.Bulk = string(p.bulk) == "true"
	if jsonscan.IsString(p.traceParent) && ValidTraceParent(p.traceParent[1:len(p.traceParent)-1]) {
		r.TraceParent = p.traceParent
	}
	return err
}

// milliseconds caps at ten years, so that adding the time of day cannot overflow.
func milliseconds(n int64) time.Duration {
	const tenYears = 10 * 365 * 24 * 3600 * 1000
	return time.Duration(max(min(n, tenYears), -1)) * time.Millisecond
}

// count reads a non-negative number, rounding up. An absent one is zero.
func count(raw []byte) (int64, bool) {
	const largest = 1 << 53
	var n int64
	for _, c := range raw {
		if c-'0' > 9 || n > largest/10 {
			if string(raw) == "null" {
				return 0, true
			}
			exact, err := strconv.ParseFloat(string(raw), 64)
			return int64(min(max(exact, 0)+0.999, largest)), err == nil && exact >= 0
		}
		n = n*10 + int64(c-'0')
	}
	return n, true
}

// Output decodes a call.responded. meta is set in the operations dialect only.
func (f *Frame) Output(d Dialect) (output, meta []byte) {
	output = f.inner.output
	switch d {
	case Plain, Flat:
		output = f.Payload
	case Operations:
		var data []byte
		for name, value := range jsonscan.Members(output) {
			switch string(name) {
			case "data":
				data = value
			case "meta":
				meta = value
			}
		}
		if data != nil || meta != nil {
			output = data
		}
	case Alknet:
	}
	if output == nil {
		output = null
	}
	return output, meta
}

// Fault decodes a call.error, making the best of a malformed one. The result
// shares nothing with the frame.
func (f *Frame) Fault(d Dialect) *Fault {
	fault := &Fault{Code: "INTERNAL", Message: "the peer sent an error without a message"}
	if f.Flaw != "" {
		fault.Message = "the peer's error " + f.Flaw
		return fault
	}
	for name, value := range jsonscan.Members(f.Payload) {
		switch text := jsonscan.Unquote(value); {
		case string(name) == "code" && len(text) > 0:
			fault.Code = string(text)
		case string(name) == "message" && text != nil:
			fault.Message = string(text)
		case string(name) == "retryable":
			fault.Retryable = string(value) == "true"
		case string(name) == "details" && string(value) != "null":
			fault.Details = bytes.Clone(value)
		}
	}
	if ours, ok := fromOperationsCode[fault.Code]; ok && d == Operations {
		fault.Code = ours
		if ours == "INTERNAL" && strings.HasPrefix(fault.Message, "Validation failed") {
			fault.Code = "INVALID_INPUT" // that package's registry gives refused input no code of its own
		}
	}
	return fault
}

// CreditNote decodes a call.credit or a call.input_credit.
func (f *Frame) CreditNote() CreditNote {
	returned, _ := count(jsonscan.Member(f.Payload, "bytes"))
	window, _ := count(f.inner.window)
	return CreditNote{Bytes: int(min(returned, largestWindow)), Window: int(min(window, largestWindow))}
}

// EndsInput reports whether a call.completed is marked as a caller's.
func (f *Frame) EndsInput() bool { return string(f.inner.input) == "true" }

// AbortCode returns why a call.aborted was sent, or "" if it does not say.
func (f *Frame) AbortCode() string {
	const longest = 64
	code := jsonscan.Unquote(jsonscan.Member(f.Payload, "code"))
	return string(code[:min(len(code), longest)])
}

// Repeatable decodes a call.pending.
func (f *Frame) Repeatable() bool { return string(jsonscan.Member(f.Payload, "repeatable")) == "true" }

var toOperationsCode = map[string]string{
	"UNAUTHENTICATED": "ACCESS_DENIED",
	"FORBIDDEN":       "ACCESS_DENIED",
	"NOT_FOUND":       "OPERATION_NOT_FOUND",
	"INVALID_INPUT":   "VALIDATION_ERROR",
	"INTERNAL":        "EXECUTION_ERROR",
}

var fromOperationsCode = map[string]string{
	"ACCESS_DENIED":       "FORBIDDEN",
	"OPERATION_NOT_FOUND": "NOT_FOUND",
	"VALIDATION_ERROR":    "INVALID_INPUT",
	"EXECUTION_ERROR":     "INTERNAL",
}
