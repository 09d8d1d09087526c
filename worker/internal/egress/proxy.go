// Package egress is a sandbox's one way out: an HTTP proxy that reaches the hosts
// which --allow-host names. It runs in the worker, and trusts nothing that it is sent.
package egress

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"
)

const (
	// maxConnections bounds what a sandbox can make the worker hold. Further ones wait.
	maxConnections = 128
	maxHeader      = 64 << 10
	idleTime       = 15 * time.Second
	// maxLogged is how many refusals are logged in a minute.
	maxLogged = 20
)

// Proxy serves plain HTTP and CONNECT.
type Proxy struct {
	rules   Rules
	logger  *slog.Logger
	network network

	loggedMinute, logged atomic.Int64
}

// New returns a proxy that reaches what rules allow.
func New(rules Rules, logger *slog.Logger) *Proxy {
	return &Proxy{rules: rules, logger: logger, network: hostNetwork()}
}

// Serve answers until ctx ends, and then closes the listener and every connection.
func (p *Proxy) Serve(ctx context.Context, listener net.Listener) {
	quiet := slog.NewLogLogger(p.logger.Handler(), slog.LevelDebug)
	transport := &http.Transport{
		DialContext:        func(ctx context.Context, _, target string) (net.Conn, error) { return p.connect(ctx, target) },
		DisableCompression: true, MaxResponseHeaderBytes: maxHeader,
		MaxIdleConns: 16, MaxIdleConnsPerHost: 16, IdleConnTimeout: idleTime,
	}
	defer transport.CloseIdleConnections()
	forwarder := &httputil.ReverseProxy{
		Rewrite:   func(r *httputil.ProxyRequest) { r.Out.URL.RawQuery = r.In.URL.RawQuery },
		Transport: transport, FlushInterval: -1, ErrorLog: quiet,
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) { p.fail(w, err) },
	}
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			switch {
			case r.Method == http.MethodConnect:
				p.tunnel(ctx, w, r)
			case r.URL.Scheme == "http":
				forwarder.ServeHTTP(w, r)
			default:
				http.Error(w, "This is the sandbox's proxy: ask it for an http:// URL, or use CONNECT.", http.StatusBadRequest)
			}
		}),
		BaseContext:    func(net.Listener) context.Context { return ctx },
		MaxHeaderBytes: maxHeader, ReadHeaderTimeout: idleTime, IdleTimeout: idleTime, ErrorLog: quiet,
	}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	_ = server.Serve(netutil.LimitListener(listener, maxConnections)) // it ends by Close
}

func (p *Proxy) tunnel(ctx context.Context, w http.ResponseWriter, r *http.Request) {
	remote, err := p.connect(ctx, r.Host)
	if err != nil {
		p.fail(w, err)
		return
	}
	defer remote.Close()
	client, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	defer client.Close()
	defer context.AfterFunc(ctx, func() { _ = remote.Close() })()
	_, _ = io.WriteString(client, "HTTP/1.1 200 OK\r\n\r\n")
	var sending sync.WaitGroup
	sending.Go(func() {
		// The server's reader may hold bytes that came with the request.
		early := io.LimitReader(buffered, int64(buffered.Reader.Buffered()))
		_, err := io.Copy(remote, io.MultiReader(early, client))
		if half, ok := remote.(interface{ CloseWrite() error }); ok && err == nil {
			_ = half.CloseWrite()
		} else {
			_ = remote.Close()
		}
	})
	_, _ = io.Copy(client, remote)
	_ = client.Close()
	_ = remote.Close()
	sending.Wait()
}

// fail puts a refusal into the status line too, since that is all that most programs show of it.
func (p *Proxy) fail(w http.ResponseWriter, err error) {
	refused, ok := errors.AsType[refusal](err)
	if !ok {
		http.Error(w, "The sandbox's proxy cannot reach the host: "+err.Error(), http.StatusBadGateway)
		return
	}
	p.log(refused)
	client, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		http.Error(w, string(refused), http.StatusForbidden)
		return
	}
	defer client.Close()
	_, _ = fmt.Fprintf(client, "HTTP/1.1 403 %s\r\nContent-Type: text/plain\r\nContent-Length: %d\r\nConnection: close\r\n\r\n%[1]s\n", refused, len(refused)+1)
	// Closing on a body that is still coming would reset the connection, and lose the answer.
	_ = client.SetReadDeadline(time.Now().Add(time.Second))
	_, _ = io.Copy(io.Discard, client)
}

func (p *Proxy) log(refused refusal) {
	minute := time.Now().Unix() / 60
	if p.loggedMinute.Swap(minute) != minute {
		p.logged.Store(0)
	}
	if p.logged.Add(1) <= maxLogged {
		p.logger.Warn("a command was kept from a host", "cause", string(refused))
	}
}
