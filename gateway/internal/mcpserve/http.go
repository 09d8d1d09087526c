package mcpserve

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/gateway/internal/core"
	"github.com/alknet-go/alknet/internal/wire/retryable"
)

const (
	// Clients seldom end their sessions, so at either limit the one unused for longest goes.
	maxViews    = 32  // for one credential
	maxSessions = 256 // in one view
	idleTime    = 24 * time.Hour

	sessionHeader = "Mcp-Session-Id"
	// firstStateless is the first version of MCP that has no sessions.
	firstStateless = "2026-07-28"
)

// Handler serves Streamable HTTP.
type Handler struct {
	http.Handler
	guard *core.Guard

	mu       sync.Mutex
	views    map[auth.Credential][]*view // nil once closed
	watchers sync.WaitGroup
}

// A view is one credential's server for one filter and host. Each has its own table of
// sessions, so a session's id is worthless with any other credential.
type view struct {
	*server
	offer               Offer
	host                string
	stateful, stateless http.Handler

	// Guarded by Handler.mu.
	policy   *acl.Policy
	use      use
	sessions map[string]*use
}

// caller is what a request's view is chosen by.
type caller struct {
	auth.Login
	offer         Offer
	host, session string
}

func callerOf(r core.Request) (caller, error) {
	query := r.URL.Query()
	offer := Offer{Globs: query["only"], Compact: query.Has("compact")}
	if value := query.Get("compact"); value != "" {
		var err error
		offer.Compact, err = strconv.ParseBool(value)
		if err != nil {
			return caller{}, callproto.Errorf(callproto.CodeInvalidInput, "compact=%.40q: write ?compact, or leave it out for the full list", value)
		}
	}
	host, _, _ := net.SplitHostPort(r.Remote) // the port changes with each connection
	return caller{r.Login, offer, cmp.Or(host, r.Remote), r.Header.Get(sessionHeader)}, nil
}

type use struct {
	requests int
	last     time.Time
}

// idleLonger orders what is in use after all that is not.
func idleLonger(a, b use) int {
	return cmp.Or(min(a.requests, 1)-min(b.requests, 1), a.last.Compare(b.last))
}

// NewHandler returns the handler for /mcp.
func NewHandler(guard *core.Guard) *Handler {
	h := &Handler{guard: guard, views: map[auth.Credential][]*view{}}
	h.Handler = guard.Handler(h.serve)
	return h
}

// Close ends every session and call, and refuses new ones.
func (h *Handler) Close() {
	h.mu.Lock()
	for _, views := range h.views {
		for _, v := range views {
			v.end()
		}
	}
	h.views = nil
	h.mu.Unlock()
	h.watchers.Wait()
}

func (h *Handler) serve(w http.ResponseWriter, r core.Request) error {
	from, err := callerOf(r)
	if err != nil {
		return err
	}
	v, err := h.enter(from)
	if err != nil {
		return err
	}
	defer h.leave(&v.use)
	defer core.CutOff(w, v.life.Done())()
	if err := r.Tab.Pace(r.Context(), len(r.Payload)); err != nil {
		return err
	}
	if r.Header.Get("Mcp-Protocol-Version") >= firstStateless {
		v.stateless.ServeHTTP(w, r.Request)
		return nil
	}
	if id := r.Header.Get(sessionHeader); id != "" {
		defer h.leave(h.enterSession(v, id))
	} else if err := h.makeRoom(v); err != nil {
		return err
	}
	v.stateful.ServeHTTP(w, r.Request)
	return nil
}

// enter finds or starts the view, and marks it as in use.
func (h *Handler) enter(c caller) (*view, error) {
	h.mu.Lock()
	v := h.findLocked(c)
	h.mu.Unlock()
	if v != nil {
		return v, nil
	}
	fresh, err := h.start(c)
	if err != nil {
		return nil, err
	}
	h.mu.Lock()
	if v = h.findLocked(c); v == nil {
		v, err = fresh, h.addLocked(c.Credential, fresh)
	}
	h.mu.Unlock()
	if v != fresh || err != nil {
		fresh.shut()
	}
	return v, err
}

// findLocked lets a session outlast a change of its client's address.
func (h *Handler) findLocked(c caller) (found *view) {
	for _, v := range h.views[c.Credential] {
		sameTools := slices.Equal(v.offer.Globs, c.offer.Globs) && v.offer.Compact == c.offer.Compact
		usable := sameTools && v.life.Err() == nil && v.client.Err() == nil
		if usable && (found == nil && v.host == c.host || v.hasSession(c.session)) {
			found = v
		}
	}
	if found == nil {
		return nil
	}
	if found.policy != c.Policy {
		found.policy = c.Policy
		found.noteChange()
	}
	found.use.requests++
	return found
}

