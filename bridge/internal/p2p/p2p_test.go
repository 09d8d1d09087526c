package p2p_test

import (
	"context"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/alknet-go/alknet/bridge/internal/bridgetest"
	"github.com/alknet-go/alknet/bridge/internal/p2p"
	"github.com/alknet-go/alknet/callproto"
)

func dial(ctx context.Context, address string) error {
	remote := p2p.NewRemote(bridgetest.Must(p2p.ParseAddress(address)), bridgetest.Key(9), nil)
	defer remote.Close()
	_, err := remote.Conn(ctx)
	return err
}

func pin(key byte) string {
	return "/p2p/" + bridgetest.Must(peer.IDFromPrivateKey(bridgetest.Key(key))).String()
}

func TestPinnedPeerMustProveItsID(t *testing.T) {
	address := bridgetest.StartPeer(t, bridgetest.Key(1), nil).Multiaddr()
	if err := dial(t.Context(), address+pin(1)); err != nil {
		t.Error(err)
	}
	if err := dial(t.Context(), address+pin(2)); err == nil || !strings.Contains(err.Error(), "the peer there is") {
		t.Errorf("another peer's id gave %v", err)
	}
}

func TestServerThatIsNotLibp2p(t *testing.T) {
	talker := bridgetest.Serve(t, func(conn net.Conn) {
		_, _ = conn.Write([]byte("HTTP/1.1 400 Bad Request\r\n\r\n"))
		_ = conn.(*net.TCPConn).CloseWrite()
	})
	if err := dial(t.Context(), talker.Multiaddr()); err == nil || !strings.Contains(err.Error(), "no libp2p handshake with Noise") {
		t.Errorf("a web server gave %v", err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if err := dial(ctx, bridgetest.Serve(t, func(net.Conn) {}).Multiaddr()); callproto.CodeOf(err) != callproto.CodeTimeout {
		t.Errorf("a silent server gave %v", err)
	}
}

func TestKeyFileIsPrivateAndLasts(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key")
	if !bridgetest.Must(p2p.LoadKey(path)).Equals(bridgetest.Must(p2p.LoadKey(path))) {
		t.Error("the key changed")
	}
	if mode := bridgetest.Must(os.Stat(path)).Mode(); mode != 0o600 {
		t.Errorf("the file's mode is %s", mode)
	}
}

func FuzzAddress(f *testing.F) {
	f.Add("/ip6/::1/tcp/4001")
	f.Add("/dns4/localhost/tcp/4001" + pin(1))
	f.Fuzz(func(t *testing.T, text string) {
		if address, err := p2p.ParseAddress(text); err == nil && (address.Peer != "") != (strings.Count(text, "/") > 4) {
			t.Fatalf("%q gave %+v", text, address)
		}
	})
}
