package core

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"syscall"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/wire/retryable"
)

// serveFrames serves tcp, unix and tls, where frames lie directly on the connection.
func (s *Server) serveFrames(a *arrival) {
	conn := &pipe.Conn{Transport: "tcp", Remote: a.remote(), Stream: a.conn, Socket: a.socket}
	switch {
	case a.tls != nil:
		conn.Transport, conn.Abort = "tls", a.socket.Close
	case a.isUnix():
		conn.Transport = "unix"
	}
	frames := io.MultiReader(bytes.NewReader(a.opening[:]), a.conn)
	if channel := a.openChannels(); channel != nil {
		frames, conn.Stream, conn.Socket = channel, channel, nil
	}
	if refusal := s.checkPrivacy(a); refusal != nil {
		TurnAway(conn, refusal)
		a.seat.evict()
		return
	}
	token, err := readAuthFrame(frames, s.config.Limits)
	s.admit(conn, a.seat, a.seat.source, token, err)
}

// dialPlain dials tcp and unix.
func (d *dialer) dialPlain(ctx context.Context) (*pipe.Conn, error) {
	socket, err := d.dialSocket(ctx, d.url.Host)
	if err != nil {
		return nil, err
	}
	return d.logIn(&pipe.Conn{Stream: socket, Socket: socket})
}

// dialSocket connects to addr, which is the head or a proxy, or to the URL's Unix socket.
func (d *dialer) dialSocket(ctx context.Context, addr string) (*pipe.Socket, error) {
	dialer := net.Dialer{KeepAliveConfig: tcpKeepAlive(d.Limits), Resolver: d.resolver}
	network := "tcp"
	switch d.url.Scheme {
	case "unix":
		network, addr = "unix", d.url.Path
	case "tcp", "ws":
		dialer.Control = func(_, resolved string, _ syscall.RawConn) error { return d.url.checkPlaintext(resolved) }
	}
	dial := dialer.DialContext
	if d.DialContext != nil {
		dial = d.DialContext
	}
	conn, err := dial(ctx, network, addr)
	if _, coded := errors.AsType[*callproto.Error](err); coded && d.DialContext != nil {
		// A tunnel through another head fails with codes, which say nothing of this head.
		return nil, retryable.Unavailable("cannot connect to %s through your dialer: %w", d.url.where(), printableError{err})
	}
	if err != nil {
		return nil, err
	}
	return pipe.NewSocket(conn), nil
}

// checkPlaintext keeps a token from crossing a network unencrypted. The head's
// own refusal would come after the token had been sent.
func (u URL) checkPlaintext(resolved string) error {
	addr, _ := netip.ParseAddrPort(resolved)
	if u.AllowPlaintext || addr.Addr().IsLoopback() || addr.Addr().IsUnspecified() {
		return nil
	}
	return callproto.Errorf(callproto.CodeInvalidInput,
		"%s would send the credential to another machine unencrypted: use tls:// or wss://, "+
			"or add plaintext=allow to the URL on a network that you trust", u.where())
}
