package sandbox

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"strconv"

	"github.com/alknet-go/alknet/internal/wire/streams"
	"github.com/alknet-go/alknet/worker/internal/ports"
)

// Dial takes loopback for the sandbox's. Any other address has been named by
// --allow-connect, and is reached from the host.
func (s *Sandbox) Dial(ctx context.Context, address netip.AddrPort) (streams.Socket, error) {
	if host := address.Addr().WithZone("").Unmap(); !host.IsLoopback() && !host.IsUnspecified() {
		return ports.Host{}.Dial(ctx, address)
	}
	_, files, err := s.ask(ctx, request{Verb: verbDial, Address: address}, 1)
	if err != nil {
		return nil, err
	}
	conn, err := asConn[*net.TCPConn](files[0])
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// Listeners returns those that commands have opened.
func (s *Sandbox) Listeners(ctx context.Context) ([]ports.Listener, error) {
	i, err := s.sound()
	if err != nil {
		return nil, err
	}
	listeners, err := ports.ListenersIn(ctx, "/proc/"+strconv.Itoa(i.keeperPID)+"/net")
	return slices.DeleteFunc(listeners, func(l ports.Listener) bool { return l.Address == proxyAddress }), err
}
