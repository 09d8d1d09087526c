package streams

import (
	"context"
	"os"
	"sync"
	"time"
)

// deadline is one direction's deadline as a context. As on a socket, it may be
// moved while a wait is going on, and again after it has passed.
type deadline struct {
	life context.Context // the connection's

	mu     sync.Mutex
	ctx    context.Context
	expire context.CancelCauseFunc
	timer  *time.Timer
}

func newDeadline(life context.Context) *deadline {
	d := &deadline{life: life}
	d.ctx, d.expire = context.WithCancelCause(life)
	return d
}

func (d *deadline) context() context.Context {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.ctx
}

func (d *deadline) set(at time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.timer != nil && !d.timer.Stop() {
		d.expire(os.ErrDeadlineExceeded) // the timer is about to do the same
	}
	d.timer = nil
	if d.ctx.Err() != nil {
		d.ctx, d.expire = context.WithCancelCause(d.life)
	}
	expire, left := d.expire, time.Until(at)
	switch {
	case at.IsZero():
	case left <= 0:
		expire(os.ErrDeadlineExceeded)
	default:
		d.timer = time.AfterFunc(left, func() { expire(os.ErrDeadlineExceeded) })
	}
}
