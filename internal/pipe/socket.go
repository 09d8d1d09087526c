package pipe

import (
	"errors"
	"net"
	"sync"
	"syscall"
)

// Socket is a TCP or Unix connection that can be written without waiting. It
// sits below TLS and WebSocket: while it is corked their writes are collected,
// and leave in one system call that never blocks. That lets one connection's
// reader write to another directly, with no goroutine to wake.
type Socket struct {
	net.Conn
	raw      syscall.RawConn // nil where writes cannot be tried
	tryWrite func(fd uintptr) bool

	writing sync.Mutex // held across every write to Conn; taken before mu

	mu      sync.Mutex
	corked  bool
	backlog *[]byte // accepted, not yet written
	written int     // bytes of backlog that the kernel has taken
}

var backlogs = sync.Pool{New: func() any { return new([]byte) }}

// NewSocket wraps conn. Only the operating system's own connections can be
// corked. Any other is passed through, even one that embeds such a connection,
// since writing to its descriptor would skip its Write.
func NewSocket(conn net.Conn) *Socket {
	s := &Socket{Conn: conn}
	var sc syscall.Conn
	switch own := conn.(type) {
	case *net.TCPConn:
		sc = own
	case *net.UnixConn:
		sc = own
	}
	if sc != nil && canTryWrite {
		if raw, err := sc.SyscallConn(); err == nil {
			s.raw = raw
			s.tryWrite = func(fd uintptr) bool {
				s.written += writeNow(fd, (*s.backlog)[s.written:])
				return true
			}
		}
	}
	return s
}

// Write collects p while the socket is corked, and otherwise blocks as usual.
func (s *Socket) Write(p []byte) (int, error) {
	if s.collect(p) {
		return len(p), nil
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.collect(p) {
		return len(p), nil
	}
	if err := s.drainLocked(); err != nil {
		return 0, err
	}
	return s.Conn.Write(p)
}

func (s *Socket) collect(p []byte) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.corked {
		return false
	}
	if s.backlog == nil {
		s.backlog = backlogs.Get().(*[]byte)
	}
	*s.backlog = append(*s.backlog, p...)
	return true
}

// TryCork starts collecting writes. It fails if the socket is backed up or
// another write is under way.
func (s *Socket) TryCork() bool {
	if s.raw == nil || !s.writing.TryLock() {
		return false
	}
	defer s.writing.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.corked = s.backlog == nil
	return s.corked
}

// Uncork hands the kernel as much as it takes without waiting, and reports
// whether that was everything. If not, the caller must see to a Drain, which
// also reports any error.
func (s *Socket) Uncork() bool {
	// Nobody blocks while holding writing on a corked socket.
	s.writing.Lock()
	defer s.writing.Unlock()
	s.mu.Lock()
	s.corked = false
	s.mu.Unlock()
	if s.backlog == nil {
		return true
	}
	if err := s.raw.Write(s.tryWrite); err != nil || s.written < len(*s.backlog) {
		return false
	}
	s.releaseLocked()
	return true
}

// Drain blocks until the kernel has taken what Uncork left over.
func (s *Socket) Drain() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.drainLocked()
}

func (s *Socket) drainLocked() error {
	if s.backlog == nil {
		return nil
	}
	_, err := s.Conn.Write((*s.backlog)[s.written:])
	s.releaseLocked()
	return err
}

func (s *Socket) releaseLocked() {
	*s.backlog = (*s.backlog)[:0]
	backlogs.Put(s.backlog)
	s.backlog, s.written = nil, 0
}

// CloseWrite ends the sending half, where the connection has one.
func (s *Socket) CloseWrite() error {
	if half, ok := s.Conn.(CloseWriter); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}
