package transport

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"sync/atomic"

	"github.com/coder/websocket"
	"github.com/go-json-experiment/json"
	"golang.org/x/net/http/httpproxy"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
)

// The head's WebSocket buffers last as long as the connection, so they are
// small. Larger reads and writes go past them.
const (
	wsReadBuffer  = 2 << 10
	wsWriteBuffer = 512
)

func (s *Server) serveWebSocket(w http.ResponseWriter, r *http.Request, a *arrival) {
	if !s.originAllowed(r) {
		refuseOrigin(w, r)
		return
	}
	remote, source := s.clientOf(r, a)
	conn := &pipe.Conn{Transport: "ws", Remote: remote, Socket: a.socket}
	if a.tls != nil {
		conn.Transport = "wss"
	}
	var login auth.Login
	token, inRequest := tokenOf(r)
	if inRequest {
		var refusal *callproto.Error
		if login, refusal = s.checkToken(conn.Transport, remote, source, token); refusal != nil {
			WriteRefusal(w, refusal)
			return
		}
	}
	stream, err := s.upgrade(w, r, a)
	if err != nil {
		return // the library has answered
	}
	conn.Stream = stream
	if inRequest {
		a.seat.leave()
		s.handOver(conn, login)
		return
	}
	seat := a.seat.hurry() // a proxy may upgrade a connection that has served other requests
	token, err = readAuthMessage(stream, s.config.Limits)
	s.admit(conn, seat, source, token, err)
}

func (s *Server) upgrade(w http.ResponseWriter, r *http.Request, a *arrival) (*wsStream, error) {
	watched := &watchedConn{Conn: a.conn, socket: a.socket}
	stream := &wsStream{raw: watched, socket: a.socket, watched: watched}
	ws, err := websocket.Accept(&leanHijacker{w, watched}, r, &websocket.AcceptOptions{
		InsecureSkipVerify: true, // originAllowed has checked
		OnPingReceived:     stream.onPing,
		OnPongReceived:     stream.onPong,
	})
	if err != nil {
		return nil, err
	}
	stream.attach(ws)
	watched.watch(s.config.Limits, stream.ping)
	return stream, nil
}

// leanHijacker gives the WebSocket a connection that refers to none of the HTTP
// server's buffers, so that they can be collected.
type leanHijacker struct {
	http.ResponseWriter
	conn *watchedConn
}

func (h *leanHijacker) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	_, buffers, err := http.NewResponseController(h.ResponseWriter).Hijack()
	if err != nil {
		return nil, nil, err
	}
	if early, _ := buffers.Peek(buffers.Reader.Buffered()); len(early) > 0 {
		h.conn.Conn = &replayConn{Conn: h.conn.Conn, unread: bytes.Clone(early)}
	}
	return h.conn, bufio.NewReadWriter(bufio.NewReaderSize(h.conn, wsReadBuffer), bufio.NewWriterSize(h.conn, wsWriteBuffer)), nil
}

func (d *dialer) dialWebSocket(ctx context.Context) (*pipe.Conn, error) {
	token, err := d.token()
	if err != nil {
		return nil, err
	}
	upgrader, err := d.newUpgrader()
	if err != nil {
		return nil, err
	}
	defer upgrader.transport.CloseIdleConnections()
	stream := &wsStream{client: true}
	stream.framing.Store(int32(prefixed))
	ws, response, err := websocket.Dial(ctx, d.url.endpoint(d.url.Scheme), &websocket.DialOptions{ //nolint:bodyclose // the library closes it
		HTTPClient: &http.Client{
			Transport: upgrader,
			// A redirect could lead the token to a server that was not verified.
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
		HTTPHeader:     http.Header{"Authorization": {"Bearer " + token}},
		OnPingReceived: stream.onPing,
	})
	if err != nil {
		if response != nil && response.StatusCode != http.StatusSwitchingProtocols {
			return nil, d.explainResponse(response)
		}
		if request, ok := errors.AsType[*url.Error](err); ok {
			err = request.Err
		}
		return nil, err
	}
	stream.raw, stream.socket = upgrader.upgraded, upgrader.socket.Load()
	stream.attach(ws)
	return &pipe.Conn{Stream: stream, Socket: stream.socket}, nil
}

// upgrader makes one request, and remembers the connection that it was made on.
type upgrader struct {
	transport *http.Transport
	socket    atomic.Pointer[pipe.Socket]
	upgraded  io.Writer
}

func (d *dialer) newUpgrader() (*upgrader, error) {
	u := &upgrader{}
	dial := func(ctx context.Context, _, addr string) (net.Conn, error) {
		socket, err := d.dialSocket(ctx, addr)
		if err != nil {
			return nil, err
		}
		u.socket.Store(socket)
		return socket, nil
	}
	u.transport = &http.Transport{
		DialContext: dial, TLSClientConfig: d.tlsConfig(alpnHTTP), TLSHandshakeTimeout: d.Limits.HandshakeTimeout,
	}
	if d.url.Scheme != "wss" {
		return u, nil
	}
	proxy, err := httpproxy.FromEnvironment().ProxyFunc()(&url.URL{Scheme: "https", Host: d.url.Host})
	if err != nil {
		return nil, callproto.Errorf(callproto.CodeInvalidInput, "HTTPS_PROXY is not a URL: write http://HOST:PORT")
	}
	u.transport.Proxy = http.ProxyURL(proxy)
	u.transport.OnProxyConnectResponse = func(_ context.Context, _ *url.URL, _ *http.Request, response *http.Response) error {
		if response.StatusCode == http.StatusOK {
			return nil
		}
		return unavailable("the proxy %s answered HTTP %d for %s: check HTTPS_PROXY and NO_PROXY",
			proxy.Host, response.StatusCode, d.url.where())
	}
	if proxy != nil && proxy.Scheme == "https" {
		// The proxy is verified by CA: the pin is the head's.
		u.transport.DialTLSContext = func(ctx context.Context, network, addr string) (net.Conn, error) {
			conn, err := dial(ctx, network, addr)
			if err != nil {
				return nil, err
			}
			return tls.Client(conn, &tls.Config{ServerName: proxy.Hostname(), RootCAs: d.RootCAs, MinVersion: tls.VersionTLS12}), nil
		}
	}
	return u, nil
}

func (u *upgrader) RoundTrip(r *http.Request) (*http.Response, error) {
	response, err := u.transport.RoundTrip(r)
	if err == nil {
		u.upgraded, _ = response.Body.(io.Writer)
	}
	return response, err
}

// explainResponse turns a refused upgrade into the head's own error, or into a
// guess at what answered instead.
func (d *dialer) explainResponse(response *http.Response) error {
	var refusal callproto.Error
	if json.UnmarshalRead(io.LimitReader(response.Body, 4<<10), &refusal) == nil {
		switch refusal.Code { //nolint:exhaustive // a head refuses an upgrade with these
		case callproto.CodeUnauthenticated, callproto.CodeForbidden:
			return callproto.Errorf(refusal.Code, "%s", printable(refusal.Message))
		case callproto.CodeUnavailable:
			return unavailable("%s", printable(refusal.Message))
		}
	}
	return unavailable("%s answered HTTP %d instead of upgrading: check the URL's path, that the head is running, "+
		"and that any proxy passes the Upgrade and Connection headers", d.url.where(), response.StatusCode)
}
