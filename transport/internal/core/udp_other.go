//go:build !linux

package core

import "net"

func withRuns(udp *net.UDPConn, _ int) net.PacketConn { return udp }
