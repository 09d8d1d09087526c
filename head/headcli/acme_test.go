//go:build unix

package headcli_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/freeport"
	"github.com/alknet-go/alknet/internal/testkit"
)

// launchWith gives a program no environment but env.
func launchWith(t *testing.T, env []string, path string, arguments ...string) *program {
	command := exec.Command(path, arguments...)
	command.Env = env
	return startProgram(t, command)
}

// acmeHead is the built head, with Pebble as its CA.
type acmeHead struct {
	*program
	t *testing.T
}

func (h acmeHead) await(text string) {
	h.t.Helper()
	testkit.Eventually(h.t, "the log to say "+text, func() bool { return h.said(text) })
}

func (h acmeHead) stop() {
	check(h.Process.Signal(os.Interrupt))
	testkit.Eventually(h.t, "the head to stop", h.ended.Load)
}

// pebble is Let's Encrypt's test CA. For it every name leads to 127.0.0.1, with tlsPort for 443 and httpPort for 80.
type pebble struct {
	folder
	directory         string
	tlsPort, httpPort netip.AddrPort
	ownCertificate    string // the file that verifies directory
	roots             *x509.CertPool
	start             func()
}

// newPebble leaves the start to the test.
func newPebble(t *testing.T, validSeconds int) *pebble {
	caProgram, dnsProgram := testkit.Tool(t, "pebble"), testkit.Tool(t, "pebble-challtestsrv")
	port := func() netip.AddrPort { return must(freeport.Reserve()) }
	api, management, dns := port(), port(), port()
	p := &pebble{folder: newFolder(t), directory: fmt.Sprintf("https://%s/dir", api), tlsPort: port(), httpPort: port(), roots: x509.NewCertPool()}

	// Any HTTPS test server has a certificate for 127.0.0.1, and a client that trusts it.
	donor := httptest.NewTLSServer(nil)
	t.Cleanup(donor.Close)
	key := must(x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey))
	p.ownCertificate = p.write("pebble.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw})))
	config := p.write("pebble.json", fmt.Sprintf(`{"pebble": {"listenAddress": "%s", "managementListenAddress": "%s",
		"certificate": %q, "privateKey": %q, "tlsPort": %d, "httpPort": %d, "certificateValidityPeriod": %d}}`,
		api, management, p.ownCertificate, p.write("pebble.key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))),
		p.tlsPort.Port(), p.httpPort.Port(), validSeconds))

	launchWith(t, []string{}, dnsProgram, "-dns01", dns.String(), "-management", port().String(), "-defaultIPv6=", "-http01=", "-https01=", "-tlsalpn01=")
	testkit.Eventually(t, "the name server", func() bool { return isListening(dns) })
	p.start = func() {
		launchWith(t, []string{"PEBBLE_VA_NOSLEEP=1", "PEBBLE_AUTHZREUSE=0", "PEBBLE_WFE_NONCEREJECT=0"}, caProgram, "-config", config, "-dnsserver", dns.String())
		testkit.Eventually(t, "Pebble", func() bool { return isListening(api) && isListening(management) })
		root := get(donor.Client(), fmt.Sprintf("https://%s/roots/0", management))
		p.roots.AppendCertsFromPEM([]byte(root))
		p.write("root.pem", root)
	}
	return p
}

func isListening(address netip.AddrPort) bool {
	conn, err := net.Dial("tcp", address.String())
	return err == nil && conn.Close() == nil
}

func get(c *http.Client, url string) string {
	response := must(c.Get(url)) //nolint:bodyclose // closed below
	defer response.Body.Close()
	return string(must(io.ReadAll(response.Body)))
}

func (p *pebble) serve(listen netip.AddrPort, flags ...string) acmeHead {
	flags = append(flags, "--state", p.path, "--listen", listen.String(), "--acme-directory", p.directory)
	trust := []string{"SSL_CERT_FILE=" + p.ownCertificate}
	head := acmeHead{launchWith(p.t, trust, testkit.Binary(p.t, "alknet-head"), append([]string{"serve"}, flags...)...), p.t}
	p.t.Cleanup(func() { p.t.Log(head.log.String()) })
	head.await("msg=listening")
	return head
}

// shown returns the certificate for name if Pebble's root verifies it, and otherwise nil.
func (p *pebble) shown(address netip.AddrPort, name string) *x509.Certificate {
	conn, err := tls.Dial("tcp", address.String(), &tls.Config{ServerName: name, RootCAs: p.roots})
	if err != nil {
		return nil
	}
	defer conn.Close()
	return conn.ConnectionState().PeerCertificates[0]
}

// leadingTo stands in for DNS.
func leadingTo(address netip.AddrPort) client.DialerFunc {
	return func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "tcp", address.String())
	}
}

