package wire

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/internal/pipe"
)

// closeWait is how long a closing connection waits for the peer to take its last
// frames. Closing a socket with unread input would reset it and lose them.
const closeWait = time.Second

// maxOwnStreams is well under the 100 that QUIC libraries allow by default.
const maxOwnStreams = 64

// Config is what a Conn needs of the limits.
type Config struct {
	MaxFrame, MaxDepth           int
	PingInterval, SilenceTimeout time.Duration
	// Account, if set, is charged for the connection's memory.
	Account *Account
	// PauseAt, if set, stops reading from a peer that has this many bytes unread,
	// or whose Account has no room for its next large frame. It needs an Account.
	PauseAt int
	// Dialer marks the side that starts the pings, and whose connection ends
	// with its first stream.
	Dialer bool
	// OwnLane makes frames from Send take turns with delivered ones. They all keep their
	// order, even pings, as Barrier needs.
	OwnLane bool
}

// Handler receives what happens on a Conn. No method may wait for a peer.
type Handler interface {
	// HandleFrame runs on the link's reader. Whatever it sends with b is written
	// when the reader runs out of frames.
	HandleFrame(l *Link, f *Frame, b *Batch)
	// InputEnded says that l will bring nothing more, though it can still be
	// written to. The handler calls l.Finish once it owes nothing on it.
	InputEnded(l *Link)
	// LinkLost says that one of several streams has gone. If the writer notices
	// first, it comes again after the last frame that the reader had in hand.
	LinkLost(l *Link)
	// Closed is called once. Calls of the other methods may still be under way.
	Closed(cause error)
}

// Conn runs the frames of one connection, over all of its streams.
type Conn struct {
	pipe    *pipe.Conn
	config  Config
	handler Handler
	primary Link
	layered bool            // TLS or WebSocket lies between the stream and its socket
	life    context.Context // ends when the pipe is closed
	cancel  context.CancelFunc

	dialect  atomic.Uint32 // zero until fixed, then the Dialect plus one
	features atomic.Uint32 // the peer's
	textOnly atomic.Bool   // the stream cannot carry binary frames
	heard    atomic.Int64  // when the peer last showed life
	deaf     atomic.Int32  // readers that are doing long work
	meter    Meter
	queued   atomic.Int64 // bytes waiting for the peer that meter pays for
	carried  atomic.Int64 // those that other meters pay for
	closing  atomic.Bool
	shared   atomic.Bool // NoteShared has done its work
	done     chan struct{}

	mu       sync.Mutex
	others   map[*Link]struct{}
	readers  int
	farewell *Link // carries the last words while closing
	saidAll  bool  // farewell has been flushed
	shut     bool
	timer    *time.Timer // liveness, then closeWait
	liveness
}

// NewConn prepares a connection. Nothing is read before Start.
func NewConn(p *pipe.Conn, config Config, handler Handler) *Conn {
	if p.InProcess {
		config.SilenceTimeout = Forever
	}
	c := &Conn{pipe: p, config: config, handler: handler, done: make(chan struct{})}
	c.primary.conn, c.primary.stream, c.primary.socket = c, p.Stream, p.Socket
	c.layered = p.Transport != "tcp" && p.Transport != "unix"
	c.meter.Account = config.Account
	c.excused = Now()
	c.heard.Store(int64(Now()))
	c.life, c.cancel = context.WithCancel(context.Background())
	return c
}

// Start begins to read.
func (c *Conn) Start() {
	if c.config.Dialer {
		c.startPings(&c.primary, nil)
	}
	c.startReader(&c.primary)
	if c.pipe.Mux != nil {
		go c.acceptStreams()
	}
}

// Primary returns the link of the first stream.
func (c *Conn) Primary() *Link { return &c.primary }

// HasStreams reports whether OpenLink may be used.
func (c *Conn) HasStreams() bool { return c.pipe.Mux != nil }

// HasSpareStream reports whether a call should get a stream of its own. A peer
// allows only so many, and a call past that would wait for another to end.
func (c *Conn) HasSpareStream() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.HasStreams() && len(c.others) < maxOwnStreams
}

// OpenLink returns a link whose stream opens with its first frame. The caller
// must Finish it.
func (c *Conn) OpenLink() *Link { return c.addLink(&Link{conn: c, opened: true}) }

