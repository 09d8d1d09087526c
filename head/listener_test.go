package head_test

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
)

// scrambled is a connection that only its twin can read. It embeds the system's
// own, so a write that goes straight to the descriptor garbles it.
type scrambled struct{ *net.TCPConn }

func flipped(p []byte) []byte {
	result := make([]byte, len(p))
	for i, b := range p {
		result[i] = ^b
	}
	return result
}

func (c scrambled) Write(p []byte) (int, error) { return c.TCPConn.Write(flipped(p)) }

func (c scrambled) Read(p []byte) (int, error) {
	n, err := c.TCPConn.Read(p)
	return copy(p, flipped(p[:n])), err
}

// overlay is a network that has no HOST:PORT, and reports its end in its own words.
type overlay struct {
	net.Listener
	dials atomic.Int32
	down  atomic.Bool
	open  sync.Map
}

func newOverlay() *overlay { return &overlay{Listener: must(net.Listen("tcp", "127.0.0.1:0"))} }

func (o *overlay) Addr() net.Addr { return &net.UnixAddr{Net: "overlay", Name: "overlay"} }

func (o *overlay) Accept() (net.Conn, error) {
	conn, err := o.Listener.Accept()
	if err != nil {
		return nil, errors.New("the overlay is gone")
	}
	o.open.Store(conn, nil)
	return scrambled{conn.(*net.TCPConn)}, nil
}

func (o *overlay) DialContext(ctx context.Context, _, _ string) (net.Conn, error) {
	o.dials.Add(1)
	if o.down.Load() {
		return nil, errors.New("the overlay is down")
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", o.Listener.Addr().String())
	if err != nil {
		return nil, err
	}
	return scrambled{conn.(*net.TCPConn)}, nil
}

func (o *overlay) dial(t *testing.T, url string) (*client.Client, error) {
	c, err := client.Dial(t.Context(), client.Config{URL: url, Dialer: o, Logger: slog.New(slog.DiscardHandler)})
	if err == nil {
		t.Cleanup(func() { _ = c.Close() })
	}
	return c, err
}

func TestAListenerAndADialerOfOnesOwnCarryEveryStreamTransport(t *testing.T) {
	network := newOverlay()
	h := headtest.Start(t, head.Config{Listener: network})
	check(h.Register(t.Context(), answering("/t/who")))
	for _, scheme := range []string{"tls", "wss", "ssh", "tcp", "ws"} {
		c, err := network.dial(t, testkit.Over(scheme, h.Admin)+"&plaintext=allow")
		testkit.Must(t, err)
		expect(t, scheme, outcome(c, "/head/t/who"), "admin")
	}

	dials := network.dials.Load()
	for scheme, remedy := range map[string]string{"quic": "needs UDP", "wt": "needs UDP", "tcp": "plaintext=allow", "ws": "plaintext=allow"} {
		_, err := network.dial(t, testkit.Over(scheme, h.Admin))
		expect(t, scheme, fmt.Sprint(err), "INVALID_INPUT", remedy)
	}
	if network.dials.Load() != dials {
		t.Error("a URL that was refused was dialled")
	}
	_, err := network.dial(t, strings.Replace(h.Admin, h.Pin(), strings.Repeat("A", 43), 1))
	expect(t, "a wrong pin", fmt.Sprint(err), "UNTRUSTED_HEAD")
}

func TestAClientReconnectsThroughItsOwnDialer(t *testing.T) {
	network := newOverlay()
	h := headtest.Start(t, head.Config{Listener: network})
	c, err := network.dial(t, h.Admin)
	testkit.Must(t, err)
	check(c.Register(t.Context(), client.Node{Name: "dev1", Registry: answering("/t/who")}))

	network.down.Store(true)
	for conn := range network.open.Range {
		_ = conn.(net.Conn).Close()
	}
	testkit.Eventually(t, "a dial to fail", func() bool { return network.dials.Load() > 1 })
	network.down.Store(false)
	testkit.Eventually(t, "the node to be back", func() bool { return strings.Contains(outcome(c, "/dev1/t/who"), "admin") })
}

func TestInvitationsLeadToAGivenListener(t *testing.T) {
	for network, address := range map[string]string{"tcp": "127.0.0.1:0", "unix": filepath.Join(t.TempDir(), "s")} {
		listener, err := net.Listen(network, address)
		testkit.Must(t, err)
		h := headtest.Start(t, head.Config{Listener: listener})
		if me, err := h.Dial(h.Admin).WhoAmI(t.Context()); me.ID != "admin" || h.Addr() != listener.Addr().String() {
			t.Errorf("%s at %s: got %+v, %v", network, h.Addr(), me, err)
		}
	}
}

func TestAHeadThatCannotStartClosesItsListener(t *testing.T) {
	for _, config := range []head.Config{{Listen: "127.0.0.1:0"}, {State: "\x00"}} {
		config.Listener = must(net.Listen("tcp", "127.0.0.1:0"))
		if _, err := head.Listen(config); err == nil {
			t.Fatalf("%+v started", config)
		}
		if err := config.Listener.Close(); !errors.Is(err, net.ErrClosed) {
			t.Errorf("%+v: closing the listener gave %v", config, err)
		}
	}
}

func TestExtraRoutesLieBesideTheHeadsOwn(t *testing.T) {
	h := headtest.Start(t, head.Config{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/private" {
			_, _ = io.WriteString(w, "extra")
		} else if identity, ok := head.Authenticate(w, r); ok {
			_, _ = io.WriteString(w, "for "+identity.ID)
		}
	})})
	web := &http.Client{Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}}
	get := func(path, join string) string {
		request := must(http.NewRequestWithContext(t.Context(), http.MethodGet, "https://"+h.Addr()+path, nil))
		if join != "" {
			request.Header.Set("Authorization", "Bearer "+testkit.Token(join))
		}
		response, err := web.Do(request)
		testkit.Must(t, err)
		defer response.Body.Close()
		return fmt.Sprintf("%d %s", response.StatusCode, must(io.ReadAll(response.Body)))
	}
	for _, path := range []string{"/hooks/push", "/clients", "/callback"} {
		expect(t, path, get(path, ""), "200 extra")
	}
	for _, path := range []string{"/", "/console/x", "/client/alknet.js", "/alknet/x", "/call/a/b/c", "/mcp", "/openapi.json", "/metrics", "/healthz", "/readyz"} {
		if get(path, "") == "200 extra" {
			t.Errorf("the extra handler took %s", path)
		}
	}
	ada := h.Invite(acl.Identity{ID: "ada"})
	expect(t, "with a token", get("/private", ada), "200 for ada")
	expect(t, "without one", get("/private", ""), "401", "UNAUTHENTICATED")
	check(h.Revoke("ada"))
	testkit.Eventually(t, "the revoked token to be refused", func() bool { return strings.HasPrefix(get("/private", ada), "401") })
}
