//go:build !linux

package core

import (
	"net"

	"github.com/alknet-go/alknet/callproto"
)

// watchTCP leaves unacknowledged data to the system's own retransmission limit.
func watchTCP(net.Conn, callproto.Limits) {}
