package core

import (
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/alknet-go/alknet/internal/pipe"
)

// A runSocket makes its own system calls, so that they can go direct as a [pipe.Socket]'s do.

// message is the kernel's struct mmsghdr.
type message struct {
	header unix.Msghdr
	length uint32
}

// address is the kernel's struct sockaddr_in6, which also has room for a sockaddr_in.
type address [unix.SizeofSockaddrInet6]byte

// describe points a header at the parts of a datagram. data is not empty.
func describe(header *unix.Msghdr, vector *unix.Iovec, peer *address, data, control []byte) {
	vector.Base = &data[0]
	vector.SetLen(len(data))
	*header = unix.Msghdr{Name: &peer[0], Namelen: uint32(len(peer)), Iov: vector, Iovlen: 1, Control: unsafe.SliceData(control)} //nolint:gosec // its length follows
	header.SetControllen(len(control))
}

// receive waits for runs, and returns how many it has read.
func (s *runSocket) receive() (int, error) {
	for i := range s.runs {
		r := &s.runs[i]
		describe(&s.messages[i].header, &r.vector, &r.from, r.data[:cap(r.data)], r.control[:cap(r.control)])
	}
	var count uintptr
	var failure unix.Errno
	err := s.raw.Read(func(fd uintptr) bool {
		for failure = unix.EINTR; failure == unix.EINTR; {
			if pipe.MayGoDirect(s.runs[0].data[:largestRun]) {
				count, _, failure = unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&s.messages[0])), uintptr(len(s.messages)), 0, 0, 0) //nolint:gosec // as unix.Recvmsg does
			} else {
				count, _, failure = unix.Syscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&s.messages[0])), uintptr(len(s.messages)), 0, 0, 0) //nolint:gosec // the same
			}
		}
		return failure != unix.EAGAIN
	})
	switch {
	case err != nil:
		return 0, err
	case failure != 0:
		return 0, &net.OpError{Op: "read", Net: "udp", Source: s.LocalAddr(), Err: os.NewSyscallError("recvmmsg", failure)}
	}
	for i, m := range s.messages[:count] {
		r := &s.runs[i]
		r.data, r.control, r.sender = r.data[:m.length], r.control[:m.header.Controllen], r.from.udp()
	}
	return int(count), nil //nolint:gosec // at most len(s.runs)
}

// WriteMsgUDP is how quic-go writes. Whatever does not succeed at once is left to the
// ordinary call, which waits for room and words the errors.
func (s *runSocket) WriteMsgUDP(data, control []byte, to *net.UDPAddr) (n, controlBytes int, err error) {
	sent := false
	if to.Zone == "" && pipe.MayGoDirect(data) {
		_ = s.raw.Control(func(fd uintptr) {
			var header unix.Msghdr
			var vector unix.Iovec
			peer := addressOf(to.AddrPort())
			describe(&header, &vector, &peer, data, control)
			_, _, failure := unix.RawSyscall(unix.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&header)), 0) //nolint:gosec // as unix.Sendmsg does
			sent = failure == 0
		})
	}
	if !sent {
		return s.UDPConn.WriteMsgUDP(data, control, to)
	}
	return len(data), len(control), nil
}

// addressOf gives IPv4 its own form, which Linux also takes on an IPv6 socket.
func addressOf(peer netip.AddrPort) (a address) {
	family, ipAt, ip := uint16(unix.AF_INET6), 8, peer.Addr().Unmap()
	if ip.Is4() {
		family, ipAt = unix.AF_INET, 4
	}
	binary.NativeEndian.PutUint16(a[:], family)
	binary.BigEndian.PutUint16(a[2:], peer.Port())
	copy(a[ipAt:], ip.AsSlice())
	return a
}

func (a *address) udp() *net.UDPAddr {
	ip := netip.AddrFrom4([4]byte(a[4:]))
	if binary.NativeEndian.Uint16(a[:]) == unix.AF_INET6 {
		ip = netip.AddrFrom16([16]byte(a[8:]))
		if zone := binary.NativeEndian.Uint32(a[24:]); zone != 0 {
			ip = ip.WithZone(strconv.FormatUint(uint64(zone), 10))
		}
	}
	return net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, binary.BigEndian.Uint16(a[2:])))
}
