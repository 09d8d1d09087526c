package sftpserve

import (
	"errors"
	"fmt"
	"io"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

const (
	statusOK          = 0
	statusEOF         = 1
	statusNoSuchFile  = 2
	statusDenied      = 3
	statusFailure     = 4
	statusUnsupported = 8

	// maxWarnings bounds what a session writes to a stderr that nobody may be reading.
	maxWarnings = 20
)

type unsupportedError string

func (e unsupportedError) Error() string { return string(e) }

func unsupported(format string, args ...any) error {
	return unsupportedError(fmt.Sprintf(format, args...))
}

// needsNewer is for what a node's operations cannot do. Behind an older head, a new
// worker offers only those of an older one.
func (s *session) needsNewer(what string) error {
	return unsupported("%s needs a newer worker on %s, without --read-only, or a newer head in front of it", what, s.node)
}

// status answers with an outcome. OpenSSH shows only the status's number, so a
// cause that it does not explain is also given as a warning.
func (s *session) status(err error) reply {
	code, plain := statusOf(err)
	message := "OK"
	if err != nil {
		message = fmt.Sprintf("%.1000s", callproto.AsError(err).Message)
	}
	if !plain && !s.warned[message] && len(s.warned) < maxWarnings {
		s.warned[message] = true
		s.warn(err)
	}
	return newReply(typeStatus).uint32(code).string(message).string("en")
}

// statusOf also reports whether this is an outcome that clients expect.
func statusOf(err error) (code uint32, plain bool) {
	switch _, lacking := errors.AsType[unsupportedError](err); {
	case err == nil:
		return statusOK, true
	case err == io.EOF: //nolint:errorlint // a lost connection may wrap an EOF
		return statusEOF, true
	case lacking:
		return statusUnsupported, false
	}
	switch callproto.CodeOf(err) {
	case api.CodeFileNotFound, api.CodeNotADirectory:
		return statusNoSuchFile, true
	case api.CodeAlreadyExists:
		return statusFailure, true
	case api.CodePermissionDenied:
		return statusDenied, true
	case api.CodeOutsideRoot, callproto.CodeForbidden, callproto.CodeUnauthenticated:
		return statusDenied, false
	}
	return statusFailure, false
}
