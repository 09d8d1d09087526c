// Package callproto is the alknet call protocol: frames, paths, errors, limits,
// and a [Peer] that calls and serves over one connection.
//
// Most programs want the client package, which adds dialling, credentials and
// reconnecting, and need only [Error] from here.
package callproto

import (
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
	body, err := wire.ReadFrame(r, limits.MaxFrame)
	if long, ok := errors.AsType[*wire.TooLongError](err); ok {
		return EventEnvelope{}, tooLarge("frame", int(long.Size), limits.MaxFrame)
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return EventEnvelope{}, io.ErrUnexpectedEOF
	}
	if err != nil {
		return EventEnvelope{}, err
	}
	parser := wire.Parser{MaxDepth: limits.MaxDepth}
	frame, err := parser.Parse(body)
	if err != nil {
		return EventEnvelope{}, Errorf(CodeInvalidInput, "%w", err)
	}
	if frame.Type == nil {
		return EventEnvelope{}, Errorf(CodeInvalidInput, "the frame is binary, and not an envelope: do not announce that feature")
	}
	if frame.Flaw != "" {
		return EventEnvelope{}, Errorf(CodeInvalidInput, "the frame %s", frame.Flaw)
	}
	return EventEnvelope{Type: string(frame.Type), ID: string(jsonscan.Unquote(frame.ID)), Payload: frame.Payload}, nil
}

func tooLarge(what string, size, limit int) *Error {
	return Errorf(CodeTooLarge, "the %s takes %d bytes, and a frame holds at most %d: send the data in several pieces", what, size, limit)
}
