package core

import (
	"errors"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
)

const (
	tcpProbes = 3
	// backlogPerTimeout is the slowest reading that counts as alive. A probe
	// queues behind what was written before it, so each such amount that lies
	// before the oldest unanswered probe earns the peer one more SilenceTimeout.
	backlogPerTimeout = 128 << 10
	// probeSpacing is how much is written between probes. It bounds what a frozen
	// peer earns, however much it is sent.
	probeSpacing = 512 << 10
	// maxProbes is how many unanswered probes are remembered.
	maxProbes = 2 * maxBacklog / probeSpacing
	// maxBacklog is about what the buffers of a TCP connection hold.
	maxBacklog = 16 << 20
)

var errSilent = errors.New("the peer stopped answering keepalives")

// tcpKeepAlive finds an idle peer that was unplugged. The kernel counts in seconds.
func tcpKeepAlive(limits callproto.Limits) net.KeepAliveConfig {
	interval := (limits.SilenceTimeout - limits.PingInterval) / tcpProbes
	return net.KeepAliveConfig{
		Enable: true, Count: tcpProbes,
		Idle: max(limits.PingInterval, time.Second), Interval: max(interval.Truncate(time.Second), time.Second),
	}
}

var clockStart = time.Now()

// clock is monotonic, and never 0.
func clock() int64 { return int64(time.Since(clockStart)) + 1 }

// watchedConn lies under WebSocket or SSH, and closes the socket when the peer
// neither sends anything nor answers that protocol's probes. It sees bytes, not
// messages, so a slow link is not silent; and silence counts only while this side
// is waiting to read. It has a timer and no goroutine.
type watchedConn struct {
	net.Conn
	socket *pipe.Socket

	waitingSince       atomic.Int64           // by clock; 0 outside Read
	written, lastProbe atomic.Uint64          // offsets in what is written
	probe              atomic.Pointer[func()] // for Write; nil until watch, and once the peer pings
	ended, silent      atomic.Bool
	timer              atomic.Pointer[time.Timer]

	mu         sync.Mutex // guards the rest; no other lock is taken under it
	confirmed  uint64     // the peer has read this far
	unanswered []uint64   // the offsets of probes, oldest first
}

func (c *watchedConn) Read(p []byte) (int, error) {
	c.waitingSince.Store(clock())
	n, err := c.Conn.Read(p)
	c.waitingSince.Store(0)
	if err != nil && c.silent.Load() {
		err = errSilent
	}
	return n, err
}

func (c *watchedConn) Write(p []byte) (int, error) {
	if c.written.Add(uint64(len(p))) >= c.lastProbe.Load()+probeSpacing {
		if probe := c.probe.Load(); probe != nil {
			(*probe)()
		}
	}
	return c.Conn.Write(p)
}

// Close skips TLS's goodbye, which could wait for the peer.
func (c *watchedConn) Close() error {
	c.ended.Store(true)
	if timer := c.timer.Load(); timer != nil {
		timer.Stop()
	}
	return c.socket.Close()
}

// sendingProbe records that a probe is about to be written, and returns its offset.
func (c *watchedConn) sendingProbe() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	offset := c.written.Load()
	c.lastProbe.Store(offset)
	if len(c.unanswered) < maxProbes {
		c.unanswered = append(c.unanswered, offset)
	}
	return offset
}

// confirm records that the peer answered the probe at offset. It may skip earlier ones.
func (c *watchedConn) confirm(offset uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.confirmed = max(c.confirmed, min(offset, c.written.Load()))
	c.unanswered = slices.DeleteFunc(c.unanswered, func(probe uint64) bool { return probe <= c.confirmed })
}

// backlog is how much the peer may have to read before it meets a probe.
func (c *watchedConn) backlog() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	next := c.written.Load()
	if len(c.unanswered) > 0 {
		next = c.unanswered[0]
	}
	return min(next-c.confirmed, maxBacklog)
}

// peerPings leaves probing to the timer alone. A dialer's c is nil.
func (c *watchedConn) peerPings() {
	if c != nil {
		c.probe.Store(nil)
	}
}

// watch starts probing. probe must not block, and calls sendingProbe when its turn to write comes.
func (c *watchedConn) watch(limits callproto.Limits, probe func()) {
	c.probe.Store(&probe)
	w := &watchdog{conn: c, probe: probe, interval: limits.PingInterval, timeout: limits.SilenceTimeout}
	w.checkIn(w.interval)
}

// watchdog's fields belong to its one pending check.
type watchdog struct {
	conn              *watchedConn
	probe             func()
	interval, timeout time.Duration
	firstProbe        int64 // by clock: the first probe of the present silence
}

func (w *watchdog) checkIn(delay time.Duration) {
	if !w.conn.ended.Load() {
		w.conn.timer.Store(time.AfterFunc(delay, w.check))
	}
}

func (w *watchdog) check() {
	c := w.conn
	since, now := c.waitingSince.Load(), clock()
	if since == 0 {
		since = now
	}
	extensions := c.backlog() / backlogPerTimeout
	silence := time.Duration(now - since)
	if silence < w.interval {
		if extensions > 0 {
			w.probe()
		}
		w.checkIn(w.interval - silence)
		return
	}
	if w.firstProbe < since {
		w.firstProbe = now
	}
	// Counting from the probe spares the peer when it was this process that stood still.
	left := max(w.timeout-w.interval, w.timeout/2) + time.Duration(extensions)*w.timeout - time.Duration(now-w.firstProbe)
	if left <= 0 {
		c.silent.Store(true)
		_ = c.Close()
		return
	}
	w.probe()
	w.checkIn(min(left, w.interval))
}
