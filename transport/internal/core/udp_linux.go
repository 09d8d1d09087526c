package core

import (
	"encoding/binary"
	"net"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

const (
	largestRun = 64 << 10
	// controlRoom is what quic-go allows for a packet's control messages.
	controlRoom = 128
)

// runSocket is a UDP socket on which the kernel keeps a run of packets from one
// sender together (GRO). A run then passes through the network stack once, and
// wakes its reader once. quic-go sends such runs, but cannot read them.
type runSocket struct {
	*net.UDPConn
	batches *ipv4.PacketConn

	// The fields below belong to quic-go's one reader.
	runs    []ipv4.Message
	waiting []ipv4.Message // the runs that are not used up
	used    int            // bytes of the first of those
}

// withRuns takes 64 KiB for each run that one system call may bring. It returns
// udp itself if the kernel cannot join packets.
func withRuns(udp *net.UDPConn, runsPerRead int) net.PacketConn {
	raw, err := udp.SyscallConn()
	if err != nil {
		return udp
	}
	var refused error
	err = raw.Control(func(fd uintptr) { refused = unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_GRO, 1) })
	if err != nil || refused != nil {
		return udp
	}
	s := &runSocket{UDPConn: udp, batches: ipv4.NewPacketConn(udp), runs: make([]ipv4.Message, runsPerRead)}
	for i := range s.runs {
		s.runs[i] = ipv4.Message{Buffers: [][]byte{make([]byte, largestRun)}, OOB: make([]byte, controlRoom)}
	}
	return s
}

// ReadBatch is how quic-go reads. It gives each packet in a message of its own.
func (s *runSocket) ReadBatch(packets []ipv4.Message, flags int) (int, error) {
	if len(s.waiting) == 0 {
		n, err := s.batches.ReadBatch(s.runs, flags)
		if err != nil {
			return 0, err
		}
		s.waiting = s.runs[:n]
	}
	filled := 0
	for ; filled < len(packets) && len(s.waiting) > 0; filled++ {
		run, packet := &s.waiting[0], &packets[filled]
		end := min(s.used+packetSize(run), run.N)
		packet.N = copy(packet.Buffers[0], run.Buffers[0][s.used:end])
		packet.NN = copy(packet.OOB, run.OOB[:run.NN])
		packet.Addr = run.Addr
		s.used = end
		if end == run.N {
			s.waiting, s.used = s.waiting[1:], 0
		}
	}
	return filled, nil
}

// packetSize returns the size of all of a run's packets but the last.
func packetSize(run *ipv4.Message) int {
	for control := run.OOB[:run.NN]; len(control) >= unix.CmsgLen(0); {
		header, body, rest, err := unix.ParseOneSocketControlMessage(control)
		if err != nil {
			break
		}
		if header.Level == unix.IPPROTO_UDP && header.Type == unix.UDP_GRO && len(body) >= 4 {
			return max(int(binary.NativeEndian.Uint32(body)), 1)
		}
		control = rest
	}
	return run.N
}
