package core

import (
	"bytes"
	"net"
	"slices"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

func TestARunIsReadAsThePacketsThatWereSent(t *testing.T) {
	listen := func() *net.UDPConn {
		udp, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = udp.Close() })
		return udp
	}
	const size = 1200
	sender := listen()
	receiver, joins := withRuns(listen(), dialerRuns).(*runSocket)
	raw, err := sender.SyscallConn()
	if err != nil {
		t.Fatal(err)
	}
	_ = raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_SEGMENT, size) })
	if err != nil || !joins {
		t.Skip("this kernel cannot send or receive runs of UDP packets")
	}

	var want [][]byte
	for _, length := range []int{10*size + 7, 30, 0, 2 * size, size} {
		run := make([]byte, length)
		for i := range run {
			run[i] = byte(i % 251)
		}
		if _, err := sender.WriteTo(run, receiver.LocalAddr()); err != nil {
			t.Fatal(err)
		}
		want = slices.AppendSeq(want, slices.Chunk(run, size))
		if length == 0 {
			want = append(want, nil)
		}
	}

	packets := make([]ipv4.Message, 3) // fewer than a run holds
	for i := range packets {
		packets[i] = ipv4.Message{Buffers: [][]byte{make([]byte, 2*size)}, OOB: make([]byte, controlRoom)}
	}
	_ = receiver.SetReadDeadline(time.Now().Add(time.Minute))
	for len(want) > 0 {
		n, err := receiver.ReadBatch(packets, 0)
		if err != nil {
			t.Fatal(err)
		}
		for _, packet := range packets[:n] {
			if !bytes.Equal(packet.Buffers[0][:packet.N], want[0]) || packet.Addr.String() != sender.LocalAddr().String() {
				t.Fatalf("got %d bytes from %v, want %d from %v", packet.N, packet.Addr, len(want[0]), sender.LocalAddr())
			}
			want = want[1:]
		}
	}
}
