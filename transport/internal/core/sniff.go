package core

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
)

const (
	// acceptPause is the wait after a failed accept, such as for want of descriptors.
	acceptPause = 250 * time.Millisecond
	// maxQueued is how many sockets may wait, unread, for their own source to
	// make room in the lobby. It matches Linux's own queue.
	maxQueued = 4096
)

// arrival is a TCP or Unix connection on its way to a transport.
type arrival struct {
	socket *pipe.Socket
	conn   net.Conn  // socket, or TLS over it
	tls    *tls.Conn // nil if unencrypted
	seat   *seat
	// opening is the first bytes read from conn: enough to tell every protocol
	// apart, and just a frame's length prefix.
	opening [prefixSize]byte
}

// serveSockets returns when every listener is closed.
func (s *Server) serveSockets() {
	s.goroutines.Go(s.seatQueued)
	defer close(s.queued)
	var accepting sync.WaitGroup
	for _, listener := range s.listeners {
		accepting.Go(func() { s.acceptSockets(listener) })
	}
	accepting.Wait()
}

func (s *Server) acceptSockets(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		switch {
		case err == nil:
			s.welcome(conn)
		case s.isStopped():
			return
		case !mayPass(err):
			s.config.Logger.Error("the listener has ended, so it brings no more connections", "address", listener.Addr(), "error", err)
			return
		case !s.dropQueued():
			s.config.Logger.Warn("cannot accept a connection; if files are exhausted, raise ulimit -n", "error", err)
			s.lobby.evictOne()
			time.Sleep(acceptPause)
		}
	}
}

// mayPass reports whether an Accept that failed is worth repeating. A listener
// that is not the system's may report its end with an error of its own.
func mayPass(err error) bool {
	if _, ofTheSystem := errors.AsType[syscall.Errno](err); ofTheSystem {
		return true
	}
	var passing interface{ Temporary() bool }
	return errors.As(err, &passing) && passing.Temporary()
}

// welcome never waits: a crowd left in the kernel's queue would hold up every
// other source.
func (s *Server) welcome(conn net.Conn) {
	if seat := s.lobby.tryEnter(sourceOfConn(conn), conn); seat != nil {
		s.greet(conn, seat)
		return
	}
	select {
	case s.queued <- conn:
	default:
		_ = conn.Close()
	}
}

// seatQueued returns once the queue is closed and empty.
func (s *Server) seatQueued() {
	for conn := range s.queued {
		s.greet(conn, s.lobby.enter(sourceOfConn(conn), conn))
	}
}

// dropQueued frees a descriptor, if a socket is waiting.
func (s *Server) dropQueued() bool {
	select {
	case conn := <-s.queued:
		_ = conn.Close()
		return true
	default:
		return false
	}
}

func sourceOfConn(conn net.Conn) netip.Addr { return sourceOf(addrPortOf(conn.RemoteAddr()).Addr()) }

func (s *Server) greet(conn net.Conn, seat *seat) {
	socket := pipe.NewSocket(conn)
	a := &arrival{socket: socket, conn: socket, seat: seat}
	watchTCP(conn, s.config.Limits)
	s.goroutines.Go(func() {
		if err := s.route(a); err != nil {
			s.config.Logger.Debug("handshake failed", "remote", a.remote(), "error", err)
			a.seat.evict()
		}
	})
}

// route passes a connection to the transport that its first bytes ask for.
func (s *Server) route(a *arrival) error {
	if _, err := io.ReadFull(a.conn, a.opening[:]); err != nil {
		return err
	}
	switch {
	case a.tls == nil && string(a.opening[:]) == "SSH-":
		return s.serveSSH(a)
	case a.tls == nil && a.opening[0] == tlsHandshakeRecord:
		a.tls = tls.Server(a.replay(), s.tls)
		a.conn = a.tls
		return s.route(a)
	case len(bytes.Trim(a.opening[:], "ABCDEFGHIJKLMNOPQRSTUVWXYZ ")) == 0:
		return s.http.take(&httpConn{replayConn: a.replay(), server: s, arrival: a})
	default:
		s.serveFrames(a)
		return nil
	}
}

// replay returns the connection with its opening unread.
func (a *arrival) replay() *replayConn {
	return &replayConn{Conn: a.conn, unread: bytes.Clone(a.opening[:])}
}

func (a *arrival) isUnix() bool { return a.socket.LocalAddr().Network() == "unix" }

func (a *arrival) remote() string {
	if a.isUnix() {
		return "unix"
	}
	return a.socket.RemoteAddr().String()
}

// checkPrivacy refuses a connection that others on the network could read.
func (s *Server) checkPrivacy(a *arrival) *callproto.Error {
	if a.tls != nil || a.isUnix() || s.config.BehindProxy || addrPortOf(a.socket.RemoteAddr()).Addr().IsLoopback() {
		return nil
	}
	return callproto.Errorf(callproto.CodeUnauthenticated,
		"this head takes unencrypted connections from its own machine only: use tls://, wss:// or https://, "+
			"or tell the head that it is behind a proxy that ends TLS")
}

// replayConn reads unread before it reads Conn.
type replayConn struct {
	net.Conn
	unread []byte
}

func (c *replayConn) Read(p []byte) (int, error) {
	if len(c.unread) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

// CloseWrite lets the HTTP server end a response without resetting the connection.
func (c *replayConn) CloseWrite() error {
	if half, ok := c.Conn.(pipe.CloseWriter); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}