func TestPublicCertificate(t *testing.T) {
	t.Parallel()
	curl := testkit.Tool(t, "curl")
	p := newPebble(t, 3600)
	flags := []string{"--acme", "Head.Example.test.", "--acme-email", "ops@example.test", "--acme-http", p.httpPort.String()}
	head := p.serve(p.tlsPort, flags...)
	byName := fmt.Sprint("head.example.test:", p.tlsPort.Port())
	pinned := p.run("invite admin --role admin --addr "+byName, 0)
	connect := func(url string) {
		t.Helper()
		c, err := client.Dial(t.Context(), client.Config{URL: url, RootCAs: p.roots, Dialer: leadingTo(p.tlsPort)})
		testkit.Must(t, err)
		check(c.Close())
	}

	head.await("cannot get a public certificate")
	connect(pinned)
	p.start()
	head.await("got a public certificate")
	unpinned, _, _ := strings.Cut(pinned, "?")
	for _, url := range []string{pinned, testkit.Over("wss", pinned), testkit.Over("ssh", pinned), unpinned, testkit.Over("wss", unpinned)} {
		connect(url)
	}
	fetch := func(path string, arguments ...string) string {
		arguments = append(arguments, "-sS", "--noproxy", "*", "--cacert", filepath.Join(p.path, "root.pem"), "--resolve", byName+":127.0.0.1",
			"-H", "Authorization: Bearer "+testkit.Token(pinned), "https://"+byName+path)
		output, _ := exec.Command(curl, arguments...).CombinedOutput()
		return string(output)
	}
	expect(t, "a call by curl", fetch("/call/head/services/whoami", "--json", "{}"), `"id":"admin"`)
	expect(t, "MCP", fetch("/mcp", "-H", "Accept: application/json, text/event-stream", "--json", `{"jsonrpc":"2.0","id":1,"method":"initialize",
		"params":{"protocolVersion":"2025-06-18","capabilities":{},"clientInfo":{"name":"curl","version":"1"}}}`), `"serverInfo"`)
	expect(t, "the hashes by name", fetch("/alknet/certificate-hashes"), `{"hashes":[]}`)

	selfSigned := x509.NewCertPool()
	selfSigned.AppendCertsFromPEM([]byte(p.read("self_signed.pem")))
	byAddress := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: selfSigned}, DisableKeepAlives: true}}
	first := p.shown(p.tlsPort, "head.example.test")
	head.stop()
	head = p.serve(p.tlsPort, flags...)
	head.await("using the stored public certificate")
	if first == nil || !first.Equal(p.shown(p.tlsPort, "head.example.test")) {
		t.Error("a restart changed the public certificate")
	}
	expect(t, "the hashes by address, under the first run's self-signed certificate",
		get(byAddress, fmt.Sprintf("https://%s/alknet/certificate-hashes", p.tlsPort)), `{"hashes":["`)
	for _, file := range must(filepath.Glob(filepath.Join(p.path, "acme", "*", "*"))) {
		if mode := must(os.Stat(file)).Mode(); mode != 0o600 {
			t.Errorf("%s has the mode %v", file, mode)
		}
	}

	// Away from port 443, a further name is proven over HTTP or not at all.
	head.stop()
	elsewhere, unreachable := must(freeport.Reserve()), must(freeport.Reserve())
	head = p.serve(elsewhere, "--acme", "head.example.test,b.example.test", "--acme-http", unreachable.String())
	head.await("retry=30m")
	expect(t, "the log", head.log.String(), "port 443", "tls-alpn-01: ", "http-01: ")
	if !first.Equal(p.shown(elsewhere, "head.example.test")) {
		t.Error("a failed order cost the certificate that there was")
	}
	head.stop()
	p.serve(elsewhere, append(flags, "--acme", "b.example.test")...).await("got a public certificate")
	if p.shown(elsewhere, "b.example.test") == nil || isListening(p.httpPort) {
		t.Error("the further name has no certificate, or the challenge's port is still open")
	}
}

func TestPublicCertificateIsRenewed(t *testing.T) {
	t.Parallel()
	p := newPebble(t, 6)
	p.start()
	p.write("head.toml", fmt.Sprintf("acme = ['head.example.test']\nacme_http = '%s'", p.httpPort))
	p.serve(p.tlsPort)
	connected := must(client.Dial(t.Context(), client.Config{URL: testkit.Over("quic", p.run("invite admin --role admin", 0))}))
	defer connected.Close()
	serials := map[string]bool{}
	testkit.Eventually(t, "a second valid certificate", func() bool {
		if leaf := p.shown(p.tlsPort, "head.example.test"); leaf != nil {
			serials[leaf.SerialNumber.String()] = true
		}
		return len(serials) == 2
	})
	must(client.Call[any](t.Context(), connected, "/head/services/whoami", nil))
}

func TestWrongACMESettings(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	// Should a row be accepted by mistake, it must still stay on this machine.
	local := fmt.Sprintf("serve --listen 127.0.0.1:0 --acme-directory https://%s/dir ", must(freeport.Reserve()))
	for flags, says := range map[string]string{
		"":                                       "needs --acme DOMAIN",
		"--acme=":                                "--acme is empty",
		"--acme https://head.example.test":       "no scheme or port",
		"--acme head.example.test:443":           "no scheme or port",
		"--acme localhost":                       "not a public domain name",
		"--acme a..test":                         "not a public domain name",
		"--acme 192.0.2.7":                       "is an IP address",
		"--acme *.example.test":                  "is a wildcard",
		"--acme a.test --acme-email me":          "--acme-email",
		"--acme a.test --acme-http 80":           "--acme-http",
		"--acme a.test --tls-cert c --tls-key k": "exclude each other",
	} {
		f.run(local+flags, 2, says)
	}
	for settings, says := range map[string]string{
		"acme = ['a b.test']":                              "not a public domain name",
		"acme_directory = 'http://127.0.0.1/dir'":          "not an https URL",
		"acme = ['a.test']\ntls_cert = 'c'\ntls_key = 'k'": "tls_cert",
	} {
		f.write("head.toml", "\n"+settings)
		f.run("check", 1, "head.toml:2", says)
	}
}
