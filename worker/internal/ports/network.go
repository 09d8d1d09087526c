// Package ports lets callers reach TCP ports as the worker sees them, and says
// which are listening.
package ports

import (
	"context"
	"net"
	"net/netip"

	"github.com/alknet-go/alknet/internal/wire/streams"
)

// Network is where the ports are. The rules have been applied before it is asked.
type Network interface {
	Dial(ctx context.Context, address netip.AddrPort) (streams.Socket, error)
	// Listeners returns every listening TCP socket, in any order.
	Listeners(ctx context.Context) ([]Listener, error)
}

// Listener is a listening TCP socket.
type Listener struct {
	Address netip.AddrPort
	// Process is the program's name, if it is known.
	Process string
}

// Host is the Network that the worker itself runs in.
type Host struct{}

// Dial connects directly.
func (Host) Dial(ctx context.Context, address netip.AddrPort) (streams.Socket, error) {
	conn, err := new(net.Dialer).DialTCP(ctx, "tcp", netip.AddrPort{}, address)
	if err != nil {
		return nil, err
	}
	return conn, nil
}
