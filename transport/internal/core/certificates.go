package core

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/alknet-go/alknet/internal/textfile"
)

const (
	day = 24 * time.Hour
	// Browsers take a certificate by its hash only if it is valid for under 14
	// days. Each is published one rotation before it is used.
	rotationPeriod = 5 * day
	clockSlack     = day
	// renewalCheck is the least time between two readings of a CA certificate's files.
	renewalCheck = time.Second
)

// certificates chooses what the head shows in a TLS handshake.
type certificates struct {
	host    *tls.Certificate
	issued  *issuedCertificate // nil without a CA certificate
	rotated rotatedCertificates
	// named is ServerConfig.Certificate, and never nil.
	named func(*tls.ClientHelloInfo) *tls.Certificate
}

func newCertificates(config ServerConfig) (*certificates, error) {
	// A pin has no expiry, so its certificate has none to speak of.
	host, err := selfSigned(config.HostKey, time.Unix(0, 0), time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC))
	if err != nil {
		return nil, err
	}
	c := &certificates{host: host, named: config.Certificate}
	if c.named == nil {
		c.named = func(*tls.ClientHelloInfo) *tls.Certificate { return nil }
	}
	if config.CertFile == "" && config.KeyFile == "" {
		return c, nil
	}
	if config.CertFile == "" || config.KeyFile == "" {
		return nil, errors.New("a TLS certificate needs both files: give --tls-cert and --tls-key")
	}
	c.issued = &issuedCertificate{certFile: config.CertFile, keyFile: config.KeyFile, logger: config.Logger}
	return c, c.issued.loadLocked()
}

// serverConfig shows lasting to a client that has neither a pin nor a CA's certificate to
// go by. If that is nil it shows the rotated one, which WebTransport takes by its hash.
func (c *certificates) serverConfig(lasting *tls.Certificate, protocols ...string) *tls.Config {
	return &tls.Config{
		NextProtos: protocols, MinVersion: tls.VersionTLS12, SessionTicketsDisabled: true, DynamicRecordSizingDisabled: true,
		GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) { return c.choose(hello, lasting) },
	}
}

func (c *certificates) choose(hello *tls.ClientHelloInfo, lasting *tls.Certificate) (*tls.Certificate, error) {
	offers := func(protocol string) bool { return slices.Contains(hello.SupportedProtos, protocol) }
	if offers(alpnPinned) {
		return c.host, nil
	}
	switch fromCA := c.fromCA(hello); {
	case fromCA != nil:
		return fromCA, nil
	case offers(alpnCall), offers(alpnCallShort):
		return c.host, nil
	case lasting != nil:
		return lasting, nil
	}
	pair, err := c.rotated.at(time.Now())
	return pair[0], err
}

// fromCA returns nil if the head has no CA's certificate for this client.
func (c *certificates) fromCA(hello *tls.ClientHelloInfo) *tls.Certificate {
	if named := c.named(hello); named != nil || c.issued == nil {
		return named
	}
	return c.issued.current()
}

// hashes returns what a browser that dials host passes as serverCertificateHashes.
func (c *certificates) hashes(host string) ([][]byte, error) {
	hashes := [][]byte{}
	if c.fromCA(&tls.ClientHelloInfo{ServerName: host}) != nil {
		return hashes, nil
	}
	pair, err := c.rotated.at(time.Now())
	if err != nil {
		return nil, err
	}
	for _, certificate := range pair {
		sum := sha256.Sum256(certificate.Certificate[0])
		hashes = append(hashes, sum[:])
	}
	return hashes, nil
}

// rotatedCertificates are for WebTransport, since browsers cannot use Ed25519.
type rotatedCertificates struct {
	mu    sync.Mutex
	pair  [2]*tls.Certificate
	since time.Time // when pair[0]'s turn began
}

// at returns the certificate in use and its successor.
func (r *rotatedCertificates) at(now time.Time) ([2]*tls.Certificate, error) {
	now = now.Round(0) // certificates live by the wall clock, which runs on during a suspend
	r.mu.Lock()
	defer r.mu.Unlock()
	switch age := now.Sub(r.since); {
	case age < -clockSlack || age >= 2*rotationPeriod:
		r.pair, r.since = [2]*tls.Certificate{}, now
	case age >= rotationPeriod:
		r.pair, r.since = [2]*tls.Certificate{r.pair[1]}, r.since.Add(rotationPeriod)
	}
	for i := range r.pair {
		if r.pair[i] != nil {
			continue
		}
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		if err != nil {
			return r.pair, err
		}
		turn := r.since.Add(time.Duration(i) * rotationPeriod)
		if r.pair[i], err = selfSigned(key, turn.Add(-clockSlack), turn.Add(rotationPeriod+clockSlack)); err != nil {
			return r.pair, err
		}
	}
	return r.pair, nil
}

// selfSigned names loopback and hosts.
func selfSigned(key crypto.Signer, notBefore, notAfter time.Time, hosts ...string) (*tls.Certificate, error) {
	// Chromium refuses a certificate that has no extensions.
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "alknet head"}, NotBefore: notBefore, NotAfter: notAfter,
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	hosts = append([]string{"localhost", "127.0.0.1", "::1"}, hosts...)
	slices.Sort(hosts)
	for _, host := range slices.Compact(hosts) {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	leaf, err := x509.ParseCertificate(der)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}, err
}

// issuedCertificate follows a pair of files as a CA's client renews them.
type issuedCertificate struct {
	certFile, keyFile string
	logger            *slog.Logger

	mu          sync.Mutex
	certificate *tls.Certificate
	checked     time.Time
	problem     string // the last one logged
}

// current keeps the last good certificate while the files are broken or half renewed.
func (c *issuedCertificate) current() *tls.Certificate {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.checked) < renewalCheck {
		return c.certificate
	}
	previous := c.certificate
	switch err := c.loadLocked(); {
	case err != nil && err.Error() != c.problem:
		c.problem = err.Error()
		c.logger.Warn("keeping the previous TLS certificate", "error", err)
	case !bytes.Equal(previous.Certificate[0], c.certificate.Certificate[0]):
		c.problem = ""
		c.logger.Info("loaded a renewed TLS certificate", "file", c.certFile)
	}
	return c.certificate
}

func (c *issuedCertificate) loadLocked() error {
	c.checked = time.Now()
	certPEM, err := readPEM(c.certFile)
	if err != nil {
		return err
	}
	keyPEM, err := readPEM(c.keyFile)
	if err != nil {
		return err
	}
	certificate, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		return fmt.Errorf("%s and %s must be a PEM certificate chain and its unencrypted key: %w", c.certFile, c.keyFile, err)
	}
	c.certificate = &certificate
	return nil
}

func readPEM(path string) ([]byte, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the TLS certificate or key: %w", err)
	}
	if data, err = textfile.Decode(data); err != nil {
		return nil, fmt.Errorf("%s must be PEM text: %w", path, err)
	}
	return data, nil
}
