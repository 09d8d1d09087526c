package process

import (
	"io/fs"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// Root is exempt from the limit on processes, so a test cannot count on reaching it.
func TestAFailedForkIsNotBlamedOnTheProgram(t *testing.T) {
	for errno, want := range map[syscall.Errno]callproto.Code{
		syscall.EAGAIN: callproto.CodeOverloaded, syscall.ENOMEM: callproto.CodeOverloaded,
		syscall.ENFILE: callproto.CodeOverloaded, syscall.ENOEXEC: api.CodeCannotExecute,
	} {
		got := callproto.AsError(startError("make", &fs.PathError{Op: "fork/exec", Path: "make", Err: errno}))
		if got.Code != want || got.Retryable != (want == callproto.CodeOverloaded) {
			t.Errorf("%v: got %v, retryable %v", errno, got, got.Retryable)
		}
	}
}
