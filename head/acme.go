package head

import (
	"context"
	"errors"
	"net"
	"net/netip"

	"github.com/alknet-go/alknet/head/internal/publiccert"
	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/transport"
)

// ACMEConfig makes a head get a public certificate and renew it. Setting it agrees to the CA's
// terms. The certificate is shown only to clients that dial one of its domains without a pin.
//
// The CA must reach the head's port at each domain's port 443, or else HTTP at port 80.
// The head serves without waiting for the certificate, and logs every failure to get one.
type ACMEConfig struct {
	// Domains turns it on. It needs [Config.State], and excludes [Config.TLSCert].
	Domains []string
	// Directory is the CA's URL. It defaults to that of Let's Encrypt.
	Directory string
	// Email, if set, is given to the CA when the account is made.
	Email string
	// HTTP is the HOST:PORT to listen on during an HTTP challenge. It defaults to ":80".
	HTTP string
}

// setUpCertificates tells server of those that the state folder holds.
func (h *Head) setUpCertificates(server *transport.ServerConfig) (err error) {
	dir := state.Dir(h.config.State)
	if dir != "" {
		server.SelfSignedFile = dir.SelfSignedPath()
	}
	switch {
	case len(h.config.ACME.Domains) == 0:
		return nil
	case dir == "":
		return errors.New("head: ACME needs State, since a CA limits how often it issues a certificate")
	case h.config.TLSCert != "":
		return errors.New("head: ACME and TLSCert exclude each other: leave one out")
	}
	if h.public, err = publiccert.New(publiccert.Config(h.config.ACME), dir.ACMEPath(), h.config.Logger); err != nil {
		return err
	}
	server.Certificate = h.public.Certificate
	return nil
}

// keepPublicCertificate returns when the head stops.
func (h *Head) keepPublicCertificate() {
	ctx, cancel := context.WithCancel(context.Background())
	go func() {
		<-h.stopping
		cancel()
	}()
	h.public.Run(ctx)
}

// addressForURLs is where the head listens, by its public name if it listens on every address.
func (h *Head) addressForURLs() string {
	host, port, _ := net.SplitHostPort(h.Addr())
	if ip, _ := netip.ParseAddr(host); h.public != nil && ip.IsUnspecified() {
		return net.JoinHostPort(h.public.Domain(), port)
	}
	return h.Addr()
}
