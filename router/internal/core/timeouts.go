package core

import (
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
)

// sweepSpacing is the least time between two sweeps of one connection's calls.
const sweepSpacing = 10 * time.Millisecond

func (c *call) limitTimeLocked(timeout, idle time.Duration) {
	if timeout > 0 {
		c.deadline = c.started + timeout
	}
	c.idleLimit, c.lastAnswer = idle, c.started
	c.caller.scheduleLocked(c.due())
}

// due returns when the call times out as things stand, or zero for never.
func (c *call) due() time.Duration {
	if idle := c.lastAnswer + c.idleLimit; c.idleLimit != 0 && (c.deadline == 0 || idle < c.deadline) {
		return idle
	}
	return c.deadline
}

// scheduleLocked keeps the connection's one timer set for its earliest timeout.
func (s *Session) scheduleLocked(due time.Duration) {
	if due == 0 || (s.nextSweep != 0 && s.nextSweep <= due+sweepSpacing) {
		return
	}
	s.nextSweep = due
	if wait := max(due-wire.Now(), sweepSpacing); s.sweeper == nil {
		s.sweeper = time.AfterFunc(wait, s.sweep)
	} else {
		s.sweeper.Reset(wait)
	}
}

func (s *Session) sweep() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.nextSweep = 0
	now := wire.Now()
	for _, c := range s.calls {
		if c.flow != nil && c.flow.queued > 0 {
			c.lastAnswer = now // it is the caller that is idle, not the producer
		}
		if due := c.due(); due != 0 && due <= now {
			c.expireLocked(nil)
		} else {
			s.scheduleLocked(due)
		}
	}
}

func (c *call) expireLocked(b *wire.Batch) {
	what := "nothing came for " + c.idleLimit.String()
	if c.due() == c.deadline {
		what = "the timeout of " + (c.deadline - c.started).String() + " passed"
	}
	c.failLocked(c.cutOff(callproto.CodeTimeout, what), b)
}
