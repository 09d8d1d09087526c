// Package redial decides when a failed connection to a head is tried again.
package redial

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/alknet-go/alknet/callproto"
)

const (
	firstBackoff = 500 * time.Millisecond
	maxBackoff   = 10 * time.Second
	// Stable is how long a connection must last for its loss to get a fresh Backoff.
	Stable = 4 * firstBackoff
)

// ErrNoPin is the cause of an UNTRUSTED_HEAD that no head could ever mend.
var ErrNoPin = errors.New("cannot be verified without a pin")

// Refused reports whether connecting again would fail the same way. Only the head
// or the settings can say so. Whoever else answers at the address may be a captive
// portal or an impostor, and neither may have the power to stop a worker.
func Refused(err error) bool {
	if err == nil || callproto.AsError(err).Retryable {
		return false
	}
	switch callproto.CodeOf(err) {
	case callproto.CodeUnauthenticated, callproto.CodeForbidden, callproto.CodeConflict,
		callproto.CodeReplaced, callproto.CodeInvalidInput, callproto.CodeTooLarge:
		return true
	}
	return errors.Is(err, ErrNoPin)
}

// Backoff spreads clients' attempts out, so that a restarted head is not stampeded.
// Its zero value begins with the shortest pause.
type Backoff struct{ ceiling time.Duration }

// KeepTrying calls connect until it succeeds or is refused, or ctx ends. It logs
// each new kind of failure once.
func (b *Backoff) KeepTrying(ctx context.Context, logger *slog.Logger, connect func(context.Context) error) error {
	var reported string
	for ctx.Err() == nil {
		err := connect(ctx)
		if err == nil || Refused(err) || ctx.Err() != nil {
			return err
		}
		if err.Error() != reported {
			reported = err.Error()
			logger.Warn("cannot reach the head; still trying", "cause", err)
		}
		b.Wait(ctx)
	}
	return context.Cause(ctx)
}

// Wait pauses, for longer each time, unless ctx ends.
func (b *Backoff) Wait(ctx context.Context) {
	select {
	case <-time.After(b.next()):
	case <-ctx.Done():
	}
}

func (b *Backoff) next() time.Duration {
	b.ceiling = min(max(2*b.ceiling, firstBackoff), maxBackoff)
	return b.ceiling/8 + rand.N(b.ceiling*7/8)
}
