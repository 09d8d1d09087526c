package core

import (
	"encoding/binary"
	"net"
	"syscall"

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
	raw syscall.RawConn

	// The fields below belong to quic-go's one reader.
	runs     []run
	messages []message // one for each run
	waiting  []run     // those that are not used up
	used     int       // bytes of the first of those
}

// run is some packets, all of one size but the last.
type run struct {
	data, control []byte
	sender        *net.UDPAddr

	vector unix.Iovec
	from   address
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
	s := &runSocket{UDPConn: udp, raw: raw, runs: make([]run, runsPerRead), messages: make([]message, runsPerRead)}
	for i := range s.runs {
		s.runs[i] = run{data: make([]byte, largestRun), control: make([]byte, controlRoom)}
	}
	return s
}

// ReadBatch is how quic-go reads. It gives each packet in a message of its own.
func (s *runSocket) ReadBatch(packets []ipv4.Message, _ int) (int, error) {
	if len(s.waiting) == 0 {
		n, err := s.receive()
		if err != nil {
			return 0, err
		}
		s.waiting = s.runs[:n]
	}
	filled := 0
	for ; filled < len(packets) && len(s.waiting) > 0; filled++ {
		run, packet := &s.waiting[0], &packets[filled]
		end := min(s.used+run.packetSize(), len(run.data))
		packet.N = copy(packet.Buffers[0], run.data[s.used:end])
		packet.NN = copy(packet.OOB, run.control)
		packet.Addr = run.sender
		s.used = end
		if end == len(run.data) {
			s.waiting, s.used = s.waiting[1:], 0
		}
	}
	return filled, nil
}

// packetSize returns the size of all of a run's packets but the last.
func (r *run) packetSize() int {
	for control := r.control; len(control) >= unix.CmsgLen(0); {
		header, body, rest, err := unix.ParseOneSocketControlMessage(control)
		if err != nil {
			break
		}
		if header.Level == unix.IPPROTO_UDP && header.Type == unix.UDP_GRO && len(body) >= 4 {
			return max(int(binary.NativeEndian.Uint32(body)), 1)
		}
		control = rest
	}
	return len(r.data)
}
