// Package retryable makes the errors after which a call may be sent again. Use it
// only where nothing has been done yet, or where doing it twice is harmless.
package retryable

import (
	"encoding/json"

	"github.com/alknet-go/alknet/callproto"
)

// Errorf is [callproto.Errorf] for an error that is retryable.
func Errorf(code callproto.Code, format string, args ...any) *callproto.Error {
	failure := callproto.Errorf(code, format, args...)
	failure.Retryable = true
	return failure
}

// Unavailable says that something cannot be reached or used just now.
func Unavailable(format string, args ...any) *callproto.Error {
	return Errorf(callproto.CodeUnavailable, format, args...)
}

// Overloaded is a refusal at a limit, which its details name.
func Overloaded(limit, format string, args ...any) *callproto.Error {
	refusal := Errorf(callproto.CodeOverloaded, format, args...)
	refusal.Details, _ = json.Marshal(map[string]string{"limit": limit}) // strings always encode
	return refusal
}
