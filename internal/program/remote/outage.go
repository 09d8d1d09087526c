package remote

import (
	"context"
	"errors"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
)

// isBreak reports whether err says nothing of the job, only of the way to it.
func (n Node) isBreak(err error) bool {
	failure, coded := errors.AsType[*callproto.Error](err)
	if !coded || n.Client.Err() != nil {
		return false
	}
	return failure.Retryable || failure.Code == callproto.CodeUnavailable || failure.Code == callproto.CodeTimeout
}

// Await reports whether the node is connected, or comes to be within patience. Any
// other refusal is left for the caller's next call to meet.
func (n Node) Await(ctx context.Context, patience time.Duration) bool {
	for waiting := (outage{patience: patience}); ; {
		_, err := call[struct{}](ctx, n, "/services/list", discovery.Query{Limit: 1})
		if !n.isBreak(err) {
			return true
		}
		if !waiting.pause(ctx) {
			return callproto.CodeOf(err) != callproto.CodeUnavailable
		}
	}
}

// An outage paces the tries during one break. The client redials by itself, and
// fails calls at once until it is back.
type outage struct {
	patience time.Duration
	since    time.Time
}

func (o *outage) begun() bool { return !o.since.IsZero() }

// pause waits before the next try, and returns false if there is to be none.
func (o *outage) pause(ctx context.Context) bool {
	if !o.begun() {
		o.since = time.Now()
	}
	lasted := time.Since(o.since)
	if lasted >= o.patience {
		return false
	}
	select {
	case <-time.After(min(max(lasted/10, 50*time.Millisecond), 5*time.Second)):
		return true
	case <-ctx.Done():
		return false
	}
}

// mayHaveRun takes back an error's promise that a retry is safe. That holds for
// one call about a command, but not for the command itself.
func mayHaveRun(err error) error {
	failure, coded := errors.AsType[*callproto.Error](err)
	if !coded || !failure.Retryable {
		return err
	}
	final := *failure
	final.Retryable = false
	return &final
}
