// Package fault gives the failures that all bridges share their codes, so that
// "retryable" means the same everywhere: the foreign side never got the call.
package fault

import (
	"context"
	"errors"

	"github.com/alknet-go/alknet/callproto"
)

// Codes beyond the protocol's own.
const (
	CodeBadReply    callproto.Code = "BAD_REPLY"    // the peer broke its own protocol
	CodeRemoteError callproto.Code = "REMOTE_ERROR" // the foreign application reported a failure
)

// NotSent is a failure from before the peer got the call, so a retry is safe.
func NotSent(code callproto.Code, format string, args ...any) *callproto.Error {
	err := callproto.Errorf(code, format, args...)
	err.Retryable = true
	return err
}

// Input is a caller's value that cannot be sent.
func Input(cause error) *callproto.Error {
	return callproto.Errorf(callproto.CodeInvalidInput, "%w", cause)
}

// BadReply is an answer that could not be understood.
func BadReply(peer string, cause error) *callproto.Error {
	return callproto.Errorf(CodeBadReply, "%s sent something that the bridge cannot read: %w", peer, cause)
}

// Remote is the foreign application's own failure, with its JSON as details.
func Remote(details []byte, format string, args ...any) *callproto.Error {
	err := callproto.Errorf(CodeRemoteError, format, args...)
	err.Details = details
	return err
}

// Unanswered is the end of ctx while a call that may have run waits for peer.
func Unanswered(ctx context.Context, peer string) *callproto.Error {
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return callproto.Errorf(callproto.CodeTimeout, "%s did not answer in time: %w", peer, ctx.Err())
	}
	return callproto.AsError(ctx.Err())
}
