// Package relay stands between a test's peer and its head, on TCP and UDP at
// once or on a Unix socket, and makes the link slow, frozen or broken.
package relay

import (
	"context"
	"crypto/rand"
	"net"
	"net/netip"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/alknet-go/alknet/internal/freeport"
)

const chunkSize = 4 << 10

// Relay forwards a loopback port to another.
type Relay struct {
	target  string
	streams net.Listener
	udp     net.PacketConn // nil for a Unix socket

	frozen     atomic.Bool
	chunkDelay atomic.Int64
	forwarded  atomic.Int64
	goroutines sync.WaitGroup

	mu    sync.Mutex
	links context.Context //nolint:containedctx // ends the present connections
	drop  context.CancelFunc
}

// New relays to target, a HOST:PORT or a Unix socket's path, until it is closed.
func New(target string) (*Relay, error) {
	r := &Relay{target: target}
	var err error
	if filepath.IsAbs(target) {
		r.streams, err = net.Listen("unix", target+"."+rand.Text()[:6])
	} else {
		r.streams, r.udp, err = listen()
	}
	if err != nil {
		return nil, err
	}
	r.links, r.drop = context.WithCancel(context.Background())
	r.goroutines.Go(r.relayStreams)
	if r.udp != nil {
		r.goroutines.Go(r.relayUDP)
	}
	return r, nil
}

// Start relays to target until the test ends.
func Start(t testing.TB, target string) *Relay {
	t.Helper()
	r, err := New(target)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.Close)
	return r
}

// listen takes a reserved port, so that a peer that still dials a closed relay reaches nobody else.
func listen() (tcp net.Listener, udp net.PacketConn, err error) {
	for range 100 {
		var address netip.AddrPort
		if address, err = freeport.Reserve(); err != nil {
			break
		}
		if tcp, err = net.Listen("tcp", address.String()); err != nil {
			continue
		}
		if udp, err = net.ListenPacket("udp", tcp.Addr().String()); err == nil {
			break
		}
		_ = tcp.Close()
	}
	return tcp, udp, err
}

// Close ends every connection and frees the port.
func (r *Relay) Close() {
	_ = r.streams.Close()
	if r.udp != nil {
		_ = r.udp.Close()
	}
	r.mu.Lock()
	r.drop()
	r.mu.Unlock()
	r.goroutines.Wait()
}

// Addr is what to dial instead of the target.
func (r *Relay) Addr() string { return r.streams.Addr().String() }

// Freeze stops all forwarding and closes nothing, so that each side sees what it
// would of a stopped process.
func (r *Relay) Freeze() { r.frozen.Store(true) }

// Throttle limits each direction of each connection to about this rate.
func (r *Relay) Throttle(bytesPerSecond int) {
	r.chunkDelay.Store(int64(time.Second) * chunkSize / int64(bytesPerSecond))
}

// Forwarded returns how many bytes have passed, in both directions together.
func (r *Relay) Forwarded() int64 { return r.forwarded.Load() }

// Drop cuts the present connections: TCP ones close, UDP ones go silent. New
// ones are forwarded again.
func (r *Relay) Drop() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.drop()
	r.links, r.drop = context.WithCancel(context.Background())
	r.frozen.Store(false)
}

// link connects to the target. The connection closes when ctx ends.
func (r *Relay) link(network string) (ctx context.Context, far net.Conn, err error) {
	r.mu.Lock()
	ctx = r.links
	r.mu.Unlock()
	if far, err = new(net.Dialer).DialContext(ctx, network, r.target); err == nil {
		context.AfterFunc(ctx, func() { _ = far.Close() })
	}
	return ctx, far, err
}

func (r *Relay) relayStreams() {
	for {
		near, err := r.streams.Accept()
		if err != nil {
			return
		}
		ctx, far, err := r.link(r.streams.Addr().Network())
		if err != nil {
			_ = near.Close()
			continue
		}
		context.AfterFunc(ctx, func() { _ = near.Close() })
		r.goroutines.Go(func() { r.copyStream(ctx, far, near) })
		r.goroutines.Go(func() { r.copyStream(ctx, near, far) })
	}
}

func (r *Relay) copyStream(ctx context.Context, to, from net.Conn) {
	defer to.Close()
	buffer := make([]byte, chunkSize)
	for {
		n, err := from.Read(buffer)
		if r.frozen.Load() {
			<-ctx.Done()
			return
		}
		r.pace(n)
		if _, writeErr := to.Write(buffer[:n]); err != nil || writeErr != nil {
			return
		}
	}
}

func (r *Relay) pace(n int) {
	defer r.forwarded.Add(int64(n))
	time.Sleep(time.Duration(r.chunkDelay.Load() * int64(n) / chunkSize))
}

func (r *Relay) relayUDP() {
	links := map[string]net.Conn{}
	buffer := make([]byte, chunkSize)
	for {
		n, peer, err := r.udp.ReadFrom(buffer)
		if err != nil {
			return
		}
		far := links[peer.String()]
		if far == nil {
			var ctx context.Context
			if ctx, far, err = r.link("udp"); err != nil {
				continue
			}
			links[peer.String()] = far
			r.goroutines.Go(func() { r.copyPackets(ctx, peer, far) })
		}
		if !r.frozen.Load() {
			r.pace(n)
			_, _ = far.Write(buffer[:n])
		}
	}
}

func (r *Relay) copyPackets(ctx context.Context, to net.Addr, from net.Conn) {
	buffer := make([]byte, chunkSize)
	for ctx.Err() == nil {
		if n, err := from.Read(buffer); err == nil && !r.frozen.Load() {
			r.pace(n)
			_, _ = r.udp.WriteTo(buffer[:n], to)
		}
	}
}
