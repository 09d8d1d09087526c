// Package transport listens, dials and logs in, over TLS, SSH, QUIC, WebTransport,
// WebSocket, TCP and Unix sockets. It hands back authenticated byte streams, and
// knows nothing of calls.
//
// One TCP port serves SSH, TLS, HTTP and plain frames, told apart by their first
// bytes; UDP on the same number serves QUIC and WebTransport. One Ed25519 host
// key, and so one pin, vouches for them all.
//
// Any bytes may pass, except over WebSocket, which expects length-prefixed frames.
package transport

import (
	"context"
	"crypto/ed25519"
	"crypto/x509"
	"io"
	"net"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/transport/internal/core"
)

// DialConfig says who is dialling. The credential is the first there is of Token,
// Signer and the URL's token; on SSH, of Signer, an API key and ssh-agent.
type DialConfig struct {
	Token  string
	Signer ssh.Signer
	// RootCAs verifies a head whose URL has no pin. Nil means the system's.
	RootCAs *x509.CertPool
	// DialContext, if set, opens the connection in place of the system's dialer
	// and of HTTPS_PROXY. It cannot carry quic or wt.
	DialContext func(ctx context.Context, network, address string) (net.Conn, error)
	Limits      callproto.Limits
}

// Dial connects to a server, verifies it, and only then presents the credential.
// ctx bounds the dialling alone. Errors are *callproto.Error.
//
// An auth frame is not acknowledged, so on tcp, tls, unix, quic and wt a refused
// credential shows as the connection's first frame: a call.error with id "".
func Dial(ctx context.Context, url string, config DialConfig) (io.ReadWriteCloser, error) {
	conn, err := core.Dial(ctx, url, core.DialConfig(config))
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// URL says where a head is and how to know it.
type URL struct {
	Scheme string
	Token  string
	// Host is host:port, and empty for unix.
	Host string
	// Path is the socket for unix, and a proxy's prefix for ws, wss and wt.
	Path string
	// Pin is in the form that [Pin] returns. Without one, a CA vouches for the head.
	Pin string
	// AllowPlaintext lets tcp and ws leave this machine.
	AllowPlaintext bool
	// AllowReplayable has a key sign tokens that name no head, as older heads need.
	// NeverReplayable keeps a client from turning to those when it is refused.
	AllowReplayable, NeverReplayable bool
}

// ParseURL reads a join URL. Its errors never hold the token.
func ParseURL(text string) (URL, error) {
	u, err := core.ParseURL(text)
	return URL(u), err
}

// String returns the URL with its token. Use [Redact] on it for a log.
func (u URL) String() string { return core.URL(u).String() }

// HeadName returns the name to give auth.SignTokenFor: the pin if the scheme
// verifies it, and otherwise the address.
func (u URL) HeadName() string { return core.URL(u).HeadName() }

// Redact hides the tokens in a URL or a list of them, however malformed.
func Redact(urls string) string { return core.Redact(urls) }

// Pin returns the OpenSSH SHA256 fingerprint of a host key, spelt for a URL:
// base64url, with no prefix. It is "" for a malformed key.
func Pin(key ed25519.PublicKey) string { return core.Pin(key) }
