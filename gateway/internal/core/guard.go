// Package core holds what the HTTP and MCP gateways share. Both are ordinary
// clients of the head, connected as their caller, so neither checks access or
// input itself.
package core

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
)

// Config is documented at gateway.Config.
type Config struct {
	Authenticate  func(w http.ResponseWriter, r *http.Request) (login auth.Login, remote string, ok bool)
	OriginAllowed func(r *http.Request) bool
	Connect       func(login auth.Login, remote string) (*client.Client, error)
	Limits        callproto.Limits
}

// Guard admits requests, and bounds what they hold of the head's memory.
type Guard struct {
	Config

	mostEach, mostInAll int // bytes of input
	unread              unread

	mu         sync.Mutex
	byAccount  map[account]load
	totalBytes int
}

// An account has the allowance of one connection.
type account struct {
	identity string
	calls    bool // that may outlive their requests
}

type load struct{ requests, bytes int }

// NewGuard returns a guard for all of one head's gateways.
func NewGuard(config Config) *Guard {
	config.Limits = config.Limits.WithDefaults()
	limits := config.Limits
	each := max(limits.MaxConnectionQueue, limits.MaxFrame+1)
	inAll := max(limits.MaxTotalQueue/2, 2*each)
	return &Guard{
		Config: config, mostEach: each, mostInAll: inAll, byAccount: map[account]load{},
		unread: unread{mostEach: each, mostInAll: inAll, byIdentity: map[string]*backlog{}},
	}
}

// Request is an authenticated request whose body has been read.
type Request struct {
	*http.Request
	Login   auth.Login
	Remote  string
	Payload []byte
}

// Handler returns a handler that passes admitted requests to serve, and answers
// with the error that serve returns, if any.
func (g *Guard) Handler(serve func(http.ResponseWriter, Request) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Add("Vary", "Origin")
		// The server reads on in the body of a refused request; a stranger must not hold it there.
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(g.Limits.HandshakeTimeout))
		if err := g.admit(w, r, serve); err != nil {
			WriteError(w, err)
		}
	})
}

func (g *Guard) admit(w http.ResponseWriter, r *http.Request, serve func(http.ResponseWriter, Request) error) error {
	if origin := r.Header.Get("Origin"); origin != "" {
		if g.OriginAllowed == nil || !g.OriginAllowed(r) {
			return callproto.Errorf(callproto.CodeForbidden, "pages from %.100q may not use this head: add it to the head's allowed origins", origin)
		}
		if allowOrigin(w, r) {
			return nil
		}
	}
	if g.Authenticate == nil || g.Connect == nil {
		return callproto.Errorf(callproto.CodeInternal, "this gateway lacks Authenticate or Connect: set both in gateway.Config")
	}
	login, remote, ok := g.Authenticate(w, r)
	if !ok {
		return nil
	}
	// Go would drop a broken parameter in silence, and with it a filter or a timeout.
	if _, err := url.ParseQuery(r.URL.RawQuery); err != nil {
		return callproto.Errorf(callproto.CodeInvalidInput, "the URL's query is malformed: join parameters with &, and escape %% and ;")
	}
	own := account{identity: login.Policy.Identity().ID}
	held := load{}
	defer func() { g.release(own, held) }()
	hold := func(more load) error {
		if err := g.reserve(own, more); err != nil {
			return err
		}
		held = load{held.requests + more.requests, held.bytes + more.bytes}
		return nil
	}
	if err := hold(load{requests: 1}); err != nil {
		return err
	}
	payload, err := g.readBody(w, r, hold)
	if err != nil {
		return err
	}
	r.Body = io.NopCloser(bytes.NewReader(payload))
	out := &outlet{ResponseWriter: w, guard: g, identity: own.identity}
	if err := serve(out, Request{Request: r, Login: login, Remote: remote, Payload: payload}); err != nil {
		WriteError(out, err) // a worker's error can be as large as an answer
	}
	return nil
}

// allowOrigin sets the CORS headers, and reports whether that answered a preflight.
func allowOrigin(w http.ResponseWriter, r *http.Request) (answered bool) {
	header := w.Header()
	header.Set("Access-Control-Allow-Origin", r.Header.Get("Origin"))
	header.Set("Access-Control-Expose-Headers", "Mcp-Session-Id, Retry-After")
	if r.Method != http.MethodOptions {
		return false
	}
	header.Set("Access-Control-Allow-Methods", "GET, POST, DELETE")
	header.Set("Access-Control-Allow-Headers", "Authorization, *")
	header.Set("Access-Control-Max-Age", "600")
	w.WriteHeader(http.StatusNoContent)
	return true
}

// HoldCall counts a call that may outlive its request, and its input, until release.
func (g *Guard) HoldCall(identity string, inputBytes int) (release func(), err error) {
	own, call := account{identity: identity, calls: true}, load{requests: 1, bytes: inputBytes}
	if err := g.reserve(own, call); err != nil {
		return nil, err
	}
	return func() { g.release(own, call) }, nil
}

func (g *Guard) reserve(own account, more load) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	next := load{g.byAccount[own].requests + more.requests, g.byAccount[own].bytes + more.bytes}
	if next.requests > g.Limits.MaxCalls || next.bytes > g.mostEach || g.totalBytes+more.bytes > g.mostInAll {
		return Overloaded("too many requests or too much input is in flight: wait for some to end")
	}
	g.totalBytes += more.bytes
	if g.byAccount[own] = next; next == (load{}) {
		delete(g.byAccount, own)
	}
	return nil
}

func (g *Guard) release(own account, held load) {
	_ = g.reserve(own, load{-held.requests, -held.bytes}) // less always fits
}

// readBody grows its buffer as bytes arrive, and drops a sender that falls silent.
func (g *Guard) readBody(w http.ResponseWriter, r *http.Request, hold func(load) error) ([]byte, error) {
	limit := g.Limits.MaxFrame
	tooLarge := func() error {
		return callproto.Errorf(callproto.CodeTooLarge, "the body is over the limit of %d bytes: send it in parts", limit)
	}
	if r.ContentLength > int64(limit) {
		return nil, tooLarge()
	}
	control := http.NewResponseController(w)
	var body []byte
	for {
		if len(body) == cap(body) {
			size := min(max(1024, 2*len(body)), limit+1)
			if err := hold(load{bytes: size - cap(body)}); err != nil {
				return nil, err
			}
			body = append(make([]byte, 0, size), body...)
		}
		_ = control.SetReadDeadline(time.Now().Add(g.Limits.SilenceTimeout))
		n, err := r.Body.Read(body[len(body):cap(body)])
		body = body[:len(body)+n]
		switch {
		case len(body) > limit:
			return nil, tooLarge()
		case errors.Is(err, io.EOF):
			_ = control.SetReadDeadline(time.Time{})
			return body, nil
		case err != nil:
			return nil, callproto.Errorf(callproto.CodeInvalidInput, "the body did not arrive whole: %w", err)
		}
	}
}

// CutOff makes writes to w fail soon after ended closes, so that a peer that has
// stopped reading cannot outstay its login. Call stop before the handler returns.
func CutOff(w http.ResponseWriter, ended <-chan struct{}) (stop func()) {
	const lastWords = time.Second
	stopping, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		select {
		case <-ended:
			_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(lastWords))
		case <-stopping:
		}
	}()
	return func() {
		close(stopping)
		<-stopped
	}
}
