// Package gateway serves a head's operations to callers that speak HTTP, MCP or SSH.
// It is an ordinary client of the head, connected as its caller, so the head
// checks access and input as it does for everybody.
package gateway

import (
	"context"
	"io"
	"net/http"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/gateway/internal/core"
	"github.com/alknet-go/alknet/gateway/internal/httpapi"
	"github.com/alknet-go/alknet/gateway/internal/mcpserve"
)

// Config says how a gateway knows its callers and reaches the head. Authenticate,
// Connect and Hold are required.
type Config struct {
	// Authenticate identifies who sent a request, and from where. If ok is false it
	// has answered the request. transport.Authenticate is one.
	Authenticate func(w http.ResponseWriter, r *http.Request) (login auth.Login, remote string, ok bool)
	// OriginAllowed reports whether the web page in a request's Origin header may
	// call. Without it, none may. transport.OriginAllowed is one.
	OriginAllowed func(r *http.Request) bool
	// Connect returns a new client that has the login's access and no more, and that
	// ends when the login is revoked. The gateway closes it.
	Connect func(login auth.Login, remote string) (*client.Client, error)
	// Hold charges an identity for the bytes of a request or an answer that the
	// gateway keeps, or refuses them. The Hold method of router.Router is one.
	Hold func(policy *acl.Policy, bytes int) (release func(), err error)
	// Limits should be those of the clients that Connect returns.
	Limits callproto.Limits
}

// Gateway is the HTTP and MCP handlers.
type Gateway struct {
	http http.Handler
	mcp  *mcpserve.Handler
}

// New returns a Gateway, which must be closed.
func New(config Config) *Gateway {
	guard := core.NewGuard(core.Config(config))
	return &Gateway{http: httpapi.New(guard), mcp: mcpserve.NewHandler(guard)}
}

// HTTP returns the handler for /call/ and /openapi.json.
func (g *Gateway) HTTP() http.Handler { return g.http }

// MCP returns the handler for MCP's Streamable HTTP, which a head has at /mcp.
func (g *Gateway) MCP() http.Handler { return g.mcp }

// Close ends every MCP session and call, and refuses new ones.
func (g *Gateway) Close() { g.mcp.Close() }

// WriteError answers a request as the gateway would: with the error object, and
// the status that goes with its code. A handler's own code gets status 422.
func WriteError(w http.ResponseWriter, err error) { core.WriteError(w, err) }

// Stdio serves operations as MCP tools to a program that started this one.
type Stdio struct {
	// Compact gives a dozen tools that reach every operation, in place of one for each.
	Compact bool

	globs []string
}

// NewStdio returns a server of the operations whose paths match a glob, or of
// all if there is no glob.
func NewStdio(globs ...string) (*Stdio, error) {
	if _, err := core.ParseFilter(globs); err != nil {
		return nil, err
	}
	return &Stdio{globs: globs}, nil
}

// Serve serves one session, calling through c, until in or ctx ends. Then it returns nil.
func (s *Stdio) Serve(ctx context.Context, c *client.Client, in io.Reader, out io.Writer) error {
	return mcpserve.ServeStdio(ctx, c, mcpserve.Offer{Globs: s.globs, Compact: s.Compact}, in, out)
}
