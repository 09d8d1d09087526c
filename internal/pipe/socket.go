package pipe

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
)

// Socket is a TCP or Unix connection that can be written without waiting. It
// sits below TLS and WebSocket: while it is corked their writes are collected,
// and leave in one system call that never blocks. That lets one connection's
// reader write to another directly, with no goroutine to wake.
type Socket struct {
	net.Conn
	raw syscall.RawConn // nil where writes cannot be tried
	// These two are made once, since a call through raw would allocate them each time.
	tryRead, tryWrite func(fd uintptr) bool

	reading sync.Mutex // held across every read; guards read
	read    attempt

	writing sync.Mutex // held across every write to Conn; guards write, and is taken before mu
	write   attempt

	mu      sync.Mutex
	corked  bool
	backlog *[]byte // accepted, not yet written
	written int     // bytes of backlog that the kernel has taken
}

// attempt is the buffer and the outcome of one system call.
type attempt struct {
	p   []byte
	n   int
	err error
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
	if sc != nil && canTry {
		if raw, err := sc.SyscallConn(); err == nil {
			s.raw = raw
			s.tryRead, s.tryWrite = s.readOrWait, s.writeOnce
		}
	}
	return s
}

func (s *Socket) readOrWait(fd uintptr) (done bool) {
	for {
		s.read.n, s.read.err = readNow(fd, s.read.p)
		if s.read.err != syscall.EINTR { //nolint:errorlint // never wrapped
			return s.read.err != syscall.EAGAIN //nolint:errorlint // the same
		}
	}
}

func (s *Socket) writeOnce(fd uintptr) (done bool) {
	s.write.n, s.write.err = writeNow(fd, s.write.p)
	return true
}

// Read is the connection's own, but for how it calls the system.
func (s *Socket) Read(p []byte) (int, error) {
	if s.raw == nil || len(p) == 0 {
		return s.Conn.Read(p)
	}
	s.reading.Lock()
	defer s.reading.Unlock()
	s.read = attempt{p: p}
	err := s.raw.Read(s.tryRead)
	got := s.read
	s.read.p = nil
	switch {
	case err != nil:
		if failure, ok := errors.AsType[*net.OpError](err); ok {
			failure.Op = "read"
		}
		return 0, err
	case got.err != nil:
		local := s.LocalAddr()
		return 0, &net.OpError{Op: "read", Net: local.Network(), Source: local, Addr: s.RemoteAddr(), Err: os.NewSyscallError("read", got.err)}
	case got.n == 0:
		return 0, io.EOF
	}
	return got.n, nil
}

// offerLocked returns how much of p the kernel takes without waiting. An error counts
// as nothing taken: the blocking write that follows reports it.
func (s *Socket) offerLocked(p []byte) int {
	if s.raw == nil {
		return 0
	}
	s.write = attempt{p: p}
	_ = s.raw.Write(s.tryWrite)
	s.write.p = nil
	return max(s.write.n, 0)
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
	taken := s.offerLocked(p)
	if taken == len(p) && taken > 0 {
		return taken, nil
	}
	n, err := s.Conn.Write(p[taken:])
	return taken + n, err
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

// TryWrite returns how much of p the kernel took without waiting. That is nothing if
// the socket is corked or backed up, or another write is under way.
func (s *Socket) TryWrite(p []byte) int {
	if !s.writing.TryLock() {
		return 0
	}
	defer s.writing.Unlock()
	s.mu.Lock()
	idle := !s.corked && s.backlog == nil
	s.mu.Unlock()
	if !idle {
		return 0
	}
	return s.offerLocked(p)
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
	s.written += s.offerLocked((*s.backlog)[s.written:])
	if s.written < len(*s.backlog) {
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

// KeepShallow stops the kernel from queueing megabytes, which nothing could pass. What
// has arrived is limited only on a short link: a long one needs that room to stay full.
func (s *Socket) KeepShallow(shortLink bool) {
	const unsent, unread = 128 << 10, 512 << 10
	tcp, ok := s.Conn.(*net.TCPConn)
	if !ok {
		return
	}
	if s.raw != nil {
		_ = s.raw.Control(func(fd uintptr) { limitUnsent(fd, unsent) }) // fails only once closed
	}
	if shortLink {
		_ = tcp.SetReadBuffer(unread) // the same
	}
}

// CloseWrite ends the sending half, where the connection has one.
func (s *Socket) CloseWrite() error {
	if half, ok := s.Conn.(CloseWriter); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}
