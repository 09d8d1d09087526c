package freeport

import (
	"io"
	"net"
	"runtime"
	"testing"
)

func reserve(t *testing.T) uint16 {
	t.Helper()
	address, err := Reserve()
	if err != nil {
		t.Fatal(err)
	}
	return address.Port()
}

func TestAReservedPortGoesToNobodyElse(t *testing.T) {
	const lowestFromLinux = 32768
	port := reserve(t)
	runtime.GC()
	if err := Probe(loopback(port).String()); err != nil || port >= lowestFromLinux || port%2 != 0 {
		t.Fatalf("got port %d: %v", port, err)
	}
	if claim(port) == nil {
		t.Errorf("port %d was given out twice", port)
	}
}

func TestAPortThatAnotherProgramUsesIsPassedOver(t *testing.T) {
	for network, occupy := range map[string]func(network, address string) (io.Closer, error){
		"tcp": func(network, address string) (io.Closer, error) { return net.Listen(network, address) },
		"udp": func(network, address string) (io.Closer, error) { return net.ListenPacket(network, address) },
	} {
		port := reserve(t) + 1 // nobody has a claim on it
		socket, err := occupy(network, loopback(port).String())
		if err != nil {
			t.Fatal(err)
		}
		if claim(port) == nil {
			t.Errorf("port %d was given out while in use for %s", port, network)
		}
		_ = socket.Close()
		if err := claim(port); err != nil {
			t.Errorf("port %d is free again, but: %v", port, err)
		}
	}
}
