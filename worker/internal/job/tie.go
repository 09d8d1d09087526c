package job

import (
	"context"
	"errors"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

const (
	// firstReaderTime is the least that a new job waits for its first reader.
	firstReaderTime = 15 * time.Second
	// redialTime is the most that a command waits for a reader whose connection was
	// closed. That reader was killed, unless a proxy did it and it is back soon.
	redialTime = 15 * time.Second
)

// A tie binds a job to its attached readers: it is ended when they stay away,
// and may wait for them to acknowledge its output.
type tie struct {
	abandonAfter time.Duration // 0 once the job is untied
	holdBack     api.HoldBack
	acknowledged int64
	attached     int
	absence      *time.Timer // runs while no reader is attached
}

func (j *Job) tieLocked(options api.JobOptions) {
	j.abandonAfter, j.holdBack = time.Duration(options.AbandonAfterMs)*time.Millisecond, options.HoldBack
	if j.holdBack != "" {
		for !j.payLocked(j.capacity) { // ends at the smallest window, which is paid for
			j.capacity = max(j.capacity/2, j.paid)
		}
		j.promiseLocked(j.capacity)
	}
	j.awaitReaderLocked(max(j.abandonAfter, firstReaderTime))
}

// untieLocked makes an ordinary job of a tied one.
func (j *Job) untieLocked() {
	j.stopAwaitingLocked()
	j.abandonAfter = 0
	if j.holdBack != "" {
		j.holdBack = ""
		j.promiseLocked(-j.capacity)
		j.countLocked(len(j.log.blocks))
		j.refundLocked()
		j.table.shrinkLocked()
	}
	j.retireLocked()
}

func (j *Job) awaitReaderLocked(patience time.Duration) {
	if j.abandonAfter == 0 || j.attached > 0 {
		return
	}
	var timer *time.Timer
	timer = time.AfterFunc(patience, func() {
		j.change(func() {
			if j.absence == timer { // or a reader came just in time
				j.endLocked(api.JobAbandoned)
				j.untieLocked()
			}
		})
	})
	j.absence = timer
}

func (j *Job) stopAwaitingLocked() {
	if j.absence != nil {
		j.absence.Stop()
		j.absence = nil
	}
}

// attachLocked counts a reader that has no need of the output before offset.
func (j *Job) attachLocked(offset int64) {
	j.attached++
	j.acknowledged = max(j.acknowledged, offset)
	j.stopAwaitingLocked()
	j.notifyLocked()
}

// detach is for a reader whose call had the context ctx.
func (j *Job) detach(ctx context.Context) {
	j.change(func() {
		j.attached--
		j.awaitReaderLocked(j.patienceLocked(ctx))
	})
}

// patienceLocked returns how long to wait for a reader that has left.
func (j *Job) patienceLocked(ctx context.Context) time.Duration {
	cause, known := errors.AsType[*callproto.Error](context.Cause(ctx))
	isShell := j.screen != nil && j.holdBack != api.HoldAlways // which another caller may take over
	switch {
	case !known, !errors.Is(cause, context.Canceled): // the head has not said why
	case cause.Code == callproto.CodeForbidden, cause.Code == callproto.CodeUnauthenticated:
		return 0
	case cause.Code == callproto.CodeAborted && !isShell:
		return min(j.abandonAfter, redialTime)
	}
	return j.abandonAfter
}

// Acknowledge handles [api.OpJobAck].
func (t *Table) Acknowledge(ctx context.Context, in api.JobAckInput) (api.Done, error) {
	j, err := t.Own(ctx, in.ID)
	if err != nil {
		return api.Done{}, err
	}
	return api.Done{}, j.acknowledge(in.Offset)
}

func (j *Job) acknowledge(offset int64) (err error) {
	j.change(func() {
		err = j.checkOffsetLocked(offset)
		if err == nil {
			j.acknowledged = max(j.acknowledged, offset)
			// A reader that is too busy to attach again shows this way that it is there.
			j.stopAwaitingLocked()
			j.awaitReaderLocked(j.abandonAfter)
		}
	})
	return err
}

func (j *Job) checkOffsetLocked(offset int64) error {
	if offset > j.log.end {
		return workspace.Invalid("offset %d is past the %d bytes that the job has written", offset, j.log.end).WithField("/offset")
	}
	return nil
}
