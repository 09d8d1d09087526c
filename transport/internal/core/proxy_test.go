package core

import (
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/alknet-go/alknet/callproto"
)

// connectProxy tunnels every CONNECT from the user "ada" to one address.
func connectProxy(target string, tunnels *atomic.Int32) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodConnect || r.Header.Get("Proxy-Authorization") != "Basic YWRhOnNlY3JldA==" {
			w.WriteHeader(http.StatusProxyAuthRequired)
			return
		}
		tunnels.Add(1)
		far := must(net.Dial("tcp", target))
		near, _, _ := http.NewResponseController(w).Hijack()
		defer near.Close()
		_, _ = io.WriteString(near, "HTTP/1.1 200 Connection established\r\n\r\n")
		go func() {
			defer far.Close()
			_, _ = io.Copy(far, near)
		}()
		_, _ = io.Copy(near, far)
	}
}

func TestWSSGoesThroughHTTPSProxy(t *testing.T) {
	for _, name := range []string{"https_proxy", "NO_PROXY", "no_proxy"} {
		t.Setenv(name, "")
	}
	for _, scheme := range []string{"http", "https"} {
		t.Run(scheme, func(t *testing.T) {
			f, c := start(t), issue()
			var tunnels atomic.Int32
			proxy := httptest.NewUnstartedServer(connectProxy(f.Addr(), &tunnels))
			if scheme == "https" {
				proxy.Listener = tls.NewListener(proxy.Listener, &tls.Config{Certificates: []tls.Certificate{*c.certificate}})
			}
			proxy.Start()
			defer proxy.Close()
			// Loopback never goes through a proxy. This address does, and is this machine too.
			u := f.url("wss")
			u.Host = strings.Replace(u.Host, "127.0.0.1", "0.0.0.0", 1)

			t.Setenv("HTTPS_PROXY", scheme+"://ada:secret@"+proxy.Listener.Addr().String())
			near, far := f.connect(u, DialConfig{RootCAs: c.roots})
			exchange(t, near.Stream, far.Stream)

			t.Setenv("HTTPS_PROXY", scheme+"://ada:wrong@"+proxy.Listener.Addr().String())
			_, err := f.dial(u, DialConfig{RootCAs: c.roots})
			wantError(t, err, callproto.CodeUnavailable, "HTTP 407")

			t.Setenv("NO_PROXY", "0.0.0.0")
			f.connect(u, DialConfig{})
			if tunnels.Load() != 1 {
				t.Errorf("%d tunnels, want 1", tunnels.Load())
			}
		})
	}
}
