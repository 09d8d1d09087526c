package transport

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
)

// acceptPause is the wait after a failed accept, such as for want of descriptors.
const acceptPause = 250 * time.Millisecond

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

func (s *Server) acceptSockets(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			s.config.Logger.Warn("cannot accept a connection; if files are exhausted, raise ulimit -n", "error", err)
			s.lobby.evictOne()
			time.Sleep(acceptPause)
			continue
		}
		s.welcome(conn)
	}
}

// welcome waits for room in the lobby, so a crowd queues in the kernel.
func (s *Server) welcome(conn net.Conn) {
	socket := pipe.NewSocket(conn)
	a := &arrival{socket: socket, conn: socket}
	a.seat = s.lobby.enter(sourceOf(addrPortOf(conn.RemoteAddr()).Addr()), socket)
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
