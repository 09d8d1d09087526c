package streams

import (
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/callproto"
)

const (
	// Chunk is the most bytes in one item, so that other calls can pass a transfer.
	Chunk = 64 << 10
	// linger is how long a closed connection waits for what was written to be read.
	linger = time.Minute
)

// Side is either side of a duplex call. The ctx of each method bounds only its wait.
type Side interface {
	Send(ctx context.Context, item any) error
	Receive(ctx context.Context) (callproto.Item, error)
}

// Caller is the side that made the call. A *callproto.Stream is one.
type Caller interface {
	Side
	CloseSend()
	Close()
}

// conn is a [callproto.Conn].
type conn struct {
	side        Side
	caller      Caller // nil on the handler's side
	path        address
	end         context.CancelCauseFunc
	closed      atomic.Bool
	writeClosed atomic.Bool

	readDeadline *deadline
	reading      sync.Mutex
	unread       []byte
	readEnd      error

	writeDeadline *deadline
	writing       sync.Mutex
}

// CallerConn returns the caller's end of the connection that a call of path stands for.
func CallerConn(caller Caller, path string) callproto.Conn {
	c := newConn(context.Background(), caller, path)
	c.caller = caller
	return c
}

// HandlerConn returns the other end, which fails once the handler's ctx has ended.
func HandlerConn(ctx context.Context, handler Side, path string) callproto.Conn {
	return newConn(ctx, handler, path)
}

func newConn(ctx context.Context, side Side, path string) *conn {
	life, end := context.WithCancelCause(ctx)
	return &conn{side: side, path: address(path), end: end, readDeadline: newDeadline(life), writeDeadline: newDeadline(life)}
}

func (c *conn) Read(buf []byte) (int, error) {
	c.reading.Lock()
	defer c.reading.Unlock()
	if len(buf) == 0 {
		return 0, nil
	}
	if err := c.fillLocked(); err != nil {
		return 0, err
	}
	n := copy(buf, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}

// WriteTo spares io.Copy a buffer.
func (c *conn) WriteTo(w io.Writer) (total int64, err error) {
	c.reading.Lock()
	defer c.reading.Unlock()
	for {
		if err := c.fillLocked(); err != nil {
			return total, unlessEOF(err)
		}
		n, err := w.Write(c.unread)
		c.unread = c.unread[n:]
		total += int64(n)
		if err != nil {
			return total, err
		}
	}
}

// fillLocked waits until there is something unread.
func (c *conn) fillLocked() error {
	ctx := c.readDeadline.context()
	for ctx.Err() == nil && len(c.unread) == 0 {
		if c.readEnd != nil {
			return c.readEnd
		}
		item, err := c.side.Receive(ctx)
		if err == nil {
			c.takeLocked(item)
		} else if ctx.Err() == nil {
			c.readEnd = err
		}
	}
	return context.Cause(ctx)
}

func (c *conn) takeLocked(item callproto.Item) {
	data, isBytes := item.Bytes()
	switch {
	case !isBytes:
		c.readEnd = callproto.Errorf(callproto.CodeInvalidInput, "%s is used as a connection, but the item %.40s is not bytes", c.path, item.JSON())
	case len(data) == 0 && c.caller != nil:
		c.readEnd = io.EOF
	default:
		c.unread = data
	}
}

func (c *conn) Write(data []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	if c.writeClosed.Load() {
		return 0, net.ErrClosed
	}
	for sent := 0; sent < len(data); {
		chunk := data[sent:min(sent+Chunk, len(data))]
		if err := c.sendLocked(chunk); err != nil {
			return sent, err
		}
		sent += len(chunk)
	}
	return len(data), nil
}

// ReadFrom makes io.Copy send whole chunks.
func (c *conn) ReadFrom(r io.Reader) (total int64, err error) {
	buf := make([]byte, 4<<10) // most connections are idle, or carry little
	for {
		n, readErr := r.Read(buf)
		sent, err := c.Write(buf[:n])
		total += int64(sent)
		switch {
		case err != nil:
			return total, err
		case readErr != nil:
			return total, unlessEOF(readErr)
		case n == len(buf) && n < Chunk:
			buf = make([]byte, Chunk)
		}
	}
}

func (c *conn) sendLocked(data []byte) error {
	ctx := c.writeDeadline.context()
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	err := c.side.Send(ctx, data)
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case unlessEOF(err) == nil:
		return callproto.Errorf(callproto.CodeAborted, "%s has ended, and takes no more: %w", c.path, io.ErrClosedPipe)
	}
	return err
}

func (c *conn) CloseWrite() error {
	c.writing.Lock()
	defer c.writing.Unlock()
	switch {
	case c.closed.Load():
		return net.ErrClosed
	case c.writeClosed.Load():
		return nil
	case c.caller != nil:
		c.caller.CloseSend()
	default:
		if err := c.sendLocked([]byte{}); err != nil {
			return err
		}
	}
	c.writeClosed.Store(true)
	return nil
}

// Close leaves it to a handler to end the call, by returning.
func (c *conn) Close() error {
	if c.closed.Swap(true) {
		return net.ErrClosed
	}
	c.end(net.ErrClosed)
	_ = c.SetDeadline(time.Time{}) // stops the timers
	switch {
	case c.caller == nil:
	case c.writeClosed.Load():
		go c.awaitEnd()
	default:
		c.caller.Close()
	}
	return nil
}

// awaitEnd gives the handler time to read the rest. More bytes from it end the
// call at once, as they would a closed socket.
func (c *conn) awaitEnd() {
	ctx, cancel := context.WithTimeout(context.Background(), linger)
	defer cancel()
	context.AfterFunc(ctx, c.caller.Close)
	c.reading.Lock()
	defer c.reading.Unlock()
	for {
		item, err := c.caller.Receive(ctx)
		data, _ := item.Bytes()
		if err != nil || len(data) > 0 {
			return
		}
	}
}

func (c *conn) SetDeadline(at time.Time) error {
	c.readDeadline.set(at)
	c.writeDeadline.set(at)
	return nil
}

func (c *conn) SetReadDeadline(at time.Time) error {
	c.readDeadline.set(at)
	return nil
}

func (c *conn) SetWriteDeadline(at time.Time) error {
	c.writeDeadline.set(at)
	return nil
}

func (c *conn) LocalAddr() net.Addr  { return c.path }
func (c *conn) RemoteAddr() net.Addr { return c.path }

// address is the operation's path.
type address string

func (address) Network() string  { return "alknet" }
func (a address) String() string { return string(a) }

func unlessEOF(err error) error {
	if err == io.EOF { //nolint:errorlint // a failure that was caused by an EOF is still a failure
		return nil
	}
	return err
}
