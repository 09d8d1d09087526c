package core

import (
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"net"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
)

const (
	tlsHandshakeRecord = 0x16

	alpnCall      = "alknet/call"
	alpnCallShort = "alk/call"
	alpnHTTP      = "http/1.1"
	alpnACME      = "acme-tls/1"
	// alpnPinned is offered and never chosen. It asks for the host key's
	// certificate, whichever other certificates the head has.
	alpnPinned = "alknet/pinned"
)

func (d *dialer) dialTLS(ctx context.Context) (*pipe.Conn, error) {
	socket, err := d.dialSocket(ctx, d.url.Host)
	if err != nil {
		return nil, err
	}
	conn := tls.Client(socket, d.tlsConfig(alpnCall))
	if err := conn.HandshakeContext(ctx); err != nil {
		_ = socket.Close()
		return nil, err
	}
	return d.logIn(&pipe.Conn{Stream: conn, Socket: socket, Abort: socket.Close})
}

// tlsConfig verifies the head by the URL's pin or, without one, by CA.
func (d *dialer) tlsConfig(protocol string) *tls.Config {
	host, _, _ := net.SplitHostPort(d.url.Host)
	config := &tls.Config{
		ServerName: host, RootCAs: d.RootCAs, NextProtos: []string{protocol},
		MinVersion: tls.VersionTLS12, DynamicRecordSizingDisabled: true,
	}
	if d.url.Pin == "" {
		return config
	}
	config.NextProtos = append(config.NextProtos, alpnPinned)
	// The pin stands in for the chain. TLS still proves that the head holds the key.
	config.InsecureSkipVerify = true
	config.VerifyConnection = func(state tls.ConnectionState) error {
		if key, ok := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey); ok {
			return d.checkPin(Pin(key))
		}
		return callproto.Errorf(CodeUntrustedHead,
			"%s did not show a host key to match the pin, so no credential was sent: "+
				"a captive portal may be in the way; if a proxy ends TLS there, remove the pin from the URL to verify it by CA", d.url.where())
	}
	return config
}
