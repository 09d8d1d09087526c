package streams

import (
	"cmp"
	"context"
	"io"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/errno"
)

// Socket is a TCP connection. A *net.TCPConn is one.
type Socket interface {
	io.ReadWriteCloser
	CloseWrite() error
	SetLinger(seconds int) error
}

// Reset closes a socket so that its other end gets an error, and no EOF.
func Reset(socket Socket) {
	_ = socket.SetLinger(0)
	_ = socket.Close()
}

// Splice copies both ways between a call and a socket until both directions have
// ended, or ctx has, and closes the two. The end of each direction is passed on by
// itself, and a break is passed on as a break. It returns the first failure.
func Splice(ctx context.Context, call callproto.Conn, socket Socket) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	// Any close is now a reset, also the system's own if this process is killed.
	_ = socket.SetLinger(0)
	closeBoth := func() {
		_ = socket.Close()
		_ = call.Close()
	}
	defer closeBoth()
	defer context.AfterFunc(ctx, closeBoth)()

	// When a write fails, what that side had already sent is still worth passing on,
	// and its reader soon meets the same failure. So only a failed read ends both.
	watched := &watchedSocket{Socket: socket, writing: make(chan struct{}, 1)}
	inbound := make(chan error, 1)
	go func() {
		_, err := io.Copy(watched, call)
		switch {
		case err == nil:
			_ = socket.SetLinger(-1) // it has been sent all, so a reset could only lose bytes
			_ = socket.CloseWrite()  // if it has broken, its reader finds out
		case watched.writeFailure.Load() == nil:
			fail(err)
		}
		inbound <- err
	}()
	_, outErr := io.Copy(call, watched)
	switch {
	case outErr == nil:
		outErr = call.CloseWrite()
	case watched.readFailed:
		fail(outErr)
	}
	inErr := <-inbound
	if inErr == nil && outErr == nil {
		return nil
	}
	return cmp.Or(context.Cause(ctx), inErr, outErr)
}

// watchedSocket notes which of its directions has failed.
type watchedSocket struct {
	Socket
	writing      chan struct{} // full during a write
	writeFailure atomic.Pointer[error]
	readFailed   bool // the reader's
}

func (s *watchedSocket) Write(data []byte) (int, error) {
	s.writing <- struct{}{}
	defer func() { <-s.writing }()
	n, err := s.Socket.Write(data)
	if err != nil {
		failure := err
		s.writeFailure.Store(&failure)
	}
	return n, err
}

func (s *watchedSocket) Read(buf []byte) (int, error) {
	n, err := s.Socket.Read(buf)
	if err != nil && unlessEOF(err) == nil {
		err = cmp.Or(s.resetSeenByWriter(), err)
	}
	s.readFailed = unlessEOF(err) != nil
	return n, err
}

// resetSeenByWriter is for a read that found the end. The system reports a reset
// only once, so if a write got it, the reader sees what looks like a good end.
func (s *watchedSocket) resetSeenByWriter() error {
	const returning = 250 * time.Millisecond // a write that takes longer is waiting, and has not failed
	select {
	case s.writing <- struct{}{}:
		<-s.writing
	case <-time.After(returning):
	}
	if failure := s.writeFailure.Load(); failure != nil && errno.Is(*failure, syscall.ECONNRESET) {
		return *failure
	}
	return nil
}
