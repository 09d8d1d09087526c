package core

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
)

func TestCarriesBytesBothWays(t *testing.T) {
	each(t, allSchemes, func(t *testing.T, scheme string) {
		f := start(t)
		near, far := f.connect(f.url(scheme), DialConfig{})
		if near.Transport != scheme || far.Transport != scheme || far.login.Policy != f.entry.Policy {
			t.Fatalf("got %s and %s as %v", near.Transport, far.Transport, far.login.Policy.Identity())
		}
		exchange(t, near.Stream, far.Stream)
		large := make([]byte, 3<<20+1)
		_, _ = rand.Read(large)
		carry(t, near.Stream, far.Stream, large)
		carry(t, far.Stream, near.Stream, large)
	})
}

func TestOneKeyIsOneIdentityEverywhere(t *testing.T) {
	each(t, allSchemes, func(t *testing.T, scheme string) {
		f := start(t)
		u := f.url(scheme)
		u.Token = auth.NewAPIKey() // a key that was asked for outranks the URL's token
		_, far := f.connect(u, DialConfig{Signer: f.signer})
		if got, want := far.login.Credential.Fingerprint(), ssh.FingerprintSHA256(f.signer.PublicKey()); got != want {
			t.Fatalf("logged in as %s, want %s", got, want)
		}
	})
}

func TestIPv6Literal(t *testing.T) {
	each(t, append([]string{"tcp", "ws"}, encryptedSchemes...), func(t *testing.T, scheme string) {
		probe, err := net.Listen("tcp", "[::1]:0")
		if err != nil {
			t.Skipf("this machine has no IPv6 loopback: %v", err)
		}
		_ = probe.Close()
		f := start(t, func(c *ServerConfig) { c.Addr = "[::1]:0" })
		near, far := f.connect(f.url(scheme), DialConfig{})
		exchange(t, near.Stream, far.Stream)
	})
}

func TestCorkedWritesNeverWait(t *testing.T) {
	each(t, []string{"tcp", "unix", "tls", "ws", "wss"}, func(t *testing.T, scheme string) {
		f := start(t)
		near, far := f.connect(f.url(scheme), DialConfig{})
		exchange(t, near.Stream, far.Stream)
		for _, ends := range [][2]*pipe.Conn{{near, far.Conn}, {far.Conn, near}} {
			from, sent := ends[0], int64(0)
			for flushed := true; flushed; sent += 256 << 10 {
				if !from.Socket.TryCork() {
					t.Fatal("an idle socket would not cork")
				}
				must(from.Stream.Write(make([]byte, 256<<10)))
				flushed = from.Socket.Uncork()
			}
			drained := inBackground(from.Socket.Drain)
			must(io.CopyN(io.Discard, ends[1].Stream, sent))
			if err := receive(t, drained); err != nil {
				t.Fatal(err)
			}
		}
	})
}

func TestRefusedCredential(t *testing.T) {
	each(t, allSchemes, func(t *testing.T, scheme string) {
		f := start(t)
		u := f.url(scheme)
		u.Token = auth.NewAPIKey()
		wantError(t, f.refusal(u, DialConfig{}), callproto.CodeUnauthenticated, "does not know this credential")
		stranger := must(ssh.NewSignerFromKey(newKey(t)))
		wantError(t, f.refusal(u, DialConfig{Signer: stranger}), callproto.CodeUnauthenticated, "revoked")

		f.entry.Suspended = true
		f.identities.Store(auth.NewTable(f.entry))
		wantError(t, f.refusal(f.url(scheme), DialConfig{}), callproto.CodeUnavailable, "suspended")
		wantError(t, f.refusal(u, DialConfig{Signer: f.signer}), callproto.CodeUnavailable, "suspended")
		_ = f.Close()
		if f.refused.Load() != 4 || len(f.accepted) != 0 {
			t.Fatalf("%d refused and %d accepted, want 4 and 0", f.refused.Load(), len(f.accepted))
		}
	})
}

// A head that knows no token would count any that reached it as a refusal.
func TestUntrustedHeadGetsNoCredential(t *testing.T) {
	each(t, encryptedSchemes, func(t *testing.T, scheme string) {
		f := start(t)
		f.identities.Store(auth.NewTable())
		u := f.url(scheme)
		u.Pin = Pin(newKey(t).Public().(ed25519.PublicKey))
		_, err := f.dial(u, DialConfig{})
		wantError(t, err, CodeUntrustedHead, f.Pin())
		u.Pin = ""
		_, err = f.dial(u, DialConfig{})
		wantError(t, err, CodeUntrustedHead, "?pin=")
		_ = f.Close()
		if f.refused.Load() != 0 {
			t.Fatal("a credential was sent")
		}
	})
}

func TestCloseUnblocksBothEnds(t *testing.T) {
	each(t, allSchemes, func(t *testing.T, scheme string) {
		for _, closer := range []string{"peer", "head"} {
			f := start(t)
			near, far := f.connect(f.url(scheme), DialConfig{})
			closing, other := near, far.Conn
			if closer == "head" {
				closing, other = other, closing
			}
			read := drain(closing.Stream)
			started := make(chan struct{})
			written := inBackground(func() error {
				close(started)
				_, err := closing.Stream.Write(zeros[:])
				return err
			})
			<-started
			must(other.Stream.Read(make([]byte, 1)))
			_ = closing.Close()
			if receive(t, read) == nil || receive(t, written) == nil {
				t.Fatalf("the %s's own close looked like success", closer)
			}
			if receive(t, drain(other.Stream)) == nil && other.HalfClose {
				t.Fatalf("the loss of the %s looked like a half-close", closer)
			}
		}
	})
}

