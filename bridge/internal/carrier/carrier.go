// Package carrier is one ordered byte stream to a foreign system: a socket, or
// a child process's standard input and output.
package carrier

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/alknet-go/alknet/bridge/internal/fault"
	"github.com/alknet-go/alknet/callproto"
)

// stallTimeout is how long a dial, or the write of one message, may take.
const stallTimeout = 10 * time.Second

// Endpoint is the part of a config file that says where the peer is.
type Endpoint struct {
	Address string   `toml:"address"`
	Command []string `toml:"command"`
}

// Validate checks that there is exactly one way to the peer.
func (e Endpoint) Validate() error {
	if (e.Address == "") == (len(e.Command) == 0) {
		return errors.New(`set either address = "tcp://HOST:PORT" or command = ["program", "argument"]`)
	}
	if e.Address == "" {
		if e.Command[0] == "" {
			return errors.New("command must begin with a program")
		}
		return nil
	}
	network, address, _ := strings.Cut(e.Address, "://")
	if _, port, err := net.SplitHostPort(address); network == "tcp" && err == nil && port != "" || network == "unix" && address != "" {
		return nil
	}
	return fmt.Errorf("address %q: write tcp://HOST:PORT or unix:///PATH", e.Address)
}

// Open connects, or starts the command in dir.
func (e Endpoint) Open(ctx context.Context, dir string, logger *slog.Logger) (*Conn, error) {
	if e.Address == "" {
		child, err := startProcess(e.Command, dir, logger)
		if err != nil {
			return nil, err
		}
		return New(child, "the process "+e.Command[0]), nil
	}
	network, address, _ := strings.Cut(e.Address, "://")
	socket, err := (&net.Dialer{Timeout: stallTimeout}).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return New(socket, "the peer at "+address), nil
}

// Conn is a stream with one reader and any number of senders. Its first failure
// ends it for all of them.
type Conn struct {
	stream  io.ReadWriteCloser
	name    string
	writing chan struct{} // holds a token during a write
	done    chan struct{}
	end     sync.Once
	cause   error // set before done is closed
}

// New takes over stream. name says who is at the other end, in errors.
func New(stream io.ReadWriteCloser, name string) *Conn {
	return &Conn{stream: stream, name: name, writing: make(chan struct{}, 1), done: make(chan struct{})}
}

func (c *Conn) String() string { return c.name }

func (c *Conn) Read(p []byte) (int, error) { return c.stream.Read(p) }

// Send writes whole messages. ctx covers only the wait for its turn, because
// half a message would spoil the stream.
func (c *Conn) Send(ctx context.Context, messages []byte) error {
	select {
	case c.writing <- struct{}{}:
		defer func() { <-c.writing }()
	case <-ctx.Done():
	case <-c.done:
	}
	if err := c.Err(); err != nil {
		return fault.NotSent(callproto.CodeUnavailable, "%w", err)
	}
	if ctx.Err() != nil {
		return fault.Unanswered(ctx, c.name)
	}
	stalled := time.AfterFunc(stallTimeout, func() { c.Fail(fmt.Errorf("it has read nothing for %s", stallTimeout)) })
	defer stalled.Stop()
	if _, err := c.stream.Write(messages); err != nil {
		c.Fail(err)
		return c.Lost()
	}
	return nil
}

// Fail ends the connection, and returns once a child process has gone.
func (c *Conn) Fail(cause error) {
	c.end.Do(func() {
		if errors.Is(cause, io.EOF) {
			cause = errors.New("it closed the connection")
		}
		c.cause = fmt.Errorf("lost %s: %w", c.name, cause)
		close(c.done)
		_ = c.stream.Close()
	})
}

// Close ends the connection from our side.
func (c *Conn) Close() { c.Fail(errors.New("the bridge is stopping")) }

// Done is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.done }

// Err says why the connection ended, and is nil until then.
func (c *Conn) Err() error {
	select {
	case <-c.done:
		return c.cause
	default:
		return nil
	}
}

// Lost is the error, once the connection has ended, of a call that may have run.
func (c *Conn) Lost() error { return callproto.Errorf(callproto.CodeUnavailable, "%w", c.Err()) }

// Wait returns nil when ready is closed or signalled, or else why it never will be.
// An answer that came just before the connection ended still counts.
func (c *Conn) Wait(ctx context.Context, ready <-chan struct{}) error {
	select {
	case <-ready:
		return nil
	case <-ctx.Done():
	case <-c.done:
	}
	select {
	case <-ready:
		return nil
	case <-c.done:
	default:
		return fault.Unanswered(ctx, c.name)
	}
	select {
	case <-ready:
		return nil
	default:
		return c.Lost()
	}
}
