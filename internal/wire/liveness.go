package wire

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/pipe"
)

// firstPongWait is how long Barrier waits for a peer that has not yet answered any ping.
const firstPongWait = time.Second

// ErrSilent is the cause of a connection that ended because its peer went quiet.
var ErrSilent = errors.New("the other side was silent")

// liveness is the state of a connection's pings. It is guarded by Conn.mu, and
// its times are those of [Now].
type liveness struct {
	pingLink *Link // carries our pings; nil while we send none
	answers  bool  // the peer is known to answer pings
	lastPing time.Duration
	excused  time.Duration // until then we need not ping, since the peer pings us
	due      time.Duration // when checkLife should next run
	rtt      time.Duration // the latest round trip
	shortest time.Duration // of all round trips
	sequence int           // the number of the latest ping, which is its id
	barriers []*barrier    // oldest first
}

// barrier is a call of Barrier that waits for its ping's answer.
type barrier struct {
	sequence int
	sent     time.Duration
	passed   chan struct{}
}

// RTT returns the last measured round trip, or zero.
func (c *Conn) RTT() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.rtt
}

// ShortestRTT returns the shortest round trip so far, which is that of the link
// without its queues, or zero.
func (c *Conn) ShortestRTT() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.shortest
}

func (c *Conn) measuredLocked(sent time.Duration) {
	c.rtt = Now() - sent
	if c.shortest == 0 || c.rtt < c.shortest {
		c.shortest = c.rtt
	}
}

// Answers reports whether the peer has sent a ping or a pong.
func (c *Conn) Answers() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.answers
}

// Barrier returns once the peer has handled every frame sent on the pinged link
// so far, or when ctx or the connection ends. It does not wait for frames that
// were given to [Link.Deliver].
func (c *Conn) Barrier(ctx context.Context) {
	c.mu.Lock()
	waiting := &barrier{sequence: c.sequence + 1, sent: Now(), passed: make(chan struct{})}
	c.barriers = append(c.barriers, waiting)
	c.pingLocked(nil)
	var doubt <-chan time.Time // a peer that has never answered a ping may not know them
	if !c.answers {
		doubt = time.After(firstPongWait)
	}
	c.mu.Unlock()
	select {
	case <-waiting.passed:
		return
	case <-doubt:
	case <-ctx.Done():
	case <-c.done:
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.barriers = slices.DeleteFunc(c.barriers, func(b *barrier) bool { return b == waiting })
}

func (c *Conn) pinged(l *Link, f *Frame, b *Batch) {
	payload := noPayload
	if c.learnFeatures(f, "features") {
		payload = accepting
	}
	l.Send(b, signal("__pong", f.CallID(Alknet), payload))
	if probed, ok := c.pipe.Stream.(pipe.Probed); ok {
		probed.PeerPings()
	}
	c.mu.Lock()
	c.answers = true
	if c.config.Dialer {
		// One exchange shows life both ways, and it is the head that reports round trips.
		c.excused = Now() + c.config.PingInterval*5/4
	}
	c.mu.Unlock()
	c.startPings(l, b)
}

// ponged passes the barriers of the answered ping and of all before it, since a
// peer handles a link's frames in order.
func (c *Conn) ponged(f *Frame) {
	c.learnFeatures(f, "accepted")
	answered, err := strconv.Atoi(string(jsonscan.Unquote(f.ID)))
	c.mu.Lock()
	defer c.mu.Unlock()
	c.answers = true
	if err != nil || answered > c.sequence {
		return
	}
	for len(c.barriers) > 0 && c.barriers[0].sequence <= answered {
		oldest := c.barriers[0]
		if oldest.sequence == answered {
			c.measuredLocked(oldest.sent)
		}
		close(oldest.passed)
		c.barriers[0] = nil
		c.barriers = c.barriers[1:]
	}
	if answered == c.sequence {
		c.measuredLocked(c.lastPing)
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
	if c.pingLink == nil {
		return
	}
	payload := noPayload
	if c.config.Dialer {
		payload = offering
	}
	c.sequence++
	c.lastPing = Now()
	c.pingLink.send(b, signal("__ping", c.pingIDLocked(), payload), true)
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
		// The timer is late, so this process was suspended. Give the reader time to
		// catch up before the peer is blamed for the silence.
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
