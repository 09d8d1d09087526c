// Package callproto is the alknet call protocol: frames, paths, errors, limits,
// and a [Peer] that calls and serves over one connection.
//
// Most programs want the client package, which adds dialling, credentials and
// reconnecting, and need only [Error] from here.
package callproto

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"

	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
)

// The five events of a call.
const (
	EventRequested = "call.requested"
	EventResponded = "call.responded"
	EventCompleted = "call.completed"
	EventAborted   = "call.aborted"
	EventError     = "call.error"
)

// EventEnvelope is every message on the wire.
type EventEnvelope struct {
	Type string `json:"type"`
	// ID is a call's id, or an event's topic.
	ID      string          `json:"id"`
	Payload json.RawMessage `json:"payload"`
}

// Dialect is a layout of the five events' payloads. A head speaks them all.
type Dialect int

const (
	// DialectAlknet is that of the Rust implementation and of this one.
	DialectAlknet Dialect = Dialect(wire.Alknet)
	// DialectPlain is that of the specification's examples.
	DialectPlain Dialect = Dialect(wire.Plain)
	// DialectOperations is that of @alkdev/operations.
	DialectOperations Dialect = Dialect(wire.Operations)
)

// WriteFrame writes one length-prefixed envelope, within the default limits.
func WriteFrame(w io.Writer, envelope EventEnvelope) error {
	limits := Limits{}.WithDefaults()
	payload, err := wire.Marshal(envelope.Payload, limits.MaxDepth)
	if err != nil {
		return Errorf(CodeInvalidInput, "cannot send the payload: %w", err)
	}
	frame := jsonscan.AppendQuoted([]byte(`....{"type":`), envelope.Type)
	frame = jsonscan.AppendQuoted(append(frame, `,"id":`...), envelope.ID)
	frame = append(append(append(frame, `,"payload":`...), payload...), '}')
	size := len(frame) - 4
	if size > limits.MaxFrame {
		return tooLarge("envelope", size, limits.MaxFrame)
	}
	binary.BigEndian.PutUint32(frame, uint32(size))
	_, err = w.Write(frame)
	return err
}

// ReadFrame reads one length-prefixed envelope, within the default limits. It
// returns io.EOF only between frames.
func ReadFrame(r io.Reader) (EventEnvelope, error) {
	limits := Limits{}.WithDefaults()
	var size uint32
	if err := binary.Read(r, binary.BigEndian, &size); err != nil {
		return EventEnvelope{}, err
	}
	if int64(size) > int64(limits.MaxFrame) {
		return EventEnvelope{}, tooLarge("frame", int(size), limits.MaxFrame)
	}
	var body bytes.Buffer
	if _, err := io.CopyN(&body, r, int64(size)); errors.Is(err, io.EOF) {
		return EventEnvelope{}, io.ErrUnexpectedEOF
	} else if err != nil {
		return EventEnvelope{}, err
	}
	parser := wire.Parser{MaxDepth: limits.MaxDepth}
	frame, err := parser.Parse(body.Bytes())
	if err != nil {
		return EventEnvelope{}, Errorf(CodeInvalidInput, "%w", err)
	}
	if frame.Flaw != "" {
		return EventEnvelope{}, Errorf(CodeInvalidInput, "the frame %s", frame.Flaw)
	}
	return EventEnvelope{Type: string(frame.Type), ID: string(jsonscan.Unquote(frame.ID)), Payload: frame.Payload}, nil
}

func tooLarge(what string, size, limit int) *Error {
	return Errorf(CodeTooLarge, "the %s takes %d bytes, and a frame holds at most %d: send the data in several pieces", what, size, limit)
}

func errorOf(f *wire.Fault) *Error {
	return &Error{Code: Code(f.Code), Message: f.Message, Retryable: f.Retryable, Details: f.Details}
}

// faultOf drops details that are not JSON, which would cost the connection.
func faultOf(err error, maxDepth int) *wire.Fault {
	e := AsError(err)
	fault := &wire.Fault{Code: string(e.Code), Message: e.Message, Retryable: e.Retryable}
	if len(e.Details) > 0 {
		fault.Details, _ = wire.Marshal(e.Details, maxDepth-1)
	}
	return fault
}

// cutOff is how a call that was sent ends for a reason on this side. It may have
// run, and only a head knows whether that matters.
func cutOff(reason *Error) *Error {
	failure := *reason
	failure.Message += "; the call's outcome is unknown"
	failure.Retryable, failure.Details = false, json.RawMessage(wire.UnknownOutcome)
	return &failure
}
