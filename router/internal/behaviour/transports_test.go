//go:build unix

package behaviour

import (
	"context"
	"crypto/ed25519"
	"log/slog"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/transport"
)

// row is a transport, and what sets it apart.
type row struct {
	scheme    string
	pinned    bool // the client verifies the head
	halfClose bool // the end of input is not a disconnect
	streams   bool
}

// stdio has no URL and no credential: its worker is a command that the head runs.
var stdio = row{scheme: "stdio"}

var (
	dialled = []row{
		{scheme: "tcp"},
		{scheme: "unix"},
		{scheme: "ws"},
		{scheme: "tls", pinned: true},
		{scheme: "wss", pinned: true},
		{scheme: "ssh", pinned: true, halfClose: true},
		{scheme: "quic", pinned: true, halfClose: true, streams: true},
		{scheme: "wt", pinned: true, halfClose: true, streams: true},
	}
	transports = append(slices.Clone(dialled), stdio)
)

func TestEveryTransport(t *testing.T) {
	for _, r := range transports {
		t.Run(r.scheme, func(t *testing.T) {
			t.Parallel()
			if r == stdio {
				f := startWithChild(t, callproto.Limits{})
				Run(t, pairWith(f.config(f.url("unix"))))
				return
			}
			f := start(t, head.Config{})
			pair := f.pair(t, f.url(r.scheme), f.url(r.scheme))
			pair.OneTransport = true
			Run(t, pair)
			t.Run("bad credential", func(t *testing.T) { badCredential(t, f, r) })
			t.Run("end of input", func(t *testing.T) { endOfInput(newSession(t, pair), f, r) })
			if r.halfClose {
				t.Run("gone after a half-close", func(t *testing.T) { goneAfterHalfClose(newSession(t, pair), f, r) })
			}
			if r.pinned {
				t.Run("wrong pin", func(t *testing.T) { wrongPin(t, f, r) })
			}
		})
	}
}

func badCredential(t *testing.T, f *fixture, r row) {
	u := f.url(r.scheme)
	u.Token = auth.NewAPIKey()
	wantRefusal(t, f.config(u), callproto.CodeUnauthenticated)
}

func wrongPin(t *testing.T, f *fixture, r row) {
	u := f.url(r.scheme)
	u.Pin = transport.Pin(make(ed25519.PublicKey, ed25519.PublicKeySize))
	wantDistrust(t, f.config(u))
}

// wantDistrust checks that a caller fails, and that a worker says why and waits.
func wantDistrust(t *testing.T, config client.Config) {
	t.Helper()
	if _, err := client.Dial(t.Context(), config); callproto.CodeOf(err) != callproto.CodeUntrustedHead {
		t.Errorf("a caller got %v", err)
	}
	log := new(testkit.Transcript)
	config.Logger = slog.New(slog.NewTextHandler(log, nil))
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	served := inBackground(func() error { return client.Serve(ctx, config, must(Probe("stranger"))) })
	testkit.Eventually(t, "a worker to keep trying", func() bool { return strings.Contains(log.String(), `still trying" cause="UNTRUSTED_HEAD`) })
	stop()
	testkit.Must(t, receive(t, served))
}

// wantRefusal holds for a worker too, which would otherwise try for ever.
func wantRefusal(t *testing.T, config client.Config, code callproto.Code) {
	t.Helper()
	if _, err := client.Dial(t.Context(), config); callproto.CodeOf(err) != code {
		t.Errorf("a caller got %v, want %s", err, code)
	}
	served := inBackground(func() error { return client.Serve(t.Context(), config, must(Probe("stranger"))) })
	if err := receive(t, served); callproto.CodeOf(err) != code {
		t.Errorf("a worker got %v, want %s", err, code)
	}
}

// halfClosed starts a call on a new connection, and then ends that connection's input.
func halfClosed(s *session, f *fixture, r row, op string, input any) *pipe.Conn {
	conn := pipe.Of(must(transport.Dial(s.ctx, f.url(r.scheme).String(), transport.DialConfig{Limits: f.limits})))
	s.t.Cleanup(func() { _ = conn.Close() })
	writeRequest(s.t, conn, "last", s.path(op), input)
	s.awaitRunning(1)
	s.wantCode(conn.Stream.(pipe.CloseWriter).CloseWrite(), "")
	return conn
}

func endOfInput(s *session, f *fixture, r row) {
	if !r.halfClose {
		halfClosed(s, f, r, "hang", s.tag)
		s.awaitRunning(0)
		return
	}
	conn := halfClosed(s, f, r, "meet", meeting{s.tag.Tag, 2, 7})
	s.call() // lets the end of input get there first
	_, err := client.Call[int](s.ctx, s.caller, s.path("meet"), meeting{s.tag.Tag, 2, 8})
	s.wantCode(err, "")
	wantLastAnswer(s.t, conn, "last", "7")
}

// The stream is a subscription, so that no timeout ends it instead.
func goneAfterHalfClose(s *session, f *fixture, r row) {
	conn := halfClosed(s, f, r, "greet", s.tag)
	for range 10 {
		s.call() // lets the end of input get there first
	}
	s.awaitRunning(1)
	_ = conn.Close()
	s.awaitRunning(0)
}

func TestAnyCallerReachesAnyWorker(t *testing.T) {
	t.Parallel()
	schemes := []string{"ssh", "quic", "wt", "wss"}
	f := start(t, head.Config{})
	for _, worker := range schemes {
		serveProbe(t, f.config(f.url(worker)), worker)
		for _, caller := range schemes {
			t.Run(caller+" to "+worker, func(t *testing.T) {
				pair := pairWith(f.config(f.url(caller)))
				pair.Node = worker
				RunBriefly(t, pair)
			})
		}
	}
	nodes := must(dial(t, f.config(f.url("tls"))).Nodes(t.Context()))
	for _, scheme := range schemes {
		if !slices.ContainsFunc(nodes, func(n client.NodeInfo) bool { return n.Name == scheme && n.Transport == scheme }) {
			t.Errorf("the head has no worker on %s: %+v", scheme, nodes)
		}
	}
}

func TestCallsOverIPv6(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "[::1]:0")
	if err != nil {
		t.Skipf("this machine has no IPv6 loopback: %v", err)
	}
	_ = listener.Close()
	f := start(t, head.Config{Listen: "[::1]:0"})
	for _, r := range dialled {
		t.Run(r.scheme, func(t *testing.T) { RunBriefly(t, f.pair(t, f.url(r.scheme), f.url(r.scheme))) })
	}
}