func (c *Conn) addLink(l *Link) *Link {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.others == nil {
		c.others = map[*Link]struct{}{}
	}
	l.dead = c.shut
	if !l.dead {
		c.others[l] = struct{}{}
	}
	return l
}

// NoteShared says that the connection carries calls of more than one identity. They
// can take turns only in our own queues, so the kernel's are kept short from now on.
func (c *Conn) NoteShared() {
	if c.pipe.Socket == nil || c.shared.Load() {
		return
	}
	if rtt := c.ShortestRTT(); rtt > 0 && !c.shared.Swap(true) {
		c.pipe.Socket.KeepShallow(rtt <= time.Millisecond)
	}
}

// Dialect returns the dialect of the peer's first request, or Alknet before it.
func (c *Conn) Dialect() Dialect { return Dialect(max(c.dialect.Load(), 1) - 1) }

// FixDialect settles the dialect, unless it is settled already.
func (c *Conn) FixDialect(d Dialect) { c.dialect.CompareAndSwap(0, uint32(d)+1) }

// Queued returns the bytes that wait for the peer at the connection's own cost,
// held ones included.
func (c *Conn) Queued() int { return int(c.queued.Load()) }

// Carried returns the bytes that wait for the peer at others' cost.
func (c *Conn) Carried() int { return int(c.carried.Load()) }

// Meter counts the memory that the connection has caused.
func (c *Conn) Meter() *Meter { return &c.meter }

// Silence returns how long ago the peer last showed life.
func (c *Conn) Silence() time.Duration {
	if c.deaf.Load() > 0 {
		return 0
	}
	return Now() - time.Duration(c.heard.Load())
}

// StopListening is for a reader that is about to do long work. The peer does not
// count as silent until resume is called.
func (c *Conn) StopListening() (resume func()) {
	c.deaf.Add(1)
	return func() {
		c.heard.Store(int64(Now()))
		c.deaf.Add(-1)
	}
}

// WaitFlushed blocks until nothing is queued on any link, or ctx ends.
func (c *Conn) WaitFlushed(ctx context.Context) {
	c.mu.Lock()
	links := c.linksLocked()
	c.mu.Unlock()
	for _, l := range links {
		_ = l.waitUntil(ctx, func() bool { return l.backlog == 0 })
	}
}

func (c *Conn) linksLocked() []*Link { return append(slices.Collect(maps.Keys(c.others)), &c.primary) }

// Done is closed once the pipe is closed and every reader has returned.
func (c *Conn) Done() <-chan struct{} { return c.done }

func (c *Conn) dispatch(l *Link, f *Frame, b *Batch) {
	switch f.Kind { //nolint:exhaustive // the rest is the handler's
	case Ignored:
		return
	case Ping:
		c.pinged(l, f, b)
		return
	case Pong:
		c.ponged(f)
		return
	case Requested:
		if c.dialect.Load() == 0 {
			c.FixDialect(f.Dialect())
		}
	}
	c.handler.HandleFrame(l, f, b)
}

func (c *Conn) acceptStreams() {
	for {
		stream, err := c.pipe.Mux.AcceptStream(c.life)
		if err != nil {
			c.lost(err)
			return
		}
		c.startReader(c.addLink(&Link{conn: c, stream: stream}))
	}
}

func (c *Conn) startReader(l *Link) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.shut {
		return
	}
	c.readers++
	go func() {
		r := reader{link: l, conn: c, parser: Parser{MaxDepth: c.config.MaxDepth}}
		c.readEnded(l, r.run())
	}()
}

func (c *Conn) readEnded(l *Link, err error) {
	fault, isFault := err.(*Fault) //nolint:errorlint // only the reader's own, never a transport's
	switch {
	case isFault:
		c.close(l, fault, fault, closeWait)
	case c.closing.Load():
	case errors.Is(err, io.EOF) && c.pipe.HalfClose && !c.vital(l):
		c.stopPings(l)
		c.handler.InputEnded(l)
		if watched, ok := l.stream.(pipe.Watched); ok {
			go func() {
				<-watched.Lost()
				c.linkFailed(l, io.EOF)
			}()
		}
	default:
		c.linkFailed(l, err)
	}
	if c.closing.Load() && !errors.Is(err, io.EOF) {
		_, _ = io.Copy(io.Discard, l.stream)
	}

	c.mu.Lock()
	c.readers--
	l.readEnded = true
	last, settled := c.shut && c.readers == 0, c.saidAll && c.farewell == l && c.closesFirst()
	c.mu.Unlock()
	if last {
		close(c.done)
	} else if settled {
		c.shutDown()
	}
}

