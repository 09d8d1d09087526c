package egress

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

// These only label the stand-in's answers. Nothing is ever sent to them.
const public, ownPublic = "11.0.0.1", "11.0.0.2"

// An outside stands in for the network: whatever is dialled, the test's own server answers.
type outside struct {
	t     *testing.T
	proxy string
	log   testkit.Transcript

	mutex            sync.Mutex
	answers          map[string][]string // a lookup takes the first, while there are more
	lookups, dialled []string
}

func newOutside(t *testing.T, server net.Addr, answers map[string][]string, allowed ...string) *outside {
	rules, err := ParseRules(allowed)
	testkit.Must(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	o := &outside{t: t, answers: answers, proxy: listener.Addr().String()}
	p := &Proxy{rules: rules, logger: slog.New(slog.NewTextHandler(&o.log, nil)), network: network{
		resolve: o.resolve,
		own:     func() ([]netip.Addr, error) { return []netip.Addr{netip.MustParseAddr(ownPublic)}, nil },
		dial: func(_ context.Context, address netip.AddrPort) (net.Conn, error) {
			o.mutex.Lock()
			defer o.mutex.Unlock()
			o.dialled = append(o.dialled, address.String())
			return net.Dial("tcp", server.String())
		},
	}}
	go p.Serve(t.Context(), listener)
	return o
}

func (o *outside) resolve(_ context.Context, name string) (addresses []netip.Addr, _ error) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	o.lookups = append(o.lookups, name)
	answers := o.answers[name]
	if len(answers) == 0 {
		return nil, nil
	}
	if len(answers) > 1 {
		o.answers[name] = answers[1:]
	}
	for text := range strings.FieldsSeq(answers[0]) {
		addresses = append(addresses, netip.MustParseAddr(text))
	}
	return addresses, nil
}

// send returns the status line of the answer to a request, and the connection.
func (o *outside) send(request string) (string, *net.TCPConn, *bufio.Reader) {
	conn, err := net.Dial("tcp", o.proxy)
	testkit.Must(o.t, err)
	o.t.Cleanup(func() { _ = conn.Close() })
	_, err = io.WriteString(conn, request)
	testkit.Must(o.t, err)
	reader := bufio.NewReader(conn)
	status, err := reader.ReadString('\n')
	testkit.Must(o.t, err)
	return status, conn.(*net.TCPConn), reader
}

// want asks for target in both ways that a proxy knows.
func (o *outside) want(target, phrase string, dialled ...string) {
	o.t.Helper()
	for _, line := range []string{"CONNECT " + target, "GET http://" + target + "/"} {
		status, conn, _ := o.send(line + " HTTP/1.1\r\nHost: allowed.test\r\n\r\n")
		_ = conn.Close()
		o.mutex.Lock()
		if !strings.Contains(status, phrase) || !slices.Equal(o.dialled, dialled) {
			o.t.Errorf("%s: got %q and dialled %v, want %q and %v", line, status, o.dialled, phrase, dialled)
		}
		o.dialled = nil
		o.mutex.Unlock()
	}
}

func site(t *testing.T) net.Addr {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Connection", "close") }))
	t.Cleanup(server.Close)
	return server.Listener.Addr()
}

func TestOnlyNamedHostsAreLookedUpAndReached(t *testing.T) {
	answers := map[string][]string{"allowed.test": {public}, "a.b.wild.test": {public}, "port.test": {public}}
	o := newOutside(t, site(t), answers, "Allowed.test", "*.wild.test", "port.test:8443", "11.0.1.0/24")
	for _, host := range []string{"other.test", "wild.test", "allowed.test.other.test", "notallowed.test", "port.test", public, "localhost"} {
		o.want(host+":443", "403 Refused by the sandbox: start alknet-worker with --allow-host "+host+"\r")
	}
	o.want("allowed.test:22", "--allow-host allowed.test:22")
	o.want("a!b.wild.test:443", " 403")
	o.want("allowed.test:0", " 403")
	if len(o.lookups) > 0 {
		t.Errorf("refused names were looked up: %v", o.lookups)
	}
	if !strings.Contains(o.log.String(), "--allow-host other.test") {
		t.Errorf("the log does not name the flag: %s", o.log.String())
	}
	o.want("ALLOWED.test.:443", " 200", public+":443")
	o.want("a.b.wild.test:80", " 200", public+":80")
	o.want("port.test:8443", " 200", public+":8443")
	o.want("11.0.1.7:443", " 200", "11.0.1.7:443")
	o.want("unknown.wild.test:443", " 502")
}

