package head

import (
	"context"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/gateway"
	"github.com/alknet-go/alknet/transport"
	"github.com/alknet-go/alknet/web"
)

// lastWords is how long gateways get to tell their callers that the head has stopped.
const lastWords = 250 * time.Millisecond

// gateways serves the callers that speak HTTP, MCP or SSH.
type gateways struct {
	*gateway.Gateway
	ssh gateway.SSH
	// owed counts the requests that have an answer still to write.
	owed atomic.Int64
}

func (h *Head) newGateways() *gateways {
	return &gateways{Gateway: gateway.New(gateway.Config{
		Authenticate: transport.Authenticate, OriginAllowed: transport.OriginAllowed,
		Connect: h.connectForHTTP, Hold: h.router.Hold, Limits: h.gatewayLimits(),
	})}
}

// routes does without a ServeMux, whose redirects would lose a proxy's path prefix.
func (h *Head) routes() http.Handler {
	console, metrics := web.Handler(), h.metricsHandler()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch path := r.URL.Path; {
		case strings.HasPrefix(path, "/call/"), path == "/call", path == "/openapi.json":
			h.gateways.serve(h.gateways.HTTP(), w, r)
		case path == "/mcp" && onlyListens(r):
			h.gateways.MCP().ServeHTTP(w, r)
		case path == "/mcp":
			h.gateways.serve(h.gateways.MCP(), w, r)
		case path == "/metrics":
			metrics.ServeHTTP(w, r)
		case path == "/readyz" && h.router.Draining():
			http.Error(w, "shutting down", http.StatusServiceUnavailable)
		case path == "/readyz" && h.lacksCluster():
			http.Error(w, "cut off from the cluster", http.StatusServiceUnavailable)
		case path == "/healthz", path == "/readyz":
			w.Header().Set("Cache-Control", "no-store")
			_, _ = w.Write([]byte("ok\n"))
		case h.config.Handler != nil && !isReserved(path):
			h.gateways.serve(h.config.Handler, w, r)
		case path == "/register", path == "/authorize", path == "/token":
			refuseOAuth(w)
		default:
			console.ServeHTTP(w, r)
		}
	})
}

// refuseOAuth answers where an MCP client tries OAuth after its token was refused. It
// uses OAuth's form of error, which such a client shows to its user.
func refuseOAuth(w http.ResponseWriter) {
	const advice = "This alknet head has no OAuth, and the token was missing, wrong or revoked. " +
		"Get one from alknet-head invite, and send it in the header Authorization: Bearer TOKEN"
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(http.StatusBadRequest)
	_, _ = w.Write([]byte(`{"error":"invalid_request","error_description":"` + advice + `"}` + "\n"))
}

// isReserved reports whether path is the console's or the transports', even if
// nothing is there yet.
func isReserved(path string) bool {
	first, _, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	return path == "/" || first == "console" || first == "client" || first == "alknet"
}

// Authenticate returns the identity whose token a request to [Config.Handler]
// carries, as the HTTP gateway reads it. If there is none, it answers the request
// with the refusal and returns false. What the identity may do there is the
// handler's to decide, for instance with an [acl.AccessControl].
//
// Until a request on it has passed, a connection counts towards
// [callproto.Limits.MaxHandshakes], and may be closed to make room for others.
func Authenticate(w http.ResponseWriter, r *http.Request) (acl.Identity, bool) {
	login, _, ok := transport.Authenticate(w, r)
	if !ok {
		return acl.Identity{}, false
	}
	return login.Policy.Identity(), true
}

// onlyListens reports whether an MCP request stays open for notifications, and so
// must not hold up a shutdown.
func onlyListens(r *http.Request) bool {
	return r.Method == http.MethodGet || r.Header.Get("Mcp-Method") == "subscriptions/listen"
}

func (g *gateways) serve(handler http.Handler, w http.ResponseWriter, r *http.Request) {
	g.owed.Add(1)
	defer g.owed.Add(-1)
	handler.ServeHTTP(w, r)
}

// drain waits until the answers that the router has handed over are written.
func (g *gateways) drain(ctx context.Context) {
	// The last tick lets net/http send what it buffered for a handler that has returned.
	for busy := true; busy; {
		busy = g.owed.Load() > 0 || g.ssh.Busy()
		select {
		case <-ctx.Done():
			return
		case <-time.After(10 * time.Millisecond):
		}
	}
}

func (g *gateways) close() {
	ctx, cancel := context.WithTimeout(context.Background(), lastWords)
	defer cancel()
	g.drain(ctx)
	g.Close()
}
