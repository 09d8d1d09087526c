package wire

import (
	"net"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/alknet-go/alknet/internal/pipe"
)

func TestOnlyAShortSharedLinkGivesUpItsReceiveBuffer(t *testing.T) {
	for rtt, want := range map[time.Duration][2]bool{0: {}, time.Millisecond: {true, true}, 80 * time.Millisecond: {true, false}} {
		socket, _ := socketPair(t)
		raw, err := socket.Conn.(*net.TCPConn).SyscallConn()
		if err != nil {
			t.Fatal(err)
		}
		limits := func() (unsent, unread int) {
			_ = raw.Control(func(fd uintptr) {
				unsent, _ = unix.GetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT)
				unread, _ = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF)
			})
			return unsent, unread
		}
		conn := NewConn(&pipe.Conn{Stream: socket, Socket: socket}, Config{}, nil)
		conn.shortest = rtt
		unsentBefore, unreadBefore := limits()
		conn.NoteShared()
		unsent, unread := limits()
		if got := [2]bool{unsent != unsentBefore, unread != unreadBefore}; got != want {
			t.Errorf("at %v, the limits on unsent and unread bytes changed: %v", rtt, got)
		}
	}
}
