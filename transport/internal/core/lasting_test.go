package core

import (
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestBrowsersAreShownTheStoredCertificate(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "self_signed.pem")
	f := start(t, func(c *ServerConfig) {
		c.SelfSignedFile, c.KnownAs = file, []string{"Head.Example.com:443/team", "bücher.example:443", "my_head:7420", "[2001:db8::7]:7420", "unix:/run/head"}
	})
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(must(os.ReadFile(file)))
	for name, valid := range map[string]bool{
		"localhost": true, "127.0.0.1": true, "head.example.com": true, "xn--bcher-kva.example": true, "my_head": true, "2001:db8::7": true,
		"example.com": false, "unix": false,
	} {
		conn, err := tls.Dial("tcp", f.Addr(), &tls.Config{ServerName: name, RootCAs: roots})
		if (err == nil) != valid {
			t.Errorf("as %s: %v", name, err)
		}
		if err == nil {
			_ = conn.Close()
		}
	}
}

func TestTheCertificateLastsWhileItWillDo(t *testing.T) {
	t.Parallel()
	newKey := func() ed25519.PrivateKey { _, key, _ := ed25519.GenerateKey(nil); return key }
	s := &Server{addr: "127.0.0.1:7420", config: ServerConfig{
		HostKey: newKey(), SelfSignedFile: filepath.Join(t.TempDir(), "self_signed.pem"), Logger: slog.New(slog.DiscardHandler),
	}}
	now := time.Now()
	last := must(s.lastingCertificate(now)).Leaf
	for _, step := range []struct {
		what   string
		change func()
		kept   bool
	}{
		{"a restart", func() {}, true},
		{"another port", func() { s.addr = "127.0.0.1:443" }, true},
		{"a year", func() { now = now.Add(365 * day) }, true},
		{"a second year", func() { now = now.Add(365 * day) }, false},
		{"the clock was set back", func() { now = time.Now() }, false},
		{"another address", func() { s.addr = "192.0.2.7:443" }, false},
		{"a new name", func() { s.knownAs = []string{"a.example:443", "b.example:443"} }, false},
		{"a name less", func() { s.knownAs = s.knownAs[:1] }, true},
		{"further addresses beside a name", func() { s.addr = "[::]:443" }, true},
		{"a new host key", func() { s.config.HostKey = newKey() }, false},
		{"a damaged file", func() { writeFile(t, s.config.SelfSignedFile, []byte("-----BEGIN")) }, false},
		{"a restart after that", func() {}, true},
		{"a file that cannot be written", func() { s.config.SelfSignedFile += "/below" }, false},
	} {
		step.change()
		leaf := must(s.lastingCertificate(now)).Leaf
		if leaf.Equal(last) != step.kept {
			t.Errorf("after %s, kept is %v", step.what, !step.kept)
		}
		last = leaf
	}
	for _, address := range must(net.InterfaceAddrs()) {
		if network, ok := address.(*net.IPNet); ok && network.IP.IsGlobalUnicast() && last.VerifyHostname(network.IP.String()) != nil {
			t.Errorf("a head that listens on every address does not name %s", network.IP)
		}
	}
}
