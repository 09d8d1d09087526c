package callproto_test

import (
	"errors"
	"io"
	"io/fs"
	"testing"

	"github.com/alknet-go/alknet/callproto"
)

func TestErrorfKeepsEveryCause(t *testing.T) {
	opening := &fs.PathError{Op: "open", Path: "a", Err: fs.ErrNotExist}
	both := callproto.Errorf(callproto.CodeInternal, "%w, then %w", opening, io.ErrClosedPipe)
	found, _ := errors.AsType[*fs.PathError](both)
	if found != opening || !errors.Is(both, fs.ErrNotExist) || !errors.Is(both, io.ErrClosedPipe) || errors.Is(both, io.EOF) {
		t.Errorf("%v has the causes %v", both, both.Unwrap())
	}
	if joined := callproto.AsError(errors.Join(io.EOF, fs.ErrExist)); !errors.Is(joined, io.EOF) || !errors.Is(joined, fs.ErrExist) {
		t.Errorf("%v has the causes %v", joined, joined.Unwrap())
	}
	if cause := callproto.Errorf(callproto.CodeInternal, "%w", opening).Unwrap(); cause != error(opening) { //nolint:errorlint // the very value
		t.Errorf("a single cause became %#v", cause)
	}
}
