package doctor

import (
	"context"
	"crypto/ed25519"
	"errors"
	"net"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/alknet-go/alknet/transport"
)

// knownHostsLine returns the line by which ssh knows the head, or "". A pin is only
// a hash, so the key is fetched and then held against it.
func knownHostsLine(ctx context.Context, url transport.URL, timeout time.Duration) (line string) {
	if url.Pin == "" || url.Host == "" {
		return ""
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", url.Host)
	if err != nil {
		return ""
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	lines := make(chan string, 1)
	_, _, _, _ = ssh.NewClientConn(conn, url.Host, &ssh.ClientConfig{
		HostKeyCallback: func(_ string, _ net.Addr, key ssh.PublicKey) error {
			if plain, ok := key.(ssh.CryptoPublicKey); ok {
				public, _ := plain.CryptoPublicKey().(ed25519.PublicKey)
				if transport.Pin(public) == url.Pin {
					lines <- knownhosts.Line([]string{url.Host}, key)
				}
			}
			return errors.New("only the key was wanted")
		},
	})
	select {
	case line = <-lines:
	default:
	}
	return line
}
