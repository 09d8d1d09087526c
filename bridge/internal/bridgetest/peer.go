package bridgetest

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"fmt"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/alknet-go/alknet/bridge/internal/p2p"
)

// Server accepts connections on a loopback port that it holds for the whole test.
type Server struct {
	net.Listener
	mu    sync.Mutex
	conns []net.Conn
	down  bool
}

// Serve runs handle for each connection, and leaves it open afterwards.
func Serve(t testing.TB, handle func(net.Conn)) *Server {
	s := &Server{Listener: Must(net.Listen("tcp", "127.0.0.1:0"))}
	var running sync.WaitGroup
	running.Go(func() {
		for conn, err := s.Accept(); err == nil; conn, err = s.Accept() {
			if s.admit(conn) {
				running.Go(func() { handle(conn) })
			}
		}
	})
	t.Cleanup(func() {
		_ = s.Close()
		s.Crash()
		running.Wait()
	})
	return s
}

func (s *Server) admit(conn net.Conn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conns = append(s.conns, conn); s.down {
		_ = conn.Close()
	}
	return !s.down
}

// Crash closes every connection, and new ones until Recover.
func (s *Server) Crash() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.down = true
	for _, conn := range s.conns {
		_ = conn.Close()
	}
}

// Recover takes connections again.
func (s *Server) Recover() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.down = false
}

// Multiaddr is the address in libp2p's form.
func (s *Server) Multiaddr() string {
	return fmt.Sprintf("/ip4/127.0.0.1/tcp/%d", s.Addr().(*net.TCPAddr).Port)
}

// Seed is the key that the Rust peers make from the same byte.
func Seed(fill byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(bytes.Repeat([]byte{fill}, ed25519.SeedSize))
}

// Key is Seed for libp2p.
func Key(fill byte) crypto.PrivKey { return Must(crypto.UnmarshalEd25519PrivateKey(Seed(fill))) }

// Peer is a libp2p peer.
type Peer struct {
	*Server
	t     testing.TB
	conns chan *p2p.Conn
}

// StartPeer serves handlers to whoever dials.
func StartPeer(t testing.TB, key crypto.PrivKey, handlers p2p.Handlers) *Peer {
	conns := make(chan *p2p.Conn, 100)
	return &Peer{Serve(t, func(raw net.Conn) {
		if conn, err := p2p.Handshake(t.Context(), raw, key, "", true, handlers); err == nil {
			conns <- conn
		}
	}), t, conns}
}

// NextConn waits for a connection from the bridge.
func (p *Peer) NextConn() *p2p.Conn {
	p.t.Helper()
	return Receive(p.t, p.conns)
}

// Receive fails the test if nothing comes.
func Receive[T any](t testing.TB, from <-chan T) (received T) {
	t.Helper()
	select {
	case received = <-from:
	case <-time.After(patience):
		t.Fatalf("gave up waiting for a %T", received)
	}
	return received
}

// Answer makes a handler from a function of whole messages.
func Answer(reply func(ctx context.Context, request []byte) []byte) p2p.Handler {
	return func(ctx context.Context, stream io.ReadWriter) {
		if request, err := io.ReadAll(stream); err == nil {
			_, _ = stream.Write(reply(ctx, request)) // the asker may have gone
		}
	}
}

// Ask returns the whole answer to request, which is empty if there was none.
func Ask(t testing.TB, conn *p2p.Conn, protocol string, request []byte) []byte {
	reply, _ := conn.Request(t.Context(), protocol, request, io.ReadAll)
	return reply
}
