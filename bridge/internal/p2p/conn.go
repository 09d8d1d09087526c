// Package p2p speaks libp2p over TCP, Noise and Yamux. It is built from
// go-libp2p's parts and not its host, since a bridge only dials, and must reach
// peers whose id changes at each start. It has no listener and no discovery.
package p2p

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	"github.com/libp2p/go-yamux/v5"
	"github.com/multiformats/go-multistream"

	"github.com/alknet-go/alknet/bridge/internal/fault"
	"github.com/alknet-go/alknet/callproto"
)

const (
	yamuxID = "/yamux/1.0.0"
	// HandshakeTimeout covers a dial, Noise and Yamux.
	HandshakeTimeout = 10 * time.Second
	// inboundTimeout is the longest that a peer's request may take to arrive and be answered.
	inboundTimeout = time.Minute
	// maxStreams holds in each direction. A Rust peer drops streams past 100.
	maxStreams = 64
)

// Handler answers one request. The stream is closed when it returns.
type Handler func(ctx context.Context, stream io.ReadWriter)

// Handlers are keyed by protocol id.
type Handlers map[string]Handler

// Conn is an authenticated connection that carries one stream a request.
type Conn struct {
	// Peer is the id that the other end proved.
	Peer peer.ID

	session  *yamux.Session
	outbound chan struct{} // a token for each stream of ours
}

// Handshake secures raw, and serves handlers on it until it closes. An empty
// expected accepts any peer. Only tests take the listener's side.
func Handshake(ctx context.Context, raw net.Conn, key crypto.PrivKey, expected peer.ID, listener bool, handlers Handlers) (*Conn, error) {
	stop := context.AfterFunc(ctx, func() { _ = raw.Close() })
	defer stop()
	conn, err := upgrade(ctx, raw, key, listener)
	if err != nil {
		_ = raw.Close()
		return nil, fmt.Errorf("no libp2p handshake with Noise and Yamux: %w", err)
	}
	if expected != "" && conn.Peer != expected {
		conn.Close()
		return nil, fmt.Errorf("the peer there is %s, not %s", conn.Peer, expected)
	}
	go conn.serve(handlers)
	return conn, nil
}

func upgrade(ctx context.Context, raw net.Conn, key crypto.PrivKey, listener bool) (*Conn, error) {
	base, err := noise.New(noise.ID, key, nil)
	if err != nil {
		return nil, err
	}
	security, err := base.WithSessionOptions(noise.DisablePeerIDCheck()) // Handshake checks it
	if err != nil {
		return nil, err
	}
	agree, secure, multiplex := multistream.SelectProtoOrFail[string], security.SecureOutbound, yamux.Client
	if listener {
		agree, secure, multiplex = acceptOnly, security.SecureInbound, yamux.Server
	}
	if err := agree(noise.ID, raw); err != nil {
		return nil, err
	}
	secured, err := secure(ctx, raw, "")
	if err != nil {
		return nil, err
	}
	if err := agree(yamuxID, secured); err != nil {
		return nil, err
	}
	config := yamux.DefaultConfig()
	config.LogOutput = io.Discard
	config.KeepAliveInterval = 10 * time.Second
	config.MaxIncomingStreams = 2 * maxStreams // room for streams that are closing
	config.MaxStreamWindowSize = 4 << 20
	session, err := multiplex(secured, config, nil)
	if err != nil {
		return nil, err
	}
	return &Conn{Peer: secured.RemotePeer(), session: session, outbound: make(chan struct{}, maxStreams)}, nil
}

func acceptOnly(protocol string, stream io.ReadWriteCloser) error {
	offered := multistream.NewMultistreamMuxer[string]()
	offered.AddHandler(protocol, nil)
	_, _, err := offered.Negotiate(stream)
	return err
}

func (c *Conn) serve(handlers Handlers) {
	offered := multistream.NewMultistreamMuxer[string]()
	for protocol := range handlers {
		offered.AddHandler(protocol, nil)
	}
	connected, disconnect := context.WithCancel(context.Background())
	defer disconnect()
	for {
		stream, err := c.session.AcceptStream()
		if err != nil {
			return
		}
		go func() {
			ctx, cancel := context.WithTimeout(connected, inboundTimeout)
			defer cancel()
			defer guard(ctx, stream)()
			if protocol, _, err := offered.Negotiate(stream); err == nil {
				handlers[protocol](ctx, stream)
			}
		}()
	}
}

// guard resets stream when ctx ends, which frees whoever is blocked on it. The
// function that it returns closes the stream in good order.
func guard(ctx context.Context, stream *yamux.Stream) func() {
	stop := context.AfterFunc(ctx, func() { _ = stream.Reset() })
	return func() {
		if stop() {
			_ = stream.Close()
		}
	}
}

// Request sends request on a new stream, half-closes it, and returns what read
// makes of the answer. Errors are *callproto.Error.
func (c *Conn) Request(ctx context.Context, protocol string, request []byte, read func(io.Reader) ([]byte, error)) ([]byte, error) {
	select {
	case c.outbound <- struct{}{}:
		defer func() { <-c.outbound }()
	case <-ctx.Done():
		return nil, fault.Unanswered(ctx, c.String())
	}
	stream, err := c.session.OpenStream(ctx)
	if err == nil {
		defer guard(ctx, stream)()
		// Waiting for the peer's consent costs a round trip, and tells "never sent" from "may have run".
		err = multistream.SelectProtoOrFail(protocol, stream)
	}
	switch {
	case ctx.Err() != nil:
		return nil, fault.Unanswered(ctx, c.String())
	case errors.Is(err, multistream.ErrNotSupported[string]{}):
		return nil, callproto.Errorf(callproto.CodeUnavailable, "%s does not speak %s: check which program runs at its address", c, protocol)
	case err != nil:
		return nil, fault.NotSent(callproto.CodeUnavailable, "%s took no request: %w", c, err)
	}

	var reply []byte
	if _, err = stream.Write(request); err == nil {
		_ = stream.CloseWrite() // a peer that has answered and gone can still be read
		reply, err = read(stream)
	}
	switch {
	case err == nil:
		return reply, nil
	case ctx.Err() != nil:
		return nil, fault.Unanswered(ctx, c.String())
	case errors.Is(err, ErrMalformed):
		return nil, fault.BadReply(c.String(), err)
	}
	return nil, callproto.Errorf(callproto.CodeUnavailable,
		"%s dropped the request without an answer; it stopped, could not read it, or reached its own time limit: %w", c, err)
}

// ErrMalformed is wrapped by a reader's error when the bytes, not the stream, are at fault.
var ErrMalformed = errors.New("bad frame")

// ReadBody reads a body of a length that the peer claims. Memory grows as bytes arrive.
func ReadBody(stream io.Reader, length uint64, limit int) ([]byte, error) {
	if length > uint64(limit) {
		return nil, fmt.Errorf("%w: %d bytes, over the limit of %d", ErrMalformed, length, limit)
	}
	body, err := io.ReadAll(io.LimitReader(stream, int64(length)))
	if err == nil && uint64(len(body)) < length {
		return nil, io.ErrUnexpectedEOF
	}
	return body, err
}

func (c *Conn) String() string { return "the peer at " + c.session.RemoteAddr().String() }

// Done is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.session.CloseChan() }

// Closed reports whether the connection has ended.
func (c *Conn) Closed() bool { return c.session.IsClosed() }

// Close ends the connection and every request on it.
func (c *Conn) Close() { _ = c.session.Close() }
