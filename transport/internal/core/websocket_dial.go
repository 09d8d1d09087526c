package core

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/base64"
	"io"
	"net"
	"net/http"
	"net/url"

	"github.com/coder/websocket"
	"github.com/go-json-experiment/json"
	"golang.org/x/net/http/httpproxy"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/wire/retryable"
)

// dialWebSocket makes the connection itself: http.Transport drops the ALPN list
// of an upgrade, which is how a client asks for the pinned certificate.
func (d *dialer) dialWebSocket(ctx context.Context) (*pipe.Conn, error) {
	proxy, err := d.proxy()
	if err != nil {
		return nil, err
	}
	addr := d.url.Host
	if proxy != nil {
		addr = proxy.Host
	}
	socket, err := d.dialSocket(ctx, addr)
	if err != nil {
		if proxy != nil {
			return nil, retryable.Unavailable("cannot connect to the proxy (%w): check HTTPS_PROXY and NO_PROXY", err)
		}
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { _ = socket.Close() })
	stream, err := d.openWebSocket(ctx, socket, proxy)
	if !stop() {
		return nil, ctx.Err()
	}
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	return &pipe.Conn{Stream: stream, Socket: socket}, nil
}

func (d *dialer) openWebSocket(ctx context.Context, socket *pipe.Socket, proxy *url.URL) (_ *wsStream, err error) {
	var conn net.Conn = socket
	if proxy != nil {
		if conn, err = d.tunnel(conn, proxy); err != nil {
			return nil, err
		}
	}
	if d.url.Scheme == "wss" {
		secure := tls.Client(conn, d.tlsConfig(alpnHTTP))
		if err := secure.HandshakeContext(ctx); err != nil {
			return nil, err
		}
		conn = secure
	}
	token, err := d.token()
	if err != nil {
		return nil, err
	}
	stream := &wsStream{raw: conn, socket: socket, client: true}
	stream.framing.Store(int32(prefixed))
	ws, response, err := websocket.Dial(ctx, d.url.endpoint(d.url.Scheme), &websocket.DialOptions{ //nolint:bodyclose // the library closes it
		HTTPClient: &http.Client{
			Transport: singleConn{conn},
			// A redirect is reported, since the token is for this server alone.
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
		HTTPHeader:     http.Header{"Authorization": {"Bearer " + token}},
		OnPingReceived: stream.onPing,
	})
	if err != nil {
		if response != nil && response.StatusCode != http.StatusSwitchingProtocols {
			return nil, d.explainResponse(response)
		}
		return nil, err
	}
	stream.attach(ws)
	return stream, nil
}

// singleConn makes HTTP requests on a connection that is already there.
type singleConn struct{ conn net.Conn }

func (c singleConn) RoundTrip(request *http.Request) (*http.Response, error) {
	if err := request.Write(c.conn); err != nil {
		return nil, err
	}
	reader := bufio.NewReader(io.LimitReader(c.conn, maxHeaderBytes))
	response, err := http.ReadResponse(reader, request)
	if err == nil && response.StatusCode == http.StatusSwitchingProtocols {
		early, _ := reader.Peek(reader.Buffered())
		response.Body = &replayConn{Conn: c.conn, unread: bytes.Clone(early)}
	}
	return response, err
}

// proxy returns the proxy that the environment names for a wss URL, with its port, or nil.
func (d *dialer) proxy() (*url.URL, error) {
	if d.url.Scheme != "wss" || d.DialContext != nil {
		return nil, nil //nolint:nilnil // as http.ProxyFromEnvironment
	}
	proxy, err := httpproxy.FromEnvironment().ProxyFunc()(&url.URL{Scheme: "https", Host: d.url.Host})
	if err != nil || proxy != nil && webPorts[proxy.Scheme] == "" {
		return nil, callproto.Errorf(callproto.CodeInvalidInput, "HTTPS_PROXY must be http://HOST:PORT or https://HOST:PORT")
	}
	if proxy != nil {
		proxy.Host = net.JoinHostPort(proxy.Hostname(), cmp.Or(proxy.Port(), webPorts[proxy.Scheme]))
	}
	return proxy, nil
}

// tunnel asks a proxy for a connection to the head. An https proxy is verified by CA.
func (d *dialer) tunnel(conn net.Conn, proxy *url.URL) (net.Conn, error) {
	if proxy.Scheme == "https" {
		conn = tls.Client(conn, &tls.Config{ServerName: proxy.Hostname(), RootCAs: d.RootCAs, MinVersion: tls.VersionTLS12})
	}
	request := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: d.url.Host}, Host: d.url.Host, Header: http.Header{}}
	if proxy.User != nil {
		password, _ := proxy.User.Password()
		request.Header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(proxy.User.Username()+":"+password)))
	}
	response, err := singleConn{conn}.RoundTrip(request) //nolint:bodyclose // the body is the tunnel
	if err != nil {
		return nil, retryable.Unavailable("cannot use the proxy %s (%w): check HTTPS_PROXY and NO_PROXY", proxy.Host, printableError{err})
	}
	if response.StatusCode != http.StatusOK {
		return nil, retryable.Unavailable("the proxy %s answered HTTP %d for %s: check HTTPS_PROXY and NO_PROXY",
			proxy.Host, response.StatusCode, d.url.where())
	}
	return conn, nil
}

// explainResponse turns a refused upgrade into the head's own error, or into a
// guess at what answered instead.
func (d *dialer) explainResponse(response *http.Response) error {
	var refusal callproto.Error
	if json.UnmarshalRead(io.LimitReader(response.Body, 4<<10), &refusal) == nil {
		switch refusal.Code { //nolint:exhaustive // a head refuses an upgrade with these
		case callproto.CodeUnauthenticated, callproto.CodeForbidden:
			return &callproto.Error{Code: refusal.Code, Message: printable(refusal.Message), Retryable: refusal.Retryable}
		case callproto.CodeUnavailable:
			return retryable.Unavailable("%s", printable(refusal.Message))
		}
	}
	return retryable.Unavailable("%s answered HTTP %d instead of upgrading: check the URL's path, that the head is running, "+
		"and that any proxy passes the Upgrade and Connection headers", d.url.where(), response.StatusCode)
}