func TestHalfClose(t *testing.T) {
	each(t, []string{"ssh", "quic", "wt"}, func(t *testing.T, scheme string) {
		f := start(t)
		near, far := f.connect(f.url(scheme), DialConfig{})
		_ = near.Stream.(pipe.CloseWriter).CloseWrite()
		if err := receive(t, drain(far.Stream)); err != nil || !far.HalfClose {
			t.Fatalf("got %v, want a half-close", err)
		}
		carry(t, far.Stream, near.Stream, frame("the answer"))
	})
}

func TestFurtherStreams(t *testing.T) {
	each(t, []string{"quic", "wt"}, func(t *testing.T, scheme string) {
		f := start(t)
		near, far := f.connect(f.url(scheme), DialConfig{})
		for _, ends := range [][2]pipe.Mux{{near.Mux, far.Mux}, {far.Mux, near.Mux}} {
			for range maxStreams + 20 { // closed streams must give their places back
				ctx, cancel := context.WithTimeout(t.Context(), patience)
				opened := must(ends[0].OpenStream(ctx))
				must(opened.Write([]byte("last words")))
				_ = opened.Close()
				taken := must(ends[1].AcceptStream(ctx))
				cancel()
				if got, err := io.ReadAll(taken); string(got) != "last words" || err != nil {
					t.Fatalf("got %q, %v", got, err)
				}
				_ = taken.Close()
			}
		}
		exchange(t, near.Stream, far.Stream)
	})
}

func TestStopAcceptingKeepsConnections(t *testing.T) {
	each(t, allSchemes, func(t *testing.T, scheme string) {
		f := start(t)
		near, far := f.connect(f.url(scheme), DialConfig{})
		f.StopAccepting()
		hasty := DialConfig{Limits: callproto.Limits{HandshakeTimeout: time.Second}}
		wantError(t, f.refusal(f.url(scheme), hasty), callproto.CodeUnavailable, "head is running")
		exchange(t, near.Stream, far.Stream)
	})
}

func TestDialGivesUpOnASilentServer(t *testing.T) {
	each(t, append([]string{"ws"}, encryptedSchemes...), func(t *testing.T, scheme string) {
		config := start(t).config
		config.Addr = "127.0.0.1:0"
		silent := must(newServer(config))
		tcp, udp, err := silent.bindPort()
		if err != nil {
			t.Fatal(err)
		}
		defer tcp.Close()
		defer udp.Close()
		u := URL{Scheme: scheme, Token: auth.NewAPIKey(), Host: tcp.Addr().String(), Pin: silent.Pin()}
		_, err = Dial(t.Context(), u.String(), DialConfig{Limits: callproto.Limits{HandshakeTimeout: 300 * time.Millisecond}})
		wantError(t, err, callproto.CodeUnavailable, "did not answer in time")
	})
}

func TestDialWithoutACredential(t *testing.T) {
	t.Setenv("SSH_AUTH_SOCK", "")
	f := start(t)
	for _, scheme := range allSchemes {
		u := f.url(scheme)
		u.Token = ""
		_, err := f.dial(u, DialConfig{})
		wantError(t, err, callproto.CodeUnauthenticated, "--identity")
	}
}

func TestRestartedHeadResetsQUICPeers(t *testing.T) {
	t.Parallel()
	f := start(t, func(c *ServerConfig) { c.UnixPath = "" })
	near, _ := f.connect(f.url("quic"), DialConfig{})
	_ = f.quic.transport.Conn.Close() // as if killed: nobody is told
	_ = f.Close()
	start(t, func(c *ServerConfig) { c.Addr, c.HostKey = f.Addr(), f.config.HostKey })
	must(near.Stream.Write(make([]byte, 200)))
	if err := receive(t, drain(near.Stream)); err == nil || !strings.Contains(err.Error(), "stateless reset") {
		t.Fatalf("got %v, want a stateless reset", err)
	}
}

func TestListenExplainsBadConfiguration(t *testing.T) {
	t.Parallel()
	f := start(t)
	file := t.TempDir() + "/notes"
	_ = os.WriteFile(file, []byte("keep"), 0o600)
	for want, change := range map[string]func(*ServerConfig){
		"choose another port": func(c *ServerConfig) { c.Addr = f.Addr() },
		"HOST:PORT":           func(c *ServerConfig) { c.Addr = "7420" },
		"is busy":             func(c *ServerConfig) { c.UnixPath = f.config.UnixPath },
		"is not a socket":     func(c *ServerConfig) { c.UnixPath = file },
		"both files":          func(c *ServerConfig) { c.CertFile = file },
		"PEM certificate":     func(c *ServerConfig) { c.CertFile, c.KeyFile = file, file },
		"is not an origin":    func(c *ServerConfig) { c.Origins = []string{"example.com"} },
	} {
		config := f.config
		config.Addr, config.UnixPath = "127.0.0.1:0", ""
		change(&config)
		if _, err := Listen(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if !slices.Equal(must(os.ReadFile(file)), []byte("keep")) {
		t.Error("a file in the socket's place was changed")
	}
}

func TestUnixSocketReplacesAStaleOne(t *testing.T) {
	t.Parallel()
	path := shortTempDir(t) + "/stale.sock"
	stale := must(net.ListenUnix("unix", &net.UnixAddr{Name: path}))
	stale.SetUnlinkOnClose(false)
	_ = stale.Close()
	f := start(t, func(c *ServerConfig) { c.Addr, c.UnixPath = "", path })
	f.connect(f.url("unix"), DialConfig{})
	if mode := must(os.Stat(path)).Mode().Perm(); mode != 0o600 {
		t.Errorf("the socket's mode is %v", mode)
	}
	_ = f.Close()
	if _, err := os.Stat(path); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the socket was left behind: %v", err)
	}
}
