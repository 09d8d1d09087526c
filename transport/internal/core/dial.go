package core

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"strings"
	"time"
	"unicode"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/wire/retryable"
)

// CodeUntrustedHead is [callproto.CodeUntrustedHead].
const CodeUntrustedHead = callproto.CodeUntrustedHead

// DialConfig is documented at transport.DialConfig.
type DialConfig struct {
	Token       string
	Signer      ssh.Signer
	RootCAs     *x509.CertPool
	DialContext func(ctx context.Context, network, address string) (net.Conn, error)
	Limits      callproto.Limits
}

type dialer struct {
	DialConfig
	url      URL
	resolver *net.Resolver // nil is the system's
}

// Dial connects to a head, verifies it, and only then presents the credential.
// ctx bounds the dialling alone. Errors are *callproto.Error.
//
// An auth frame is not acknowledged, so on tcp, tls, unix, quic and wt a refused
// credential shows as the connection's first frame: a call.error with id "".
func Dial(ctx context.Context, rawURL string, config DialConfig) (*pipe.Conn, error) {
	u, err := ParseURL(rawURL)
	if err != nil {
		return nil, err
	}
	config.Limits = config.Limits.WithDefaults()
	ctx, cancel := context.WithTimeout(ctx, config.Limits.HandshakeTimeout)
	defer cancel()
	d := &dialer{DialConfig: config, url: u}
	conn, err := d.dial(ctx)
	if err != nil {
		return nil, d.explain(ctx, err)
	}
	conn.Transport, conn.Remote = u.Scheme, cmp.Or(u.Host, u.Path)
	return conn, nil
}

func (d *dialer) dial(ctx context.Context) (*pipe.Conn, error) {
	if err := d.checkOwnDialer(); err != nil {
		return nil, err
	}
	if d.url.Scheme == "ssh" {
		return d.dialSSH(ctx)
	}
	if d.Token == "" && d.Signer == nil && d.url.Token == "" {
		return nil, callproto.Errorf(callproto.CodeUnauthenticated,
			"no credential for %s: use the whole URL that `alknet-head invite` printed, or a key with --identity", d.url.where())
	}
	switch d.url.Scheme {
	case "tls":
		return d.dialTLS(ctx)
	case "ws", "wss":
		return d.dialWebSocket(ctx)
	case "quic":
		return d.dialQUIC(ctx)
	case "wt":
		return d.dialWebTransport(ctx)
	default:
		return d.dialPlain(ctx)
	}
}

// checkOwnDialer refuses a URL that would go round DialContext, or would trust it
// with a readable credential. Only its author knows where its connections lead.
func (d *dialer) checkOwnDialer() error {
	if d.DialContext == nil {
		return nil
	}
	switch d.url.Scheme {
	case "quic", "wt":
		return callproto.Errorf(callproto.CodeInvalidInput,
			"%s needs UDP, which a dialer of your own cannot carry: use tls://, wss:// or ssh://", d.url.where())
	case "tcp", "ws":
		if !d.url.AllowPlaintext {
			return callproto.Errorf(callproto.CodeInvalidInput,
				"%s would send the credential through your dialer unencrypted: use tls:// or wss://, "+
					"or add plaintext=allow to the URL if its connections are private", d.url.where())
		}
	}
	return nil
}

// token returns the credential, freshly signed if it is a key.
func (d *dialer) token() (string, error) {
	if d.Token != "" || d.Signer == nil {
		token := strings.TrimSpace(cmp.Or(d.Token, d.url.Token))
		if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
			return "", callproto.Errorf(callproto.CodeUnauthenticated, "the token holds a space or another stray character: copy it again")
		}
		return token, nil
	}
	token, err := d.sign()
	if err != nil {
		refusal := refusalFor(err)
		// With the right kind of key it was the signing that failed, as while ssh-agent restarts.
		kind := d.Signer.PublicKey().Type()
		refusal.Retryable = kind == ssh.KeyAlgoED25519 || kind == ssh.CertAlgoED25519v01
		return "", refusal
	}
	return token, nil
}

// sign chooses the form by the URL alone, never by what the head says.
func (d *dialer) sign() (string, error) {
	if d.url.AllowReplayable {
		return auth.SignToken(d.Signer, time.Now())
	}
	return auth.SignTokenFor(d.Signer, d.url.HeadName(), time.Now())
}

// logIn sends the auth frame, and closes conn if that fails.
func (d *dialer) logIn(conn *pipe.Conn) (*pipe.Conn, error) {
	token, err := d.token()
	if err == nil {
		err = writeFrame(conn.Stream, "auth", token)
	}
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	return conn, nil
}

func (d *dialer) checkPin(shown string) error {
	if shown == d.url.Pin {
		return nil
	}
	return callproto.Errorf(CodeUntrustedHead,
		"%s has the host key %s, but the URL's pin is %s, so no credential was sent: "+
			"check the address, or get a new URL if the head's key was replaced", d.url.where(), shown, d.url.Pin)
}

// explain gives a failed dial its code and its remedy.
func (d *dialer) explain(ctx context.Context, err error) *callproto.Error {
	if known, ok := errors.AsType[*callproto.Error](err); ok {
		return known
	}
	where := d.url.where()
	if untrusted, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		remedy := "use the URL with its ?pin=, or trust the CA through SSL_CERT_FILE"
		if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
			remedy = "check this machine's clock, or have the certificate renewed"
		}
		return callproto.Errorf(CodeUntrustedHead, "the certificate of %s cannot be verified (%s), so no credential was sent: %s",
			where, printable(untrusted.Err.Error()), remedy)
	}
	if errors.Is(ctx.Err(), context.Canceled) {
		return retryable.Unavailable("gave up connecting to %s: %w", where, ctx.Err())
	}
	if ctx.Err() != nil || isTimeout(err) {
		remedy := "check the address, that the head is running, and any firewall"
		if d.url.Scheme == "quic" || d.url.Scheme == "wt" {
			remedy += "; where UDP is blocked, use tls:// or wss://"
		}
		return retryable.Unavailable("%s did not answer in time: %s (%w)", where, remedy, context.DeadlineExceeded)
	}
	return retryable.Unavailable("cannot connect to %s (%w): check the address, and that the head is running", where, printableError{err})
}

// printable makes text that the other end may have written safe for a terminal or a log.
func printable(text string) string {
	return hideTokens(strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, strings.TrimSpace(text)))
}

type printableError struct{ cause error }

func (e printableError) Error() string { return printable(e.cause.Error()) }
func (e printableError) Unwrap() error { return e.cause }
