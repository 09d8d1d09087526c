package core

import (
	"encoding/json"
	"net/http"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/schema"
)

// CodeWrongMethod is the code of a request with an HTTP method that its path does not take.
const CodeWrongMethod callproto.Code = "METHOD_NOT_ALLOWED"

var statuses = map[callproto.Code]int{
	callproto.CodeInvalidInput:    http.StatusBadRequest,
	callproto.CodeUnauthenticated: http.StatusUnauthorized,
	callproto.CodeForbidden:       http.StatusForbidden,
	callproto.CodeNotFound:        http.StatusNotFound,
	CodeWrongMethod:               http.StatusMethodNotAllowed,
	callproto.CodeConflict:        http.StatusConflict,
	callproto.CodeTooLarge:        http.StatusRequestEntityTooLarge,
	callproto.CodeOverloaded:      http.StatusTooManyRequests,
	callproto.CodeSlowConsumer:    http.StatusTooManyRequests,
	callproto.CodeInternal:        http.StatusInternalServerError,
	callproto.CodeAborted:         http.StatusBadGateway,
	callproto.CodeUnavailable:     http.StatusServiceUnavailable,
	callproto.CodeTimeout:         http.StatusGatewayTimeout,
}

// WriteError answers with the error object. A handler's own code gets status 422.
func WriteError(w http.ResponseWriter, err error) {
	failure := callproto.AsError(err)
	status, known := statuses[failure.Code]
	if !known {
		status = http.StatusUnprocessableEntity
	}
	if status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", `Bearer realm="alknet"`)
	}
	if failure.Retryable {
		w.Header().Set("Retry-After", "1")
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(ErrorJSON(failure), '\n')) // nobody is left to tell
}

// ErrorJSON returns the error object, on one line.
func ErrorJSON(err error) []byte {
	failure := *callproto.AsError(err)
	if !json.Valid(failure.Details) {
		failure.Details = nil
	}
	text, _ := schema.Marshal(failure) // strings and valid JSON always encode
	return text
}

// Overloaded returns a retryable refusal at one of a gateway's limits.
func Overloaded(message string) error {
	return &callproto.Error{Code: callproto.CodeOverloaded, Message: message, Retryable: true}
}
