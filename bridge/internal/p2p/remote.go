package p2p

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"regexp"
	"strconv"
	"sync"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/singleflight"

	"github.com/alknet-go/alknet/bridge/internal/fault"
	"github.com/alknet-go/alknet/callproto"
)

// Address is where a peer listens.
type Address struct {
	HostPort string
	// Peer is who must answer there; empty for anybody.
	Peer peer.ID
}

var tcpMultiaddr = regexp.MustCompile(`^/(?:ip4|ip6|dns|dns4|dns6)/([^/]+)/tcp/(\d+)(?:/p2p/([^/]+))?$`)

// ParseAddress reads a TCP multiaddress, with or without a peer id.
func ParseAddress(text string) (Address, error) {
	parts := tcpMultiaddr.FindStringSubmatch(text)
	if parts == nil {
		return Address{}, fmt.Errorf("%q is not a TCP multiaddress: write /ip4/127.0.0.1/tcp/4001, and add /p2p/ID to pin the peer", text)
	}
	if port, err := strconv.ParseUint(parts[2], 10, 16); err != nil || port == 0 {
		return Address{}, fmt.Errorf("%q needs a port from 1 to 65535", text)
	}
	address := Address{HostPort: net.JoinHostPort(parts[1], parts[2])}
	if parts[3] != "" {
		var err error
		if address.Peer, err = peer.Decode(parts[3]); err != nil {
			return Address{}, fmt.Errorf("%q has a bad peer id: %w", text, err)
		}
	}
	return address, nil
}

// Remote keeps one connection to an address, and dials again once it is lost.
type Remote struct {
	address  Address
	key      crypto.PrivKey
	handlers Handlers
	dials    singleflight.Group
	open     context.Context // ends at Close
	shut     context.CancelFunc

	mu   sync.Mutex
	conn *Conn
}

// NewRemote does not dial. The peer may call handlers, and nothing else.
func NewRemote(address Address, key crypto.PrivKey, handlers Handlers) *Remote {
	open, shut := context.WithCancel(context.Background())
	return &Remote{address: address, key: key, handlers: handlers, open: open, shut: shut}
}

func (r *Remote) String() string { return "the peer at " + r.address.HostPort }

// Conn returns the live connection. Callers share one dial, which none of them can cancel.
func (r *Remote) Conn(ctx context.Context) (*Conn, error) {
	if conn := r.live(); conn != nil {
		return conn, nil
	}
	select {
	case dialed := <-r.dials.DoChan("", func() (any, error) { return r.dial() }):
		if dialed.Err != nil {
			return nil, fault.NotSent(callproto.CodeUnavailable, "cannot reach %s: %w", r, dialed.Err)
		}
		return dialed.Val.(*Conn), nil
	case <-ctx.Done():
		return nil, fault.Unanswered(ctx, r.String())
	}
}

// Connected reports whether there is a live connection.
func (r *Remote) Connected() bool { return r.live() != nil }

// Probe dials once and logs the outcome, so that a wrong address shows before the first call.
func (r *Remote) Probe(logger *slog.Logger) {
	if conn, err := r.Conn(r.open); err == nil {
		logger.Info("reached the peer", "address", r.address.HostPort, "peer", conn.Peer.String())
	} else if r.open.Err() == nil {
		logger.Warn("calls will fail until the peer is up", "error", err)
	}
}

func (r *Remote) live() *Conn {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.conn == nil || r.conn.Closed() {
		return nil
	}
	return r.conn
}

func (r *Remote) dial() (*Conn, error) {
	if conn := r.live(); conn != nil {
		return conn, nil
	}
	ctx, cancel := context.WithTimeout(r.open, HandshakeTimeout)
	defer cancel()
	raw, err := new(net.Dialer).DialContext(ctx, "tcp", r.address.HostPort)
	if err != nil {
		return nil, err
	}
	conn, err := Handshake(ctx, raw, r.key, r.address.Peer, false, r.handlers)
	if err != nil {
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			err = fmt.Errorf("no libp2p handshake within %s", HandshakeTimeout)
		}
		return nil, err
	}
	r.mu.Lock()
	r.conn = conn
	r.mu.Unlock()
	if err := r.open.Err(); err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// Close ends the connection for good.
func (r *Remote) Close() {
	r.shut()
	if conn := r.live(); conn != nil {
		conn.Close()
	}
}

// RetryUnsent runs attempt once more if the peer never got it. A Rust peer
// closes idle connections, and a request can cross with that.
func RetryUnsent[T any](attempt func() (T, error)) (T, error) {
	result, err := attempt()
	if failure := callproto.AsError(err); failure != nil && failure.Retryable && failure.Code == callproto.CodeUnavailable {
		return attempt()
	}
	return result, err
}
