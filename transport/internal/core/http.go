package core

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
)

const (
	endpointPath = "/alknet"
	hashesPath   = "/alknet/certificate-hashes"

	maxHeaderBytes  = 32 << 10
	httpIdleTimeout = 2 * time.Minute
)

// isEndpoint allows any prefix, since a proxy may or may not strip its own.
func isEndpoint(path string) bool {
	return strings.HasSuffix(strings.TrimSuffix(path, "/call"), endpointPath)
}

// httpServer is a net.Listener of the connections that route found to be HTTP,
// and the server that reads it.
type httpServer struct {
	server   *http.Server
	incoming chan *httpConn
	done     chan struct{}
	once     sync.Once
}

// httpConn keeps its seat in the lobby until a request on it authenticates.
type httpConn struct {
	*replayConn
	server  *Server
	arrival *arrival
}

type httpConnKey struct{}

func (c *httpConn) Close() error {
	c.arrival.seat.leave()
	return c.replayConn.Close()
}

func newHTTPServer(s *Server) *httpServer {
	return &httpServer{
		incoming: make(chan *httpConn), done: make(chan struct{}),
		server: &http.Server{
			Handler:           http.HandlerFunc(s.serveHTTP),
			ReadHeaderTimeout: s.config.Limits.HandshakeTimeout,
			IdleTimeout:       httpIdleTimeout,
			MaxHeaderBytes:    maxHeaderBytes,
			ErrorLog:          slog.NewLogLogger(s.config.Logger.Handler(), slog.LevelWarn),
			ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
				return context.WithValue(ctx, httpConnKey{}, conn)
			},
		},
	}
}

func (h *httpServer) serve() { _ = h.server.Serve(h) }

func (h *httpServer) close() {
	_ = h.Close()
	_ = h.server.Close()
}

func (h *httpServer) take(conn *httpConn) error {
	select {
	case h.incoming <- conn:
		return nil
	case <-h.done:
		return net.ErrClosed
	}
}

func (h *httpServer) Accept() (net.Conn, error) {
	select {
	case conn := <-h.incoming:
		return conn, nil
	case <-h.done:
		return nil, net.ErrClosed
	}
}

func (h *httpServer) Close() error {
	h.once.Do(func() { close(h.done) })
	return nil
}

func (h *httpServer) Addr() net.Addr { return &net.TCPAddr{} }

func connOf(r *http.Request) *httpConn {
	conn, _ := r.Context().Value(httpConnKey{}).(*httpConn)
	return conn
}

func (s *Server) serveHTTP(w http.ResponseWriter, r *http.Request) {
	a := connOf(r).arrival
	if refusal := s.checkPrivacy(a); refusal != nil {
		w.Header().Set("Connection", "close")
		writeJSON(w, http.StatusForbidden, refusal)
		return
	}
	if r.URL.Path == endpointPath || isEndpoint(r.URL.Path) && r.Header.Get("Upgrade") != "" {
		s.serveWebSocket(w, r, a)
		return
	}
	a.seat.stay()
	switch {
	case r.URL.Path == hashesPath:
		s.serveHashes(w, r)
	case s.config.Handler == nil:
		http.NotFound(w, r)
	default:
		if a.tls != nil {
			r.TLS = new(a.tls.ConnectionState())
		}
		s.config.Handler.ServeHTTP(w, r)
	}
}

func (s *Server) serveHashes(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Vary", "Origin")
	if page := r.Header.Get("Origin"); page != "" && s.originAllowed(r) {
		w.Header().Set("Access-Control-Allow-Origin", page)
	}
	hashes, err := s.certificates.hashes((&url.URL{Host: r.Host}).Hostname())
	if err != nil {
		writeJSON(w, http.StatusInternalServerError, callproto.AsError(err))
		return
	}
	writeJSON(w, http.StatusOK, map[string]any{"hashes": hashes})
}

// OriginAllowed reports whether a request to [ServerConfig.Handler] comes from
// a program, or from a web page that may use this head.
func OriginAllowed(r *http.Request) bool {
	conn := connOf(r)
	return conn != nil && conn.server.originAllowed(r)
}

// Authenticate checks the Bearer or ?token= credential of a request to
// [ServerConfig.Handler], and counts a failure against its address. Until one
// succeeds, the request's connection may be closed to make room for others.
func Authenticate(r *http.Request) (auth.Login, *callproto.Error) {
	conn := connOf(r)
	if conn == nil {
		return auth.Login{}, callproto.Errorf(callproto.CodeInternal, "the request did not come through a transport.Server")
	}
	token, given := tokenOf(r)
	if !given {
		return auth.Login{}, callproto.Errorf(callproto.CodeUnauthenticated,
			"no credential was given: send the header Authorization: Bearer TOKEN")
	}
	remote, source := conn.server.clientOf(r, conn.arrival)
	login, refusal := conn.server.checkToken("http", remote, source, token)
	if refusal == nil {
		conn.arrival.seat.leave()
	}
	return login, refusal
}

// Remote names who sent a request to [ServerConfig.Handler]: behind a proxy, its client.
func Remote(r *http.Request) string {
	conn := connOf(r)
	if conn == nil {
		return r.RemoteAddr
	}
	remote, _ := conn.server.clientOf(r, conn.arrival)
	return remote
}

// WriteRefusal answers a request that [Authenticate] refused.
func WriteRefusal(w http.ResponseWriter, refusal *callproto.Error) {
	status := http.StatusUnauthorized
	switch {
	case errors.Is(refusal, errTooManyFailures):
		status = http.StatusTooManyRequests
		w.Header().Set("Retry-After", "60")
	case refusal.Code == callproto.CodeUnavailable:
		status = http.StatusServiceUnavailable
	}
	w.Header().Set("WWW-Authenticate", "Bearer")
	writeJSON(w, status, refusal)
}

func refuseOrigin(w http.ResponseWriter, r *http.Request) {
	writeJSON(w, http.StatusForbidden, callproto.Errorf(callproto.CodeForbidden,
		"pages from %.200q may not connect: add that origin to the head's allowed origins", r.Header.Get("Origin")))
}

// tokenOf passes over other Authorization schemes, which may be a proxy's.
func tokenOf(r *http.Request) (token string, given bool) {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token), true
	}
	query := r.URL.Query()
	return query.Get("token"), query.Has("token")
}

// clientOf names who sent r, for logs and for limits.
func (s *Server) clientOf(r *http.Request, a *arrival) (remote string, source netip.Addr) {
	if s.config.BehindProxy {
		if addr, ok := forwardedAddress(lastForwarded(r, "X-Forwarded-For")); ok {
			return addr.String(), sourceOf(addr)
		}
	}
	return a.remote(), a.seat.source
}

// forwardedAddress reads an address as proxies write it: with or without a port,
// and IPv6 with or without brackets.
func forwardedAddress(entry string) (netip.Addr, bool) {
	if host, _, err := net.SplitHostPort(entry); err == nil {
		entry = host
	} else if strings.HasPrefix(entry, "[") && strings.HasSuffix(entry, "]") {
		entry = entry[1 : len(entry)-1]
	}
	addr, err := netip.ParseAddr(entry)
	return addr.WithZone("").Unmap(), err == nil
}

func writeJSON(w http.ResponseWriter, status int, value any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.MarshalWrite(w, value, jsontext.AllowInvalidUTF8(true))
}
