package core

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/idna"

	"github.com/alknet-go/alknet/internal/textfile"
)

const (
	// lastingPeriod is the longest for which Apple's systems trust a certificate.
	lastingPeriod = 825 * day
	// lastingMargin is how much of that must be left at a start, since only a start replaces it.
	lastingMargin = 180 * day
)

// lastingCertificate returns the self-signed certificate for TCP. A browser's user accepts
// one particular certificate, so the stored one is kept for as long as it will do.
func (s *Server) lastingCertificate(now time.Time) (*tls.Certificate, error) {
	key, err := lastingKey(s.config.HostKey)
	if err != nil {
		return nil, err
	}
	path := s.config.SelfSignedFile
	needed, others := s.ownNames()
	if leaf := readCertificate(path); leaf != nil && key.PublicKey.Equal(leaf.PublicKey) && willDo(leaf, needed, now) {
		return &tls.Certificate{Certificate: [][]byte{leaf.Raw}, PrivateKey: key, Leaf: leaf}, nil
	}
	from := now.Add(-clockSlack)
	certificate, err := selfSigned(key, from, from.Add(lastingPeriod), append(needed, others...)...)
	if err != nil || path == "" {
		return certificate, err
	}
	der := certificate.Leaf.Raw
	if err := textfile.Replace(path, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})); err != nil {
		s.config.Logger.Warn("cannot store the self-signed certificate, so browsers will warn again after a restart", "error", err)
	} else {
		s.config.Logger.Info("made a self-signed certificate", "file", path, "sha256", fmt.Sprintf("%x", sha256.Sum256(der)))
	}
	return certificate, nil
}

// lastingKey derives a key that browsers can use from the host key, which they cannot.
// So there is no second secret to store, and replacing the host key replaces both.
func lastingKey(hostKey ed25519.PrivateKey) (*ecdsa.PrivateKey, error) {
	for attempt := 0; ; attempt++ {
		scalar, err := hkdf.Key(sha256.New, hostKey.Seed(), nil, fmt.Sprint("alknet self-signed certificate ", attempt), 32)
		if err != nil {
			return nil, err
		}
		// One number in four billion is too large for the curve.
		if key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), scalar); err == nil {
			return key, nil
		}
	}
}

// readCertificate returns nil for a file that is missing or damaged.
func readCertificate(path string) *x509.Certificate {
	data, _ := readPEM(path)
	block, _ := pem.Decode(data)
	if block == nil {
		return nil
	}
	leaf, _ := x509.ParseCertificate(block.Bytes)
	return leaf
}

func willDo(leaf *x509.Certificate, names []string, now time.Time) bool {
	lacks := func(name string) bool { return leaf.VerifyHostname(name) != nil }
	return now.After(leaf.NotBefore) && now.Add(lastingMargin).Before(leaf.NotAfter) && !slices.ContainsFunc(names, lacks)
}

// ownNames returns the hosts that clients are told to dial, and others that lead here too.
// The others come and go with containers and networks, which must not cost a certificate.
func (s *Server) ownNames() (needed, others []string) {
	for _, address := range s.knownAs {
		hostPort, _, _ := strings.Cut(address, "/")
		if !strings.HasPrefix(address, unixName+"/") {
			needed = appendHostOf(needed, hostPort)
		}
	}
	needed = appendHostOf(needed, s.config.Addr)
	bound, err := netip.ParseAddrPort(s.addr)
	if err != nil || bound.Addr().IsLoopback() {
		return needed, nil
	}
	if name, err := os.Hostname(); err == nil {
		others = appendHost(others, name)
	}
	if !bound.Addr().IsUnspecified() {
		return appendHostOf(needed, s.addr), others
	}
	addresses, _ := net.InterfaceAddrs()
	for _, address := range addresses {
		network, ok := address.(*net.IPNet)
		switch {
		case !ok || !network.IP.IsGlobalUnicast():
		case len(needed) == 0 && network.IP.To4() != nil:
			needed = append(needed, network.IP.String())
		default:
			others = append(others, network.IP.String())
		}
	}
	return needed, others
}

func appendHostOf(hosts []string, address string) []string {
	host, _, _ := net.SplitHostPort(address)
	return appendHost(hosts, host)
}

// appendHost spells host as a certificate does, and leaves out what a certificate cannot name.
func appendHost(hosts []string, host string) []string {
	if ip, err := netip.ParseAddr(host); err == nil {
		if ip.IsUnspecified() {
			return hosts
		}
		return append(hosts, ip.WithZone("").String())
	}
	// Underscores are no part of a host name, but containers have them, and clients accept them.
	spelling := idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.VerifyDNSLength(true))
	if name, err := spelling.ToASCII(strings.TrimSuffix(host, ".")); err == nil {
		return append(hosts, name)
	}
	return hosts
}
