// Package client connects a Go program to a head, as a caller, a worker or both.
//
// A caller uses [Dial], then [Call], [Subscribe] and [Open]. A worker fills a
// [registry.Registry] and hands it to [Serve]. Every error of a call is a
// [*callproto.Error].
//
// An [Operation], [Subscription], [Publication] or [Duplex] gives both sides the same
// Go types, and [Client.WithInterceptors] runs code of your own around each call.
package client

import (
	"context"
	"crypto/x509"
	"encoding/json"
	"io"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/program/heads"
)

// Config says where the head is, and who is connecting.
type Config struct {
	// URL is a join URL, as `alknet-head invite` prints it. Several, with commas
	// between them, are tried in turn.
	URL string
	// Token or else Signer takes the place of the URL's own token.
	Token  string
	Signer ssh.Signer
	// RootCAs verifies a head whose URL has no pin. Nil means the system's.
	RootCAs *x509.CertPool
	// Dialer, if set, opens every connection to URL, the first and each one after
	// a loss. The pin and the login work as ever on top of it.
	Dialer Dialer
	// Stream, in place of URL, is a ready connection to a head, such as standard
	// input and output. The client owns it, and ends when it ends.
	Stream io.ReadWriteCloser
	Limits callproto.Limits
	// Logger is told of lost connections, warnings and panics. It defaults to slog.Default.
	Logger *slog.Logger
}

// Dialer reaches a head by a way of your own, such as a tunnel, a proxy or an
// overlay network. A [net.Dialer] is one. It is asked for the URL's HOST:PORT on
// the network "tcp", or for its path on "unix", and HTTPS_PROXY is not used. Its
// errors count as passing, so a client that is reconnecting tries again.
//
// It cannot carry quic:// or wt://, and tcp:// and ws:// need plaintext=allow in
// the URL.
type Dialer interface {
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
}

// DialerFunc makes a [Dialer] of a function.
type DialerFunc func(ctx context.Context, network, address string) (net.Conn, error)

// DialContext calls f.
func (f DialerFunc) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	return f(ctx, network, address)
}

// Client is a connection to a head that reconnects by itself. While it is down, calls
// fail at once as retryable. Nothing is ever sent twice. It is safe for
// concurrent use.
type Client struct {
	*connection
	interceptors []callproto.Interceptor
}

// connection is what a client shares with those that WithInterceptors makes of it.
type connection struct {
	config Config
	heads  *heads.List // nil with a Stream

	life context.Context // its cause is why the client ended
	end  context.CancelCauseFunc

	peer     atomic.Pointer[callproto.Peer] // the newest, which may have ended
	handler  atomic.Pointer[callproto.Handler]
	stopping atomic.Bool // a lost connection is no longer replaced

	// changing is held across a registration and across the switch to a new
	// peer, so that the node is registered on whichever peer is current.
	changing sync.Mutex
	node     *Node
	offered  bool              // a registration has been tried
	retired  []*callproto.Peer // ended, but their handlers may still be running
}

// Dial connects and logs in, trying each URL once. ctx bounds that alone.
func Dial(ctx context.Context, config Config) (*Client, error) {
	c, err := newClient(config)
	if err != nil {
		return nil, err
	}
	if err := c.connect(ctx); err != nil {
		c.end(err)
		return nil, err
	}
	go c.stayConnected()
	return c, nil
}

// Close fails the calls that wait, cancels the handlers that run, and disconnects.
func (c *Client) Close() error {
	c.end(callproto.Errorf(callproto.CodeUnavailable, "the client is closed"))
	if peer := c.peer.Load(); peer != nil {
		return peer.Close()
	}
	return nil
}

// Done is closed when the client has ended for good: it was closed, its
// credential or node was refused, its node was taken over, or its Stream ended.
func (c *Client) Done() <-chan struct{} { return c.life.Done() }

// Err says why Done is closed. It is nil until then.
func (c *Client) Err() error { return context.Cause(c.life) }

func (c *Client) currentPeer() (*callproto.Peer, error) {
	if c.life.Err() != nil {
		return nil, c.Err()
	}
	return c.peer.Load(), nil
}

func (c *Client) handle(ctx context.Context, name string, input json.RawMessage) (callproto.Reply, error) {
	if handler := c.handler.Load(); handler != nil {
		return (*handler)(ctx, name, input)
	}
	return callproto.Reply{}, callproto.Errorf(callproto.CodeNotFound, "this client serves no operations")
}
