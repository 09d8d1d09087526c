package egress

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"time"
)

const (
	dialTimeout = 30 * time.Second
	// nextAddressAfter is how long an address may stay silent while others are left to try.
	nextAddressAfter = 3 * time.Second
)

// A refusal is the rules' answer. Its text is one line of ASCII, fit for a status line.
type refusal string

func (r refusal) Error() string { return string(r) }

// network is all that the proxy asks of the outside.
type network struct {
	resolve func(ctx context.Context, name string) ([]netip.Addr, error)
	dial    func(ctx context.Context, address netip.AddrPort) (net.Conn, error)
	own     func() ([]netip.Addr, error)
}

func hostNetwork() network {
	return network{
		resolve: func(ctx context.Context, name string) ([]netip.Addr, error) {
			return net.DefaultResolver.LookupNetIP(ctx, "ip", name)
		},
		dial: func(ctx context.Context, address netip.AddrPort) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", address.String())
		},
		own: interfaceAddresses,
	}
}

// connect dials the very addresses that it has checked, so a name's second answer counts for nothing.
func (p *Proxy) connect(ctx context.Context, target string) (conn net.Conn, err error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	addresses, err := p.allowed(ctx, target)
	for i, address := range addresses {
		patience := nextAddressAfter
		if i == len(addresses)-1 {
			patience = dialTimeout
		}
		attempt, cancel := context.WithTimeout(ctx, patience)
		conn, err = p.network.dial(attempt, address)
		cancel()
		if err == nil {
			break
		}
	}
	return conn, err
}

// allowed returns at least one address, or an error.
func (p *Proxy) allowed(ctx context.Context, target string) ([]netip.AddrPort, error) {
	host, portText, _ := net.SplitHostPort(target)
	number, err := strconv.ParseUint(portText, 10, 16)
	if err != nil || number == 0 {
		return nil, refusal("The sandbox's proxy needs a host and a port")
	}
	host, port := canonical(host), uint16(number)
	candidates, err := p.candidates(ctx, host, port)
	if err != nil {
		return nil, err
	}
	own, err := p.network.own()
	if err != nil {
		return nil, fmt.Errorf("the worker cannot list its own addresses: %w", err)
	}
	var addresses []netip.AddrPort
	for _, candidate := range candidates {
		address := netip.AddrPortFrom(candidate.Unmap(), port)
		if isPublic(address.Addr(), own) || p.rules.name(address) {
			addresses = append(addresses, address)
		}
	}
	if len(addresses) == 0 {
		first := candidates[0].Unmap().WithZone("").String()
		return nil, refusal(fmt.Sprintf("%s leads to a local or private address: start alknet-worker with %s as well", host, flagFor(first, port)))
	}
	return addresses, nil
}

// candidates looks up only a name that is allowed, since the question itself would carry data out.
func (p *Proxy) candidates(ctx context.Context, host string, port uint16) ([]netip.Addr, error) {
	literal, err := netip.ParseAddr(host)
	isLiteral := err == nil && literal.Zone() == ""
	if !isLiteral && !hostName.MatchString(host) {
		return nil, refusal("The sandbox's proxy needs a host's name in ASCII, or its address")
	}
	if !p.rules.match(host, port) && !p.rules.name(netip.AddrPortFrom(literal.Unmap(), port)) {
		return nil, refusal("Refused by the sandbox: start alknet-worker with " + flagFor(host, port))
	}
	if isLiteral {
		return []netip.Addr{literal}, nil
	}
	found, err := p.network.resolve(ctx, host)
	if err == nil && len(found) == 0 {
		err = fmt.Errorf("%s has no address", host)
	}
	return found, err
}