func (c *Conn) vital(l *Link) bool { return l == &c.primary && c.config.Dialer }

func (c *Conn) linkFailed(l *Link, err error) {
	if c.pipe.Mux == nil || c.vital(l) {
		c.lost(err)
	} else if c.dropLink(l) || l.failed.Load() {
		l.failed.Store(true)
		c.handler.LinkLost(l)
	}
}

func (c *Conn) dropLink(l *Link) bool {
	stream, first := l.discard()
	if stream != nil {
		_ = stream.Close()
	}
	c.stopPings(l)
	c.mu.Lock()
	delete(c.others, l)
	c.mu.Unlock()
	return first
}

// linkFlushed runs on the writer of a link that has written its last frame.
func (c *Conn) linkFlushed(l *Link) {
	if c.pipe.Mux == nil {
		c.close(l, nil, io.EOF, closeWait)
	}
	c.mu.Lock()
	farewell := c.farewell == l
	c.mu.Unlock()
	if !farewell {
		c.dropLink(l)
		return
	}
	half, ok := l.stream.(pipe.CloseWriter)
	ok = ok && half.CloseWrite() == nil
	c.mu.Lock()
	c.saidAll = true
	settled := !ok || (l.readEnded && c.closesFirst())
	c.mu.Unlock()
	if settled {
		c.shutDown()
	}
}

// closesFirst reports whether this side may close as soon as both directions
// have ended. A connection with streams delivers nothing once it is closed, so
// there the dialer does it, having read all that the other side had to say.
func (c *Conn) closesFirst() bool { return c.pipe.Mux == nil || c.config.Dialer }

// Close ends the connection after what is queued, and after telling the peer
// why when lastWords is not nil. It does not block.
func (c *Conn) Close(lastWords *Fault, cause error) { c.close(nil, lastWords, cause, closeWait) }

// Evict is Close for a connection whose memory is needed at once.
func (c *Conn) Evict(lastWords *Fault) {
	const moment = 20 * time.Millisecond
	c.close(nil, lastWords, lastWords, moment)
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.shut && c.farewell != nil {
		c.timer.Reset(moment)
	}
}

func (c *Conn) close(l *Link, lastWords *Fault, cause error, patience time.Duration) {
	c.mu.Lock()
	if c.closing.Swap(true) {
		c.mu.Unlock()
		return
	}
	if l == nil {
		l = &c.primary
	}
	c.farewell = l
	c.setTimerLocked(patience, c.shutDown)
	c.mu.Unlock()

	c.handler.Closed(cause)
	if lastWords != nil {
		l.Send(nil, c.Dialect().Failure(NoID, lastWords, c.config.MaxFrame))
	}
	l.Finish()
}

// lost ends a connection that can carry nothing more.
func (c *Conn) lost(cause error) {
	c.mu.Lock()
	first := !c.closing.Swap(true)
	if c.answers && c.pingLink != nil && c.Silence() > 2*c.config.PingInterval && !errors.Is(cause, ErrSilent) {
		cause = fmt.Errorf("%w: %w", ErrSilent, cause) // the transport's keepalive noticed first
	}
	c.mu.Unlock()
	if first {
		c.handler.Closed(cause)
	}
	c.shutDown()
}

func (c *Conn) shutDown() {
	c.mu.Lock()
	if c.shut {
		c.mu.Unlock()
		return
	}
	c.shut = true
	c.readers++ // keeps done open until the pipe is closed
	if c.timer != nil {
		c.timer.Stop()
	}
	links := c.linksLocked()
	c.others = nil
	c.mu.Unlock()

	for _, l := range links {
		l.discard()
	}
	c.cancel()
	_ = c.pipe.Close()

	c.mu.Lock()
	c.readers--
	last := c.readers == 0
	c.mu.Unlock()
	if last {
		close(c.done)
	}
}

func (c *Conn) setTimerLocked(d time.Duration, fire func()) {
	if c.timer != nil {
		c.timer.Stop()
	}
	c.timer = time.AfterFunc(d, fire)
}
