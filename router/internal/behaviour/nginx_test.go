//go:build unix

package behaviour

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/internal/freeport"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/transport"
)

const nginxConfig = `daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {}
http {
    access_log off;
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
    server {
        listen %s ssl;
        ssl_certificate cert.pem;
        ssl_certificate_key key.pem;
        %s
    }
}`

// startNginx serves locations over TLS, and returns its address and who vouches for it.
func startNginx(t *testing.T, locations string) (address string, roots *x509.CertPool) {
	t.Helper()
	nginx, dir := testkit.Tool(t, "nginx"), shortTempDir(t)
	donor := httptest.NewTLSServer(nil) // gives a certificate for loopback
	donor.Close()
	roots = x509.NewCertPool()
	roots.AddCert(donor.Certificate())
	key := must(x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey))
	writeFile(t, dir+"/key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	writeFile(t, dir+"/cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw})))

	address = must(freeport.Reserve()).String()
	writeFile(t, dir+"/nginx.conf", fmt.Sprintf(nginxConfig, address, locations))
	command, log := exec.CommandContext(t.Context(), nginx, "-p", dir, "-c", "nginx.conf", "-e", "stderr"), &testkit.Transcript{}
	command.Stderr = log
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := command.Wait(); t.Failed() {
			t.Logf("nginx ended (%v) and logged:\n%s", err, log)
		}
	})
	testkit.Eventually(t, "nginx to listen", func() bool {
		_, err := os.Stat(dir + "/nginx.pid") // written once the port is bound
		return err == nil
	})
	return address, roots
}

func TestBehindNginxUnderAPrefix(t *testing.T) {
	t.Parallel()
	f := start(t, head.Config{BehindProxy: true})
	location := manualsLocation(f.Addr())
	address, roots := startNginx(t, location+strings.NewReplacer(f.Addr()+"/", f.Addr(), "/team/", "/not/stripped/").Replace(location))
	through := func(prefix string) client.Config {
		config := f.config(transport.URL{Scheme: "wss", Token: testkit.Token(f.Admin), Host: address, Path: prefix})
		config.RootCAs = roots
		return config
	}

	serveProbe(t, through("/not/stripped"), probeNode)
	pair := pairWith(through("/team"))
	RunBriefly(t, pair)
	s := newSession(t, pair)
	s.bothDirections()
	s.bulk()

	stranger := through("/team")
	stranger.Token = "alk_unknown"
	wantRefusal(t, stranger, callproto.CodeUnauthenticated)
	pinned := through("/team")
	pinned.URL += "?pin=" + f.Pin()
	wantDistrust(t, pinned)
	if _, err := client.Dial(t.Context(), through("/elsewhere")); err == nil || !strings.Contains(err.Error(), "404") {
		t.Errorf("a wrong prefix gave %v", err)
	}
}

// manualsLocation returns the manual's own location block, for a head at address.
func manualsLocation(address string) string {
	manual := must(os.ReadFile(filepath.Join(testkit.Root(), "docs", "transports.md")))
	location := string(regexp.MustCompile("(?s)```nginx\n(.*?)```").FindSubmatch(manual)[1])
	return strings.ReplaceAll(location, "127.0.0.1:7420", address)
}

// nginx's own 60 s of patience are cut short outside the manual's block, which must override them.
func TestNginxPassesLongCallsLargeBodiesAndQuietStreams(t *testing.T) {
	t.Parallel()
	const quiet = 600 * time.Millisecond
	f := start(t, head.Config{BehindProxy: true})
	address, roots := startNginx(t, "proxy_read_timeout 200ms;\n"+manualsLocation(f.Addr()))
	operations := registry.New()
	testkit.Must(t, registry.Register(operations, registry.OperationSpec{Name: "/t/size"}, func(_ context.Context, input text) (int, error) {
		time.Sleep(quiet)
		return len(input.Text), nil
	}))
	f.Serve("slow", operations)

	web := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}
	defer web.CloseIdleConnections()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	session := ""
	send := func(method, path, accept, body string) *http.Response {
		request := must(http.NewRequestWithContext(ctx, method, "https://"+address+"/team"+path, strings.NewReader(body)))
		request.Header = http.Header{
			"Authorization": {"Bearer " + testkit.Token(f.Admin)}, "Content-Type": {"application/json"}, "Accept": {accept}, "Mcp-Session-Id": {session},
		}
		response, err := web.RoundTrip(request)
		testkit.Must(t, err)
		return response
	}
	post := func(path, accept, body string) (answer string, header http.Header) {
		response := send(http.MethodPost, path, accept, body)
		defer response.Body.Close()
		return string(must(io.ReadAll(response.Body))), response.Header
	}

	if answer, _ := post("/call/slow/t/size", "*/*", `{"text":"`+strings.Repeat("a", 2_000_000)+`"}`); answer != "2000000\n" {
		t.Errorf("a large, slow call got %.200s", answer)
	}

	const either = "application/json, text/event-stream"
	_, header := post("/mcp", either, `{"jsonrpc":"2.0","id":1,"method":"initialize",`+
		`"params":{"protocolVersion":"2025-11-25","capabilities":{},"clientInfo":{"name":"test","version":"1"}}}`)
	session = header.Get("Mcp-Session-Id")
	post("/mcp", either, `{"jsonrpc":"2.0","method":"notifications/initialized"}`)
	notifications := send(http.MethodGet, "/mcp", "text/event-stream", "")
	defer notifications.Body.Close()
	time.Sleep(quiet)
	f.Serve("late", operations)
	lines := bufio.NewScanner(notifications.Body)
	for !strings.Contains(lines.Text(), "tools/list_changed") {
		if !lines.Scan() {
			t.Fatalf("MCP's notifications ended with status %d: %v", notifications.StatusCode, lines.Err())
		}
	}
}
