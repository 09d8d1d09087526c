package core

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/alknet-go/alknet/internal/pipe"
)

// attemptDelay is the start that each of a name's addresses has on the next (RFC 8305).
const attemptDelay = 250 * time.Millisecond

func (d *dialer) dialQUIC(ctx context.Context) (*pipe.Conn, error) {
	conn, err := d.connectQUIC(ctx, alpnCall)
	if err != nil {
		return nil, err
	}
	return d.logInOnMux(ctx, streamMux[*quic.Stream]{conn, wrapQUICStream}, quicCloser{conn})
}

// logInOnMux opens the first stream. The auth frame makes it visible to the head.
func (d *dialer) logInOnMux(ctx context.Context, mux pipe.Mux, closer quicCloser) (*pipe.Conn, error) {
	first, err := mux.OpenStream(ctx)
	if err != nil {
		_ = closer.Close()
		return nil, err
	}
	return d.logIn(muxConn(d.url.Scheme, d.url.Host, first, mux, closer))
}

type quicAttempt struct {
	conn *quic.Conn
	err  error
}

// connectQUIC races the host's addresses, since over UDP a dead one is merely
// silent. The first that answers decides, as it does over TCP.
func (d *dialer) connectQUIC(ctx context.Context, protocol string) (*quic.Conn, error) {
	addresses, err := d.udpAddresses(ctx)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	attempts := make(chan quicAttempt)
	for i, address := range addresses {
		go func() {
			select {
			case <-time.After(time.Duration(i) * attemptDelay):
				conn, err := d.dialAddress(ctx, address, protocol)
				attempts <- quicAttempt{conn, err}
			case <-ctx.Done():
				attempts <- quicAttempt{nil, ctx.Err()}
			}
		}()
	}
	var outcome quicAttempt
	for range addresses {
		switch attempt := <-attempts; {
		case !outcome.answered():
			// Silence says more than "no route", which a host without IPv6 has for every such address.
			if attempt.answered() || !isTimeout(outcome.err) {
				outcome = attempt
			}
		case attempt.conn != nil:
			_ = quicCloser{attempt.conn}.Close()
		}
		if outcome.answered() {
			stop()
		}
	}
	return outcome.conn, outcome.err
}

// dialAddress gives the connection a socket of its own, which ends with it.
func (d *dialer) dialAddress(ctx context.Context, address, protocol string) (*quic.Conn, error) {
	remote, err := net.ResolveUDPAddr("udp", address)
	if err != nil {
		return nil, err
	}
	udp, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4zero})
	if err != nil {
		return nil, err
	}
	conn, err := quic.Dial(ctx, withRuns(udp, dialerRuns), remote, d.tlsConfig(protocol), quicConfig(d.Limits))
	if err != nil {
		_ = udp.Close()
		return nil, err
	}
	context.AfterFunc(conn.Context(), func() { _ = udp.Close() })
	return conn, nil
}

func (a quicAttempt) answered() bool {
	_, refused := errors.AsType[*quic.TransportError](a.err)
	return a.conn != nil || refused
}

func isTimeout(err error) bool {
	failure, ok := errors.AsType[net.Error](err)
	return ok && failure.Timeout()
}

// udpAddresses lets IPv4 and IPv6 take turns, so that a family that is broken costs one delay.
func (d *dialer) udpAddresses(ctx context.Context) ([]string, error) {
	host, port, _ := net.SplitHostPort(d.url.Host)
	if _, err := netip.ParseAddr(host); err == nil {
		return []string{d.url.Host}, nil
	}
	found, err := d.resolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	var preferred, others, addresses []string
	for _, ip := range found {
		address := net.JoinHostPort(ip.Unmap().String(), port)
		if ip.Unmap().Is4() == found[0].Unmap().Is4() {
			preferred = append(preferred, address)
		} else {
			others = append(others, address)
		}
	}
	for i := range found {
		if i < len(preferred) {
			addresses = append(addresses, preferred[i])
		}
		if i < len(others) {
			addresses = append(addresses, others[i])
		}
	}
	return addresses, nil
}
