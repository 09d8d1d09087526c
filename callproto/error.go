package callproto

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/alknet-go/alknet/internal/wire"
)

// Code says what kind of failure an [Error] is. A handler may use codes of its
// own, which reach the caller unchanged.
type Code string

// The protocol's own codes.
const (
	CodeUnauthenticated Code = "UNAUTHENTICATED" // no credential, or a bad one
	CodeForbidden       Code = "FORBIDDEN"       // the identity may not do this
	CodeNotFound        Code = "NOT_FOUND"       // the node has no such operation
	CodeInvalidInput    Code = "INVALID_INPUT"   // a bad name, input or frame
	CodeTooLarge        Code = "TOO_LARGE"       // a frame over [Limits.MaxFrame]
	CodeUnavailable     Code = "UNAVAILABLE"     // the node or head is not connected, or was lost
	CodeTimeout         Code = "TIMEOUT"         // no answer in time
	CodeAborted         Code = "ABORTED"         // given up by either side
	CodeOverloaded      Code = "OVERLOADED"      // refused at a limit, before it ran
	CodeSlowConsumer    Code = "SLOW_CONSUMER"   // the caller fell too far behind
	CodeConflict        Code = "CONFLICT"        // another identity serves that node
	CodeReplaced        Code = "REPLACED"        // a newer connection took the node over
	CodeInternal        Code = "INTERNAL"        // a handler failed or panicked
)

// CodeUntrustedHead is the failure of a dial whose head did not show the expected
// key or certificate. No credential was sent.
const CodeUntrustedHead Code = "UNTRUSTED_HEAD"

// Error is every failure of a call, and the payload of call.error.
type Error struct {
	Code    Code   `json:"code"`
	Message string `json:"message"`
	// Retryable says that sending the same call again is safe and may succeed.
	Retryable bool            `json:"retryable"`
	Details   json.RawMessage `json:"details,omitempty"`

	cause error // never sent
}

// Errorf returns an error that is not retryable. Each %w verb keeps its operand as
// a cause, for [errors.Is] on this side of the wire.
func Errorf(code Code, format string, args ...any) *Error {
	err := fmt.Errorf(format, args...)
	cause := errors.Unwrap(err)
	if several, ok := err.(interface{ Unwrap() []error }); ok {
		cause = errors.Join(several.Unwrap()...)
	}
	return &Error{Code: code, Message: err.Error(), cause: cause}
}

// WithField returns a copy of e whose details name the part of the input that is
// at fault, as a JSON Pointer such as "/terminal/rows". A form marks that field.
// It replaces any other details.
func (e *Error) WithField(pointer string) *Error {
	named := *e
	named.Details, _ = json.Marshal(map[string]string{"field": pointer})
	return &named
}

func (e *Error) Error() string { return string(e.Code) + ": " + e.Message }

// Unwrap returns the local cause, if any. Several are joined into one.
func (e *Error) Unwrap() error { return e.cause }

// AsError returns the *Error in err's chain, or else gives err a code: TIMEOUT
// and ABORTED for a context's errors, INTERNAL for the rest. nil stays nil.
func AsError(err error) *Error {
	if err == nil {
		return nil
	}
	if known, ok := errors.AsType[*Error](err); ok && known != nil {
		return known
	}
	if fault, ok := err.(*wire.Fault); ok { //nolint:errorlint // a wrapped one has gained a message of its own
		return errorOf(fault)
	}
	code := CodeInternal
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		code = CodeTimeout
	case errors.Is(err, context.Canceled):
		code = CodeAborted
	}
	return Errorf(code, "%w", err)
}

// CodeOf returns the code that [AsError] gives err, or "" for nil.
func CodeOf(err error) Code {
	if err == nil {
		return ""
	}
	return AsError(err).Code
}
