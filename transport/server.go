package transport

import (
	"crypto/ed25519"
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"net/http"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/transport/internal/core"
)

// ServerConfig says what to listen on. HostKey, Identities, Accept and one of
// Addr, Listener and UnixPath are required.
type ServerConfig struct {
	// Addr is host:port, for TCP and UDP alike. Port 0 picks a free one.
	Addr string
	// Listener takes the place of Addr, for every transport but QUIC and
	// WebTransport. The Server closes it.
	Listener net.Listener
	UnixPath string
	HostKey  ed25519.PrivateKey
	// CertFile and KeyFile hold a CA's certificate, for clients without a pin.
	// They are read again when they change.
	CertFile, KeyFile string
	// Certificate, if set, is asked in each handshake of a client without a pin, and
	// must not block. It returns a CA's certificate for the hello's ServerName, the answer
	// to an ACME challenge if the hello offers acme-tls/1, or nil to leave the choice to
	// the server. Outside handshakes it is asked with a ServerName alone.
	Certificate func(*tls.ClientHelloInfo) *tls.Certificate
	// SelfSignedFile, if set, keeps from one run to the next the certificate that
	// browsers are shown on TCP for want of a CA's. It holds no secret.
	SelfSignedFile string
	// BehindProxy says that a proxy ends TLS: unencrypted connections are taken
	// from any address, and X-Forwarded-For and X-Forwarded-Host are believed.
	BehindProxy bool
	// Origins are the web pages that may connect besides the server's own:
	// "https://app.example.com", "https://*.example.com" or "*".
	Origins    []string
	Identities auth.IdentityProvider
	// Handler serves every other HTTP path. It can use [Authenticate] and [OriginAllowed].
	Handler http.Handler
	// Accept takes ownership of an authenticated connection. It must not block.
	// Pass the connection to a router as it is: a wrapper would hide its further
	// streams and its address.
	Accept func(io.ReadWriteCloser, auth.Login)
	// ServeSSH, if set, runs once for each SSH connection that asks for something other
	// than calls. It is given those channels, and the requests for remote forwarding,
	// until the connection ends and both are closed. It must keep to the login's access,
	// and the connection is closed when it returns. Without it, they are refused.
	ServeSSH func(auth.Login, ssh.Conn, <-chan ssh.NewChannel, <-chan *ssh.Request)
	// KnownAs are the addresses at which clients reach the server, where those are
	// not its own: HOST:PORT, with a proxy's /PREFIX if there is one. A signed token
	// names the address if the client cannot verify the pin.
	KnownAs []string
	// NoReplayableTokens refuses signed tokens that name no head.
	NoReplayableTokens bool
	// Enroll, if set, is called for a peer that logs in with an enrolment URL. If it
	// returns nil, Identities must know the peer's API key.
	Enroll func(Enrollment) error
	// OnLogin is told of each connection that is accepted, and of each refusal of a
	// connection or an HTTP request. It must not block.
	OnLogin func(Attempt)
	Limits  callproto.Limits
	// Logger defaults to silence.
	Logger *slog.Logger
}

// Enrollment is a worker's request for an identity of its own. Its fields are:
//   - Secret: the token of the enrolment URL, which the hook must check.
//   - Node: the name that the identity is to have.
//   - APIKey: the credential that the worker has made for it.
//   - Transport and Remote: where the request came from.
type Enrollment = core.Enrollment

// Attempt is the outcome of a login. Its fields are:
//   - Transport and Remote: where it came from.
//   - Login: an [auth.Login], if it was accepted.
//   - Refusal: a *[callproto.Error], or nil if it was accepted.
type Attempt = core.Attempt

// Check returns the first fault in Origins, KnownAs, CertFile and KeyFile, without listening.
func (c ServerConfig) Check() error { return core.ServerConfig(c).Check() }

// Server accepts connections on every transport.
type Server struct{ core *core.Server }

// Listen binds the configured addresses and starts accepting.
func Listen(config ServerConfig) (*Server, error) {
	s, err := core.Listen(core.ServerConfig(config))
	if err != nil {
		return nil, err
	}
	return &Server{s}, nil
}

// Addr returns the bound host:port or the Listener's address, or "" if there is only UnixPath.
func (s *Server) Addr() string { return s.core.Addr() }

// Pin returns the pin of the host key.
func (s *Server) Pin() string { return s.core.Pin() }

// StopAccepting refuses new connections. Established ones and running HTTP
// requests carry on. Accept is not called once it has returned.
func (s *Server) StopAccepting() { s.core.StopAccepting() }

// Close ends everything but the TCP, TLS, WebSocket and Unix connections that
// Accept was given, which are their owner's to close.
func (s *Server) Close() error { return s.core.Close() }

// Authenticate checks the Bearer or ?token= credential of a request to
// [ServerConfig.Handler]. remote names who sent it: behind a proxy, its client.
// If ok is false, the request has been answered and the failure counted against
// its address. Until a request has passed, its connection may be closed to make
// room for others.
func Authenticate(w http.ResponseWriter, r *http.Request) (login auth.Login, remote string, ok bool) {
	login, refusal := core.Authenticate(r)
	if refusal != nil {
		core.WriteRefusal(w, refusal)
		return auth.Login{}, "", false
	}
	return login, core.Remote(r), true
}

// OriginAllowed reports whether a request to [ServerConfig.Handler] comes from a
// program, or from a web page that may use this server.
func OriginAllowed(r *http.Request) bool { return core.OriginAllowed(r) }