func (h *Handler) addLocked(credential auth.Credential, v *view) error {
	if h.views == nil {
		return retryable.Unavailable("the head is stopping")
	}
	if views := h.views[credential]; len(views) >= maxViews {
		oldest := slices.MinFunc(views, func(a, b *view) int { return idleLonger(a.use, b.use) })
		if oldest.use.requests > 0 {
			return core.Overloaded(fmt.Sprintf("this token is in use with %d different filters or addresses: close some clients", maxViews))
		}
		h.removeLocked(credential, oldest)
	}
	v.use.requests++
	h.views[credential] = append(h.views[credential], v)
	h.watchers.Go(func() { h.watch(credential, v) })
	return nil
}

func (h *Handler) removeLocked(credential auth.Credential, v *view) {
	v.end()
	if rest := slices.DeleteFunc(h.views[credential], func(other *view) bool { return other == v }); len(rest) > 0 {
		h.views[credential] = rest
	} else {
		delete(h.views, credential)
	}
}

func (h *Handler) start(from caller) (*view, error) {
	c, err := h.guard.Connect(from.Login, from.host)
	if err != nil {
		return nil, err
	}
	s, err := newServer(context.Background(), c, from.offer)
	if err != nil {
		_ = c.Close()
		return nil, err
	}
	handler := func(stateless bool) http.Handler {
		return mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return s.Server }, &mcp.StreamableHTTPOptions{
			Stateless:                    stateless,
			PropagateRequestCancellation: true,
			MaxRequestBodyBytes:          -1, // the guard has read the body
			// Every request needs a token, so DNS rebinding gains nothing, and this check refuses local proxies.
			DisableLocalhostProtection: true,
		})
	}
	v := &view{
		server: s, offer: from.offer, host: from.host, policy: from.Policy, sessions: map[string]*use{},
		stateful: handler(false), stateless: handler(true),
	}
	policy := func() *acl.Policy {
		h.mu.Lock()
		defer h.mu.Unlock()
		return v.policy
	}
	s.openTab = func(inputBytes int) (*core.Tab, error) { return h.guard.OpenCall(policy(), inputBytes) }
	s.newTab = func() *core.Tab { return h.guard.NewTab(policy()) }
	return v, nil
}

func (v *view) shut() {
	v.close()
	_ = v.client.Close()
}

// watch shuts the view once it is revoked, removed or long idle.
func (h *Handler) watch(credential auth.Credential, v *view) {
	defer v.shut()
	for over := false; !over; {
		select {
		case <-v.client.Done():
			over = true
		case <-v.life.Done():
			over = true
		case <-time.After(time.Hour):
		}
		h.mu.Lock()
		if over = over || v.use.requests == 0 && time.Since(v.use.last) > idleTime; over {
			h.removeLocked(credential, v)
		}
		h.mu.Unlock()
	}
}

func (h *Handler) leave(u *use) {
	h.mu.Lock()
	defer h.mu.Unlock()
	u.requests--
	u.last = time.Now()
}

func (h *Handler) enterSession(v *view, id string) *use {
	open := v.openSessions()
	h.mu.Lock()
	defer h.mu.Unlock()
	if open[id] == nil {
		return new(use)
	}
	u := v.useLocked(id)
	u.requests++
	return u
}

// makeRoom closes the session unused for longest, if a new one would be too many.
func (h *Handler) makeRoom(v *view) error {
	open := v.openSessions()
	h.mu.Lock()
	maps.DeleteFunc(v.sessions, func(id string, u *use) bool { return open[id] == nil && u.requests == 0 })
	ids := slices.Collect(maps.Keys(open))
	for _, id := range ids {
		v.useLocked(id)
	}
	slices.SortFunc(ids, func(a, b string) int { return idleLonger(*v.sessions[a], *v.sessions[b]) })
	surplus := ids[:max(0, len(ids)+1-maxSessions)]
	busy := len(surplus) > 0 && v.sessions[surplus[len(surplus)-1]].requests > 0
	h.mu.Unlock()
	if busy {
		return core.Overloaded(fmt.Sprintf("this token has %d MCP sessions in use: close some clients", maxSessions))
	}
	for _, id := range surplus {
		// Closing waits for the session's calls, which this request need not do.
		go open[id].Close()
	}
	return nil
}

func (v *view) useLocked(id string) *use {
	if v.sessions[id] == nil {
		v.sessions[id] = &use{last: time.Now()}
	}
	return v.sessions[id]
}

func (v *view) hasSession(id string) bool { return id != "" && v.openSessions()[id] != nil }

func (v *view) openSessions() map[string]*mcp.ServerSession {
	open := map[string]*mcp.ServerSession{}
	for session := range v.Sessions() {
		if id := session.ID(); id != "" {
			open[id] = session
		}
	}
	return open
}
