package remote

import (
	"context"
	"errors"
	"time"

	"github.com/alknet-go/alknet/callproto"
)

// isBreak reports whether err says nothing of the job, only of the way to it.
func (n Node) isBreak(err error) bool {
	failure, coded := errors.AsType[*callproto.Error](err)
	if !coded || n.Client.Err() != nil {
		return false
	}
	return failure.Retryable || failure.Code == callproto.CodeUnavailable || failure.Code == callproto.CodeTimeout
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
