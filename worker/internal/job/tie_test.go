package job

import (
	"context"
	"testing"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/program/screen"
	"github.com/alknet-go/alknet/internal/wire/api"
)

func TestTheWaitForAReaderDependsOnWhyItLeft(t *testing.T) {
	command := &Job{tie: tie{abandonAfter: time.Hour}}
	shell := &Job{tie: command.tie, screen: &screen.Screen{}}
	commandInTerminal := &Job{tie: tie{abandonAfter: time.Hour, holdBack: api.HoldAlways}, screen: shell.screen}
	for code, want := range map[callproto.Code][2]time.Duration{
		callproto.CodeUnavailable:     {time.Hour, time.Hour},
		callproto.CodeAborted:         {15 * time.Second, time.Hour},
		callproto.CodeForbidden:       {0, 0},
		callproto.CodeUnauthenticated: {0, 0},
	} {
		ctx, cancel := context.WithCancelCause(t.Context())
		cancel(callproto.Errorf(code, "%w", context.Canceled))
		if got := [2]time.Duration{command.patienceLocked(ctx), shell.patienceLocked(ctx)}; got != want {
			t.Errorf("after %s, a command and a shell wait for %v, not %v", code, got, want)
		}
		if got := commandInTerminal.patienceLocked(ctx); got != want[0] {
			t.Errorf("after %s, a command in a terminal waits for %v, not %v", code, got, want[0])
		}
	}
}
