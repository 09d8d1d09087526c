package wire

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/alknet-go/alknet/internal/pipe"
)

func socketPair(t *testing.T) (*pipe.Socket, *net.TCPConn) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	near, dialing := net.Dial("tcp", listener.Addr().String())
	far, accepting := listener.AcceptTCP()
	if err := errors.Join(dialing, accepting); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = near.Close(), far.Close() })
	return pipe.NewSocket(near), far
}

func TestASocketFailsAsAnOrdinaryConnectionDoes(t *testing.T) {
	for want, end := range map[error]func(near *pipe.Socket, far *net.TCPConn) error{
		io.EOF:                 func(_ *pipe.Socket, far *net.TCPConn) error { return far.Close() },
		syscall.ECONNRESET:     func(_ *pipe.Socket, far *net.TCPConn) error { return errors.Join(far.SetLinger(0), far.Close()) },
		net.ErrClosed:          func(near *pipe.Socket, _ *net.TCPConn) error { return near.Close() },
		os.ErrDeadlineExceeded: func(near *pipe.Socket, _ *net.TCPConn) error { return near.SetDeadline(time.Now()) },
	} {
		near, far := socketPair(t)
		if err := end(near, far); err != nil {
			t.Fatal(err)
		}
		if n, err := near.Read(make([]byte, 1)); n != 0 || !errors.Is(err, want) {
			t.Errorf("got %d bytes and %v, want %v", n, err, want)
		}
		if _, err := near.Write([]byte("x")); err == nil && !errors.Is(want, io.EOF) {
			t.Errorf("a write succeeded after %v", want)
		}
	}
}
