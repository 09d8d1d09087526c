package main

import "net"

// On the long link, a connection to farAddress comes back to nearAddress, with
// every packet delayed on the way.
const (
	nearAddress = "10.9.0.1"
	farAddress  = "10.9.0.2"
)

func acrossLongLink(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return net.JoinHostPort(farAddress, port)
}

func everyAddress(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return net.JoinHostPort("0.0.0.0", port)
}
