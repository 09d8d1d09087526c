package core

import (
	"net"
	"time"

	"golang.org/x/sys/unix"

	"github.com/alknet-go/alknet/callproto"
)

// watchTCP closes conn when its peer was unplugged with data on the way. TCP
// sends no keepalives then, and retransmits for a quarter of an hour.
// TCP_USER_TIMEOUT would end that too, but also a reader that is merely slow,
// whose kernel still answers.
func watchTCP(conn net.Conn, limits callproto.Limits) {
	if tcp, ok := conn.(*net.TCPConn); ok {
		checkTCPIn(limits.SilenceTimeout, tcp, limits.SilenceTimeout)
	}
}

func checkTCPIn(delay time.Duration, conn *net.TCPConn, timeout time.Duration) {
	time.AfterFunc(delay, func() {
		info := tcpInfo(conn)
		if info == nil {
			return // closed
		}
		silence := time.Duration(min(info.Last_ack_recv, info.Last_data_recv)) * time.Millisecond
		if silence >= timeout && (info.Retransmits > 1 || info.Probes > 1) {
			_ = conn.Close()
			return
		}
		checkTCPIn(max(timeout-silence, timeout/20), conn, timeout)
	})
}

func tcpInfo(conn *net.TCPConn) (info *unix.TCPInfo) {
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			info, _ = unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
		})
	}
	return info
}
