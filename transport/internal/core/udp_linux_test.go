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
	for _, c := range []struct{ name, bound, reached string }{
		{"IPv4", "127.0.0.1", "127.0.0.1"},
		{"IPv6", "::1", "::1"},
		{"IPv4 on a socket for both", "0.0.0.0", "127.0.0.1"},
	} {
		t.Run(c.name, func(t *testing.T) { checkRuns(t, net.ParseIP(c.bound), net.ParseIP(c.reached)) })
	}
}

func checkRuns(t *testing.T, bound, reached net.IP) {
	listen := func() (*runSocket, *net.UDPAddr) {
		udp, err := net.ListenUDP("udp", &net.UDPAddr{IP: bound})
		if err != nil {
			t.Skip("this machine lacks the address:", err)
		}
		t.Cleanup(func() { _ = udp.Close() })
		socket, joins := withRuns(udp, dialerRuns).(*runSocket)
		if !joins {
			t.Skip("this kernel cannot receive runs of UDP packets")
		}
		return socket, &net.UDPAddr{IP: reached, Port: udp.LocalAddr().(*net.UDPAddr).Port}
	}
	const size = 1200
	sender, from := listen()
	receiver, to := listen()
	var err error
	_ = sender.raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_SEGMENT, size) })
	if err != nil {
		t.Fatal(err)
	}

	var want [][]byte
	for _, length := range []int{10*size + 7, 30, 0, 2 * size, size} {
		run := make([]byte, length)
		for i := range run {
			run[i] = byte(i % 251)
		}
		if _, _, err := sender.WriteMsgUDP(run, nil, to); err != nil {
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
			if !bytes.Equal(packet.Buffers[0][:packet.N], want[0]) || packet.Addr.String() != from.String() {
				t.Fatalf("got %d bytes from %v, want %d from %v", packet.N, packet.Addr, len(want[0]), from)
			}
			want = want[1:]
		}
	}
}