func TestANameLeadsToNoPrivateAddressUnlessThatIsNamed(t *testing.T) {
	server := site(t)
	for address := range strings.FieldsSeq(ownPublic + ` 127.0.0.1 127.9.9.9 0.0.0.0 0.0.0.1 10.1.2.3 172.16.0.1 192.168.0.1 169.254.0.1 100.64.0.1
		198.18.0.1 224.0.0.1 255.255.255.255 :: ::1 ::ffff:10.1.2.3 ::10.1.2.3 fd00::1 fe80::1 fec0::1 ff02::1 64:ff9b::10.1.2.3 2002:a01:203:: 2001::1`) {
		plain := netip.MustParseAddr(address).Unmap()
		target := netip.AddrPortFrom(plain, 443).String()
		answers := map[string][]string{"inner.test": {address}, "mixed.test": {address + " " + public}}
		o := newOutside(t, server, answers, "*", "inner.test")
		o.want("inner.test:443", "403 inner.test leads to a local or private address: start alknet-worker with --allow-host "+plain.String()+" ")
		o.want(net.JoinHostPort(address, "443"), "private address")
		o.want("mixed.test:443", " 200", public+":443")

		named := newOutside(t, server, answers, "inner.test", "inner.test:81", plain.String())
		named.want("inner.test:443", " 200", target)
		named.want("inner.test:81", "private address")
		named.want("mixed.test:443", "Refused")
	}
}

func TestANameThatChangesItsAddressIsCheckedEachTime(t *testing.T) {
	o := newOutside(t, site(t), map[string][]string{"turning.test": {public, public, "127.0.0.1"}}, "turning.test")
	o.want("turning.test:80", " 200", public+":80")
	o.want("turning.test:80", "private address")
}

func TestHTTPSGoesThroughAndARedirectIsCheckedAnew(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/away" {
			http.Redirect(w, r, "https://other.test/", http.StatusFound)
			return
		}
		size, _ := io.Copy(io.Discard, r.Body)
		fmt.Fprint(w, size)
	}))
	defer server.Close()
	// The name is that of httptest's certificate.
	o := newOutside(t, server.Listener.Addr(), map[string][]string{"example.com": {public}}, "example.com")
	transport := server.Client().Transport.(*http.Transport).Clone()
	transport.Proxy, transport.DialContext = http.ProxyURL(&url.URL{Scheme: "http", Host: o.proxy}), nil
	client := &http.Client{Transport: transport}
	response, err := client.Post("https://example.com/", "text/plain", strings.NewReader(strings.Repeat("x", 1<<20)))
	testkit.Must(t, err)
	defer response.Body.Close()
	if size, _ := io.ReadAll(response.Body); string(size) != "1048576" {
		t.Errorf("the server got %s bytes", size)
	}
	_, err = client.Get("https://example.com/away") //nolint:bodyclose // there is none
	if err == nil || !strings.Contains(err.Error(), "--allow-host other.test") {
		t.Errorf("got %v, want the flag", err)
	}
}

func TestATunnelKeepsEarlyBytesAndAHalfClose(t *testing.T) {
	echo, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	defer echo.Close()
	go func() {
		if conn, err := echo.Accept(); err == nil {
			all, _ := io.ReadAll(conn)
			_, _ = conn.Write(all)
			_ = conn.Close()
		}
	}()
	_, conn, reader := newOutside(t, echo.Addr(), nil, public).send("CONNECT " + public + ":443 HTTP/1.1\r\n\r\nearly ")
	_, _ = io.WriteString(conn, "late")
	testkit.Must(t, conn.CloseWrite())
	if rest, _ := io.ReadAll(reader); string(rest) != "\r\nearly late" {
		t.Errorf("got %q", rest)
	}
}

func TestBadRulesAreRefused(t *testing.T) {
	for _, text := range []string{"", "https://example.com", "example.com/path", "a b", "a.test,b.test", "a.test:0", "a.test:70000", "a.test:", "10.0.0.0/33", "[a-z].test"} {
		if _, err := ParseRules([]string{text}); err == nil || !strings.Contains(err.Error(), "--allow-host") {
			t.Errorf("%q: got %v", text, err)
		}
	}
}
