package wire

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"
)

// ErrSilent is the cause of a connection that ended because its peer went quiet.
var ErrSilent = errors.New("the other side was silent")

// liveness is guarded by Conn.mu.
type liveness struct {
	pingLink *Link // nil while nobody pings
	answers  bool  // the peer is known to answer pings
	lastPing time.Duration
	excused  time.Duration // until when the peer's own pings stand in for ours
	due      time.Duration // when the timer should fire
	rtt      time.Duration
	sequence int
	pong     chan struct{} // closed when the latest ping is answered
}

// RTT returns the last measured round trip, or zero.
func (c *Conn) RTT() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.rtt
}

// Answers reports whether the peer has sent a ping or a pong.
func (c *Conn) Answers() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.answers
}

// Barrier returns once the peer has handled every frame sent on the pinged link
// so far, or when ctx or the connection ends.
func (c *Conn) Barrier(ctx context.Context) {
	c.mu.Lock()
	if c.pong == nil {
		c.pong = make(chan struct{})
	}
	pong := c.pong
	c.pingLocked(nil)
	var doubt <-chan time.Time // the peer may be one that knows no pings
	if !c.answers {
		doubt = time.After(linger)
	}
	c.mu.Unlock()
	select {
	case <-pong:
	case <-doubt:
	case <-ctx.Done():
	case <-c.done:
	}
}

func (c *Conn) pinged(l *Link, f *Frame, b *Batch) {
	l.Send(b, Signal("__pong", f.CallID(Alknet)))
	c.mu.Lock()
	if c.answers = true; c.config.Dialer {
		// One exchange shows life both ways, and it is the head that reports round trips.
		c.excused = Now() + c.config.PingInterval*5/4
	}
	c.mu.Unlock()
	c.startPings(l, b)
}

func (c *Conn) ponged(f *Frame) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.answers = true
	if string(f.ID) != string(c.pingIDLocked()) {
		return
	}
	c.rtt = Now() - c.lastPing
	if c.pong != nil {
		close(c.pong)
		c.pong = nil
	}
}

func (c *Conn) startPings(l *Link, b *Batch) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.pingLink != nil || c.closing.Load() {
		return
	}
	c.pingLink = l
	c.pingLocked(b)
	c.due = c.lastPing + c.config.PingInterval
	c.setTimerLocked(c.config.PingInterval, c.checkLife)
}

// stopPings leaves a peer that can no longer answer on l to the transport's keepalive.
func (c *Conn) stopPings(l *Link) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.pingLink == l {
		c.pingLink = nil
	}
}

func (c *Conn) pingIDLocked() []byte {
	return append(strconv.AppendInt([]byte{'"'}, int64(c.sequence), 10), '"')
}

func (c *Conn) pingLocked(b *Batch) {
	if c.pingLink != nil {
		c.sequence++
		c.lastPing = Now()
		c.pingLink.Send(b, Signal("__ping", c.pingIDLocked()))
	}
}

// checkLife pings even a busy peer: one that is sending a large frame hears
// nothing else from us, and its own pings wait behind that frame.
func (c *Conn) checkLife() {
	c.mu.Lock()
	if c.pingLink == nil || c.closing.Load() {
		c.mu.Unlock()
		return
	}
	now := Now()
	if now-c.due > c.config.PingInterval/2 {
		// It was this process that stood still; let the reader catch up.
		c.heard.Store(max(c.heard.Load(), int64(now-c.config.SilenceTimeout+c.config.PingInterval)))
	}
	left := c.config.SilenceTimeout - c.Silence()
	if c.answers && left <= 0 {
		c.mu.Unlock()
		c.lost(fmt.Errorf("%w for %v", ErrSilent, c.config.SilenceTimeout))
		return
	}
	if now-c.lastPing >= c.config.PingInterval && now >= c.excused {
		c.pingLocked(nil)
	}
	wait := max(c.lastPing+c.config.PingInterval, c.excused) - now
	if c.answers {
		wait = min(wait, left)
	}
	c.due = now + wait
	c.timer.Reset(wait)
	c.mu.Unlock()
}
