// Package freeport finds loopback ports for servers that bind them later, or
// stop and bind them again. A port from the system may go to anybody meanwhile.
package freeport

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
)

// The ports lie below those that systems hand out. Processes keep out of each
// other's way by holding the UDP port that is span lower, as web/test does too.
const lowest, span = 20_000, 10_000

var claims struct {
	sync.Mutex
	held []*net.UDPConn // or the garbage collector would close them
}

// Reserve returns an address that is free for TCP and UDP. Until this process
// ends, no other call in any process returns it, or the port above it.
func Reserve() (netip.AddrPort, error) {
	var err error
	for range 1000 {
		port := uint16(lowest + 2*rand.N(span/2))
		if err = claim(port); err == nil {
			return loopback(port), nil
		}
	}
	return netip.AddrPort{}, fmt.Errorf("no loopback port from %d to %d is free: %w", lowest, lowest+span, err)
}

func loopback(port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), port)
}

func claim(port uint16) error {
	held, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(loopback(port-span)))
	if err != nil {
		return err
	}
	if err := Probe(loopback(port).String()); err != nil {
		return errors.Join(err, held.Close())
	}
	claims.Lock()
	defer claims.Unlock()
	claims.held = append(claims.held, held)
	return nil
}

// Probe says why a server could not listen at address, on both TCP and UDP.
func Probe(address string) error {
	tcp, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	defer tcp.Close()
	udp, err := net.ListenPacket("udp", address)
	if err != nil {
		return err
	}
	return udp.Close()
}
