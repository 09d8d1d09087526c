package ports

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/errno"
	"github.com/alknet-go/alknet/internal/wire/retryable"
	"github.com/alknet-go/alknet/internal/wire/streams"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/resources"
)

const (
	// dialTime is for finding a host and trying all of its addresses.
	dialTime = 20 * time.Second
	// quietTime is how long a connection may be idle once the worker is stopping.
	quietTime = 2 * time.Second
)

// Service serves /net/connect and /net/ports.
type Service struct {
	network  Network
	rules    []Rule
	lookUp   func(ctx context.Context, network, host string) ([]netip.Addr, error)
	draining context.Context
	drain    context.CancelFunc
}

// New returns a service that reaches what the rules allow, and its own loopback if that is asked for.
func New(network Network, loopback bool, rules []Rule) *Service {
	s := &Service{network: network, rules: rules, lookUp: net.DefaultResolver.LookupNetIP}
	if loopback {
		s.rules = append([]Rule{loopbackRule}, rules...)
	}
	s.draining, s.drain = context.WithCancel(context.Background())
	return s
}

// Drain ends each connection as soon as it falls quiet, so that idle ones do not
// use up the worker's grace time.
func (s *Service) Drain() { s.drain() }

// Connect carries one TCP connection.
func (s *Service) Connect(ctx context.Context, in api.ConnectInput, stream *registry.Stream[[]byte, any]) error {
	if in.Port < 1 || in.Port > math.MaxUint16 {
		return callproto.Errorf(callproto.CodeInvalidInput, "%d is no port: give one from 1 to 65535", in.Port).WithField("/port")
	}
	share, err := registry.Hold(ctx, registry.Cost{Descriptors: 1, Memory: 2 * streams.Chunk})
	if err != nil {
		return err
	}
	defer share.Release()
	socket, address, err := s.dial(ctx, in.Host, uint16(in.Port))
	if err != nil {
		return err
	}
	if err := stream.Send(ctx, api.Connected{Address: address.String()}); err != nil {
		streams.Reset(socket)
		return err
	}

	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	watched := &activeSocket{Socket: socket}
	defer context.AfterFunc(s.draining, func() {
		watched.awaitQuiet(ctx)
		end(callproto.Errorf(callproto.CodeUnavailable, "the worker is stopping, and has closed the connection to %s", address))
	})()
	err = streams.Splice(ctx, stream.Conn(), watched)
	if broken, ofTheSocket := errors.AsType[*net.OpError](err); ofTheSocket {
		return callproto.Errorf(api.CodeConnectionLost, "the connection to %s broke: %w", address, broken.Err)
	}
	return err
}

// dial connects to the very addresses that it has checked, so a name cannot change in between.
func (s *Service) dial(ctx context.Context, host string, port uint16) (streams.Socket, netip.AddrPort, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTime)
	defer cancel()
	target := net.JoinHostPort(cmp.Or(strings.Trim(host, "[]"), "localhost"), strconv.Itoa(int(port)))
	addresses, err := s.find(ctx, host, port, target)
	if err != nil {
		return nil, netip.AddrPort{}, err
	}
	var failures []error
	for i, address := range addresses {
		deadline, _ := ctx.Deadline()
		attempt, cancel := context.WithTimeout(ctx, time.Until(deadline)/time.Duration(len(addresses)-i))
		socket, err := s.network.Dial(attempt, netip.AddrPortFrom(address, port))
		cancel()
		if err == nil {
			return socket, netip.AddrPortFrom(address, port), nil
		}
		failures = append(failures, err)
	}
	return nil, netip.AddrPort{}, dialFailure(target, failures)
}

// find returns the addresses of host that the rules allow, and at least one.
func (s *Service) find(ctx context.Context, host string, port uint16, target string) ([]netip.Addr, error) {
	addresses := known(host)
	// A lookup sends the caller's text to a name server, so it needs a rule that might allow it.
	if addresses == nil && slices.ContainsFunc(s.rules, func(r Rule) bool { return !r.onlyLoopback && r.matchesPort(port) }) {
		var err error
		addresses, err = s.resolve(ctx, host)
		if err != nil {
			return nil, cmp.Or(resources.Shortage(err), error(callproto.Errorf(api.CodeConnectFailed,
				"the worker finds no address for the host %.260q: check the name", host).WithField("/host")))
		}
	}
	addresses = s.allowed(ctx, host, addresses, port)
	if len(addresses) == 0 {
		return nil, callproto.Errorf(callproto.CodeForbidden, "this worker does not connect to %.270[1]s: start it with --allow-connect %.270[1]s", target)
	}
	return addresses, nil
}

func dialFailure(target string, failures []error) error {
	all := errors.Join(failures...)
	if shortage := resources.Shortage(all); shortage != nil {
		return shortage
	}
	// Nothing has been sent, so either failure is retryable.
	if errno.Is(all, syscall.ECONNREFUSED) {
		return retryable.Errorf(api.CodeConnectionRefused, "nothing listens on %s at the worker: start the server, or check the port", target)
	}
	return retryable.Errorf(api.CodeConnectFailed, "the worker cannot reach %s: %w", target, failures[0])
}

// List returns the listeners that Connect may reach.
func (s *Service) List(ctx context.Context, _ struct{}) (api.PortsOutput, error) {
	output := api.PortsOutput{Ports: []api.Listener{}}
	if _, err := registry.Work(ctx, registry.Cost{Descriptors: 1, Busy: true}); err != nil {
		return output, err
	}
	listeners, err := s.network.Listeners(ctx)
	if err != nil {
		return output, cmp.Or(resources.Shortage(err), fmt.Errorf("the worker cannot list its ports: %w", err))
	}
	slices.SortFunc(listeners, func(a, b Listener) int {
		return cmp.Or(cmp.Compare(a.Address.Port(), b.Address.Port()), a.Address.Compare(b.Address))
	})
	for _, listener := range slices.Compact(listeners) {
		address, port := listener.Address.Addr(), listener.Address.Port()
		ways := []netip.Addr{normal(address)}
		if address == netip.IPv6Unspecified() { // it usually takes IPv4 too
			ways = loopbacks
		}
		if len(s.allowed(ctx, "", ways, port)) > 0 {
			output.Ports = append(output.Ports, api.Listener{Port: int(port), Address: address.String(), Process: listener.Process})
		}
	}
	return output, nil
}

// activeSocket notes that bytes have passed.
type activeSocket struct {
	streams.Socket
	active atomic.Bool
}

func (s *activeSocket) Read(buf []byte) (int, error) {
	defer s.active.Store(true)
	return s.Socket.Read(buf)
}

func (s *activeSocket) Write(data []byte) (int, error) {
	defer s.active.Store(true)
	return s.Socket.Write(data)
}

// awaitQuiet returns once nothing has passed for quietTime, or ctx has ended.
func (s *activeSocket) awaitQuiet(ctx context.Context) {
	s.active.Store(false)
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(quietTime):
		}
		if !s.active.Swap(false) {
			return
		}
	}
}
