// Package pipe is the contract between transports, which produce connections,
// and the protocol, which reads and writes frames on them.
package pipe

import (
	"context"
	"io"
	"net"
)

// Stream is an ordered, reliable run of bytes in both directions. One goroutine
// reads and one writes. Close unblocks both.
//
// On a [Mux], Close ends this stream alone and what was written still arrives.
// A Stream may also implement [CloseWriter], [Messenger], [Probed] and [Watched].
type Stream = io.ReadWriteCloser

// CloseWriter ends the sending half once what was written has gone out.
type CloseWriter interface {
	CloseWrite() error
}

// Watched is a Stream that can report its end without a Read, which tells
// nothing more after a half-close.
type Watched interface {
	// Lost is closed when the stream has gone, at the latest soon after Close.
	Lost() <-chan struct{}
}

// Probed is a Stream that probes its peer amid large writes, to notice soon if it freezes.
type Probed interface {
	// PeerPings says that the peer is watched from above, so that cost can be saved.
	PeerPings()
}

// Messenger is a Stream whose peer may send one bare envelope a message instead
// of length-prefixed frames. Write always takes length-prefixed frames, cut at
// any byte, and the transport answers a bare peer in kind.
type Messenger interface {
	// Bare waits until the peer's first message has shown its framing.
	Bare() (bool, error)
	// NextMessage replaces Read for a bare peer.
	NextMessage() (io.Reader, error)
}

// Mux carries further streams of one connection. Both methods fail once the
// connection has ended.
type Mux interface {
	AcceptStream(ctx context.Context) (Stream, error)
	OpenStream(ctx context.Context) (Stream, error)
}

// Conn is an established connection. Any auth frame has been consumed.
type Conn struct {
	// Transport is the URL scheme, or "stdio" or "local".
	Transport string
	// Remote names the other end, for logs.
	Remote string
	// Stream is the first stream, or the only one.
	Stream Stream
	// Mux is nil where the transport has a single stream.
	Mux Mux
	// Socket is set when Stream is the socket's only user and turns each Write
	// straight into writes on it, as TLS and WebSocket do and SSH does not.
	Socket *Socket
	// HalfClose says that io.EOF from a stream means "no more requests" rather
	// than a lost peer. A lost peer must then show as another error.
	HalfClose bool
	// InProcess says that both ends are in this process, so neither can be lost
	// without the other, however long it is silent.
	InProcess bool
	// Buffered says that Stream gathers writes itself, so waiting for more frames gains nothing.
	Buffered bool
	// Abort, if set, ends the whole connection without waiting for the peer.
	// Otherwise closing Stream must do so.
	Abort func() error
}

// Close ends the connection at once and unblocks every read and write on it.
func (c *Conn) Close() error {
	if c.Abort != nil {
		return c.Abort()
	}
	return c.Stream.Close()
}

// Local returns the two ends of an in-process connection.
func Local() (near, far *Conn) {
	a, b := net.Pipe()
	end := func(stream Stream) *Conn {
		return &Conn{Transport: "local", Remote: "local", Stream: stream, InProcess: true}
	}
	return end(a), end(b)
}

// Read reads from the first stream. With Write and Close, it lets a Conn pass
// through a public API as a plain io.ReadWriteCloser; [Of] gets it back.
func (c *Conn) Read(p []byte) (int, error) { return c.Stream.Read(p) }

// Write writes to the first stream.
func (c *Conn) Write(p []byte) (int, error) { return c.Stream.Write(p) }

// Of returns stream as a Conn, wrapping it if it is not one already.
func Of(stream Stream) *Conn {
	if conn, ok := stream.(*Conn); ok {
		return conn
	}
	return &Conn{Transport: "stdio", Remote: "stdio", Stream: stream}
}
