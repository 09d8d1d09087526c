package core

import (
	"container/list"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/callproto"
)

// lobby bounds the connections that have not authenticated. When it is full a
// newcomer takes the oldest seat of the source that holds the most, so strangers
// who sit idle lock nobody out.
type lobby struct {
	capacity int
	timeout  time.Duration
	// grace is how long a seat is safe from its own source, so that an honest
	// crowd behind one address queues instead of evicting itself.
	grace time.Duration
	freed chan struct{} // holds a token after a seat was given up

	mu       sync.Mutex
	bySource map[netip.Addr]*list.List // of *seat, oldest first
	seated   int
	closed   bool
}

// seat is one connection's place in the lobby. The connection is closed at the
// handshake's deadline, or when the place is needed, unless it has left.
type seat struct {
	lobby    *lobby
	source   netip.Addr
	conn     io.Closer
	since    time.Time
	deadline *time.Timer
	stayed   atomic.Bool
	element  *list.Element // guarded by lobby.mu; nil once given up
}

func newLobby(limits callproto.Limits) *lobby {
	return &lobby{
		capacity: limits.MaxHandshakes, timeout: limits.HandshakeTimeout,
		grace: min(limits.HandshakeTimeout/10, time.Second),
		freed: make(chan struct{}, 1), bySource: map[netip.Addr]*list.List{},
	}
}

// enter seats conn, after waiting out another seat's grace if it must.
func (l *lobby) enter(source netip.Addr, conn io.Closer) *seat {
	s := &seat{lobby: l, source: source, conn: conn}
	for victim := l.displace(s); victim != nil; victim = l.displace(s) {
		if wait := l.grace - time.Since(victim.since); wait > 0 {
			select {
			case <-l.freed:
			case <-time.After(wait):
			}
		} else {
			victim.expire()
		}
	}
	return s
}

// tryEnter is enter, but returns nil when it is conn's own source that must make room.
func (l *lobby) tryEnter(source netip.Addr, conn io.Closer) *seat {
	s := &seat{lobby: l, source: source, conn: conn}
	if l.displace(s) != nil {
		return nil
	}
	return s
}

// displace seats s at another source's expense, or returns the seat of its own
// source that must be given up first.
func (l *lobby) displace(s *seat) (victim *seat) {
	for victim = l.trySeat(s); victim != nil && victim.source != s.source; victim = l.trySeat(s) {
		victim.expire()
	}
	return victim
}

// trySeat seats s, or returns the seat that must be given up first.
func (l *lobby) trySeat(s *seat) (victim *seat) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.seated >= l.capacity {
		return l.victimLocked()
	}
	seats := l.bySource[s.source]
	if seats == nil {
		seats = list.New()
		l.bySource[s.source] = seats
	}
	timeout := l.timeout
	if l.closed {
		timeout = 0
	}
	l.seated++
	s.since, s.element, s.deadline = time.Now(), seats.PushBack(s), time.AfterFunc(timeout, s.expire)
	return nil
}

func (l *lobby) victimLocked() (victim *seat) {
	most := 0
	for _, seats := range l.bySource {
		oldest, _ := seats.Front().Value.(*seat)
		if seats.Len() > most || seats.Len() == most && oldest.since.Before(victim.since) {
			victim, most = oldest, seats.Len()
		}
	}
	return victim
}

// evictOne closes the least deserving connection, and reports whether there was one.
func (l *lobby) evictOne() bool {
	l.mu.Lock()
	victim := l.victimLocked()
	l.mu.Unlock()
	if victim != nil {
		victim.expire()
	}
	return victim != nil
}

func (l *lobby) close() {
	l.mu.Lock()
	l.closed = true
	l.mu.Unlock()
	for more := true; more; {
		more = l.evictOne()
	}
}

// leave gives the seat up and keeps the connection. It reports whether the seat
// was still held.
func (s *seat) leave() bool {
	l := s.lobby
	l.mu.Lock()
	defer l.mu.Unlock()
	if s.element == nil {
		return false
	}
	seats := l.bySource[s.source]
	seats.Remove(s.element)
	if seats.Len() == 0 {
		delete(l.bySource, s.source)
	}
	s.element = nil
	s.deadline.Stop()
	l.seated--
	select {
	case l.freed <- struct{}{}:
	default:
	}
	return true
}

// stay lifts the deadline. The connection is still closed if its place is needed.
func (s *seat) stay() {
	s.stayed.Store(true)
	s.deadline.Stop()
}

// hurry returns a seat whose deadline is running, for a connection that may have
// stayed or left.
func (s *seat) hurry() *seat {
	l := s.lobby
	l.mu.Lock()
	held := s.element != nil
	if held && s.stayed.Swap(false) {
		s.deadline.Reset(l.timeout)
	}
	l.mu.Unlock()
	if held {
		return s
	}
	return l.enter(s.source, s.conn)
}

// expire closes the connection unless it has left.
func (s *seat) expire() {
	if s.leave() {
		_ = s.conn.Close()
	}
}

// evict closes the connection in any case.
func (s *seat) evict() {
	s.leave()
	_ = s.conn.Close()
}

// sourceOf returns what limits count by: an IPv4 address, or an IPv6 /64, which
// one machine often holds whole. A Unix socket's is the zero Addr.
func sourceOf(addr netip.Addr) netip.Addr {
	if addr = addr.Unmap(); addr.Is6() {
		return netip.PrefixFrom(addr, 64).Masked().Addr()
	}
	return addr
}

func addrPortOf(addr net.Addr) netip.AddrPort {
	if ip, ok := addr.(interface{ AddrPort() netip.AddrPort }); ok {
		return ip.AddrPort()
	}
	return netip.AddrPort{}
}
