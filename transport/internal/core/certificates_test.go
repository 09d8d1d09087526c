package core

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"os"
	"strings"
	"testing"
	"time"
)

// issued is a certificate for localhost, and the pool that trusts it alone.
type issued struct {
	certificate     *tls.Certificate
	certPEM, keyPEM []byte
	roots           *x509.CertPool
}

func issue() issued {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	c := issued{certificate: must(selfSigned(key, time.Now().Add(-day), time.Now().Add(day))), roots: x509.NewCertPool()}
	c.certPEM = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.certificate.Certificate[0]})
	c.keyPEM = pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))})
	c.roots.AddCert(c.certificate.Leaf)
	return c
}

func startWith(t *testing.T, c issued) *fixture {
	t.Helper()
	dir := t.TempDir()
	writeFile(t, dir+"/cert.pem", c.certPEM)
	writeFile(t, dir+"/key.pem", c.keyPEM)
	return start(t, func(c *ServerConfig) { c.CertFile, c.KeyFile = dir+"/cert.pem", dir+"/key.pem" })
}

func writeFile(t *testing.T, path string, data []byte) {
	t.Helper()
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestPinAndCAWorkSideBySide(t *testing.T) {
	each(t, []string{"tls", "wss", "quic", "wt"}, func(t *testing.T, scheme string) {
		c := issue()
		c.certPEM = append([]byte("\uFEFF"), bytes.ReplaceAll(c.certPEM, []byte("\n"), []byte("\r\n"))...) // as Notepad saves it
		f := startWith(t, c)
		u := f.url(scheme)
		f.connect(u, DialConfig{})
		u.Pin = ""
		f.connect(u, DialConfig{RootCAs: c.roots})
		_, err := f.dial(u, DialConfig{RootCAs: issue().roots})
		wantError(t, err, CodeUntrustedHead, "cannot be verified")
		if got := f.get("http", hashesPath).body; got != `{"hashes":[]}` {
			t.Errorf("published %s", got)
		}
	})
}

func TestRenewedCertificateIsPickedUp(t *testing.T) {
	t.Parallel()
	old, renewed := issue(), issue()
	f := startWith(t, old)
	u := f.url("tls")
	u.Pin = ""
	near, far := f.connect(u, DialConfig{RootCAs: old.roots})

	writeFile(t, f.config.CertFile, renewed.certPEM) // half renewed: the key does not match yet
	eventually(t, "a warning about the mismatch", func() bool {
		f.connect(u, DialConfig{RootCAs: old.roots})
		return strings.Contains(f.log.String(), "keeping the previous TLS certificate")
	})
	writeFile(t, f.config.KeyFile, renewed.keyPEM)
	eventually(t, "the renewed certificate", func() bool {
		_, err := f.dial(u, DialConfig{RootCAs: renewed.roots})
		return err == nil
	})
	exchange(t, near.Stream, far.Stream)
}

func TestPublishedHashesCoverWhatABrowserIsShown(t *testing.T) {
	t.Parallel()
	f := start(t)
	var published struct{ Hashes [][]byte }
	if err := json.Unmarshal([]byte(f.get("https", hashesPath).body), &published); err != nil || len(published.Hashes) != 2 {
		t.Fatalf("got %v, %v", published, err)
	}
	shown := f.rawQUIC("h3").ConnectionState().TLS.PeerCertificates[0]
	if sum := sha256.Sum256(shown.Raw); !bytes.Equal(sum[:], published.Hashes[0]) || shown.PublicKeyAlgorithm != x509.ECDSA {
		t.Fatalf("was shown an unpublished or %v certificate", shown.PublicKeyAlgorithm)
	}
}

func TestRotation(t *testing.T) {
	var rotated rotatedCertificates
	now := time.Now()
	before := must(rotated.at(now))
	rotations := 0
	for _, step := range []time.Duration{day, 3 * day, 2 * day, 4 * day, 5 * day, 90 * day, day, -30 * day} {
		now = now.Add(step)
		pair := must(rotated.at(now))
		if leaf := pair[0].Leaf; now.Before(leaf.NotBefore) || now.After(leaf.NotAfter) || leaf.NotAfter.Sub(leaf.NotBefore) >= 14*day {
			t.Fatalf("at %v the certificate runs from %v to %v", now, leaf.NotBefore, leaf.NotAfter)
		}
		if pair[0] != before[0] {
			rotations++
			if step > 0 && step <= rotationPeriod && pair[0] != before[1] {
				t.Fatalf("after %v a certificate is in use that was not published", step)
			}
		}
		before = pair
	}
	if rotations != 5 {
		t.Fatalf("%d rotations, want 5", rotations)
	}
}
