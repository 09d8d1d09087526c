package callproto

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/alknet-go/alknet/internal/wire"
)

// This file converts between an Error and its form on the wire, in both directions.

func faultOf(e *Error) *wire.Fault {
	return &wire.Fault{Code: string(e.Code), Message: e.Message, Retryable: e.Retryable, Details: e.Details}
}

func errorOf(f *wire.Fault) *Error {
	return &Error{Code: Code(f.Code), Message: f.Message, Retryable: f.Retryable, Details: f.Details}
}

// failure encodes call.error. It drops details that are not JSON, which would
// cost the connection.
func (p *Peer) failure(id []byte, err error) wire.Encoded {
	fault := faultOf(AsError(err))
	if len(fault.Details) > 0 {
		fault.Details, _ = wire.Marshal(json.RawMessage(fault.Details), p.limits.MaxDepth-1)
	}
	return p.dialect.Failure(id, fault, p.limits.MaxFrame)
}

// cutOff is how a call that was sent ends for a reason on this side. It may have
// run, and only a head knows whether that matters.
func cutOff(reason *Error) *Error {
	failure := *reason
	failure.Message += "; the call's outcome is unknown"
	failure.Retryable, failure.Details = false, json.RawMessage(wire.UnknownOutcome)
	return &failure
}

func retryable(code Code, format string, args ...any) *Error {
	failure := Errorf(code, format, args...)
	failure.Retryable = true
	return failure
}

// abortCause is what context.Cause tells a handler whose call was aborted with that code.
func abortCause(code Code) *Error {
	if code == "" {
		code = CodeAborted
	}
	return Errorf(code, "the call was ended by the other side: %w", context.Canceled)
}

// interrupted is the error of a wait that ctx has ended.
func interrupted(ctx context.Context) *Error {
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return Errorf(CodeTimeout, "the wait took too long: %w", ctx.Err())
	}
	return Errorf(CodeAborted, "the wait was given up: %w", ctx.Err())
}
