// Package core holds what the HTTP and MCP gateways share. Both are ordinary
// clients of the head, connected as their caller, so neither checks access or
// input itself.
package core

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire/turn"
)

// Config is documented at gateway.Config.
type Config struct {
	Authenticate  func(w http.ResponseWriter, r *http.Request) (login auth.Login, remote string, ok bool)
	OriginAllowed func(r *http.Request) bool
	Connect       func(login auth.Login, remote string) (*client.Client, error)
	Hold          func(policy *acl.Policy, bytes int) (release func(), err error)
	Limits        callproto.Limits
}

const (
	// requestSize is roughly what a request costs in goroutines and buffers, with its connection to the router.
	requestSize = 96 << 10
	// InputCopies is how many times a request's input exists in a gateway: as it came, and as it is sent on.
	InputCopies = 2
	// stepBytes is how much of a body is read in one [Tab.Step].
	stepBytes = 256 << 10
)

// Guard admits requests, and charges what they hold to their identities.
type Guard struct {
	Config
	heavyWork turn.Lines[string] // by identity
	steps     turn.Lines[string]

	mu       sync.Mutex
	inFlight map[counted]int
}

// counted is what an identity may have as many of as one connection may have calls.
type counted struct {
	identity string
	calls    bool // that may outlive their requests
}

// NewGuard returns a guard for all of one head's gateways.
func NewGuard(config Config) *Guard {
	config.Limits = config.Limits.WithDefaults()
	return &Guard{Config: config, steps: turn.Lines[string]{Width: 4 * turn.HalfTheCores()}, inFlight: map[counted]int{}}
}

// Request is an authenticated request whose body has been read.
type Request struct {
	*http.Request
	Login   auth.Login
	Remote  string
	Payload []byte
	// Tab is closed when the request ends.
	Tab *Tab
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
	if g.Authenticate == nil || g.Connect == nil || g.Hold == nil {
		return callproto.Errorf(callproto.CodeInternal, "this gateway lacks Authenticate, Connect or Hold: set all three in gateway.Config")
	}
	login, remote, ok := g.Authenticate(w, r)
	if !ok {
		return nil
	}
	// Go would drop a broken parameter in silence, and with it a filter or a timeout.
	if _, err := url.ParseQuery(r.URL.RawQuery); err != nil {
		return callproto.Errorf(callproto.CodeInvalidInput, "the URL's query is malformed: join parameters with &, and escape %% and ;")
	}
	tab, err := g.open(login.Policy, false, requestSize)
	if err != nil {
		return err
	}
	defer tab.Close()
	// Starting a call costs little, but thousands at once would crowd out everybody else's.
	endStep := tab.Step(r.Context())
	defer endStep()
	payload, err := g.readBody(w, r, tab)
	if err != nil {
		return err
	}
	r.Body = io.NopCloser(bytes.NewReader(payload))
	out := &outlet{ResponseWriter: w, silence: g.Limits.SilenceTimeout}
	if err := serve(out, Request{Request: r, Login: login, Remote: remote, Payload: payload, Tab: tab}); err != nil {
		failure := callproto.AsError(err) // a worker's error can be as large as an answer
		WriteError(out, cmp.Or(tab.HoldAnswer(len(failure.Message)+len(failure.Details), 2), err))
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

// OpenCall counts a call that may outlive its request, and its input, until the tab is closed.
func (g *Guard) OpenCall(policy *acl.Policy, inputBytes int) (*Tab, error) {
	return g.open(policy, true, requestSize/2+InputCopies*inputBytes)
}

func (g *Guard) open(policy *acl.Policy, isCall bool, bytes int) (*Tab, error) {
	own := counted{policy.Identity().ID, isCall}
	if !g.count(own, 1) {
		return nil, Overloaded(fmt.Sprintf("%s has its limit of %d requests in flight: wait for some to end", own.identity, g.Limits.MaxCalls))
	}
	tab := g.NewTab(policy)
	tab.releases = append(tab.releases, func() { g.count(own, -1) })
	if err := tab.Hold(bytes); err != nil {
		tab.Close()
		return nil, err
	}
	return tab, nil
}

// count reports false, and changes nothing, if the change would pass the limit.
func (g *Guard) count(own counted, change int) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch next := g.inFlight[own] + change; {
	case next > g.Limits.MaxCalls:
		return false
	case next == 0:
		delete(g.inFlight, own)
	default:
		g.inFlight[own] = next
	}
	return true
}

// readBody grows its buffer as bytes arrive, and drops a sender that falls silent.
func (g *Guard) readBody(w http.ResponseWriter, r *http.Request, tab *Tab) ([]byte, error) {
	limit := g.Limits.MaxFrame
	tooLarge := func() error {
		return callproto.Errorf(callproto.CodeTooLarge, "the body is over the limit of %d bytes: send it in parts", limit)
	}
	if r.ContentLength > int64(limit) {
		return nil, tooLarge()
	}
	control := http.NewResponseController(w)
	var body []byte
	endStep, stepped := func() {}, 0
	defer func() { endStep() }()
	for {
		if len(body)-stepped >= stepBytes {
			endStep()
			endStep, stepped = tab.Step(r.Context()), len(body)
		}
		if len(body) == cap(body) {
			size := min(max(1024, 2*len(body)), limit+1)
			if r.ContentLength >= int64(len(body)) {
				size = min(size, int(r.ContentLength)+1) // the last read needs room in order to find the end
			}
			if err := tab.Hold(InputCopies * (size - cap(body))); err != nil {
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
