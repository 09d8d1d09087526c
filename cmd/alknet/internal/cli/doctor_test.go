//go:build unix

package cli_test

import (
	"crypto/x509"
	"encoding/pem"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/doctor"
	"github.com/alknet-go/alknet/internal/freeport"
	"github.com/alknet-go/alknet/internal/testkit"
)

func workingSchemes(report doctor.Report) string {
	var working []string
	for _, attempt := range report.Transports {
		if attempt.Error == nil {
			working = append(working, attempt.Scheme)
		}
	}
	return strings.Join(working, " ")
}

func TestDoctorFindsAllWell(t *testing.T) {
	t.Parallel()
	report := decode[doctor.Report](t, startHead(t).ok("doctor", "--json", "--timeout", "1m"))
	equal(t, workingSchemes(report), "tls wss quic wt ssh tcp ws")
	if report.Identity != "admin" || report.ClockSkew == nil || *report.ClockSkew != 0 || len(report.Findings) > 0 {
		t.Errorf("got %+v", report)
	}
}

func TestDoctorNamesAWrongPin(t *testing.T) {
	t.Parallel()
	n := startHead(t)
	wrong := regexp.MustCompile(`pin=.*`).ReplaceAllString(n.url, "pin="+strings.Repeat("A", 43))
	found := n.as(wrong).run("doctor", "--timeout", "1m").expect(1).stdout
	contains(t, found, "Wrong pin")
	if strings.Contains(found, "\ntcp ") || strings.Contains(found, "alk_") {
		t.Errorf("the token went out unencrypted, or was printed:\n%s", found)
	}
}

func TestDoctorNamesAnExpiredCredential(t *testing.T) {
	t.Parallel()
	n := startHead(t)
	contains(t, n.as(n.invite("soon", "--expires", "1h")).ok("doctor", "--timeout", "1m"), "The credential expires at")
	late := n.as(n.invite("late", "--expires", "1s"))
	testkit.Eventually(t, "the credential to expire", func() bool { return late.run("whoami").code != 0 })
	contains(t, late.run("doctor", "--timeout", "1m").expect(1).stdout, `The login is refused: identity "late" expired`)
}

func TestDoctorNamesFilteredUDP(t *testing.T) {
	t.Parallel()
	n := startHead(t)
	behind := n.as(strings.Replace(n.url, n.address, forwardTCP(t, n.address), 1))
	contains(t, behind.over("quic").run("doctor").expect(1).stdout, "UDP to 127.0.0.1:", "is filtered", "quic:// fails but tls:// works")
}

func TestDoctorTrustsACA(t *testing.T) {
	t.Parallel()
	// The certificate of httptest is good for 127.0.0.1, and is its own CA.
	lender := httptest.NewTLSServer(nil)
	lender.Close()
	key, err := x509.MarshalPKCS8PrivateKey(lender.TLS.Certificates[0].PrivateKey)
	testkit.Must(t, err)
	keyFile := write(t, t.TempDir(), "key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	certificate := write(t, t.TempDir(), "ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: lender.Certificate().Raw})))
	n := startHead(t, "--tls-cert", certificate, "--tls-key", keyFile)
	unpinned, _, _ := strings.Cut(n.url, "?")
	contains(t, n.as(unpinned).run("doctor", "--timeout", "1m").expect(1).stdout, "no trusted CA vouches")
	if runtime.GOOS != "linux" {
		t.Skip("skipped: SSL_CERT_FILE is for Linux")
	}

	command := n.as(unpinned).over("wss").program("alknet", "doctor", "--json", "--timeout", "1m")
	command.Env = append(command.Env, "SSL_CERT_FILE="+certificate)
	report := decode[doctor.Report](t, start(t, command).wait().expect(0).stdout)
	equal(t, strings.Join(report.Findings, "\n"), "")
	equal(t, workingSchemes(report), "wss quic wt")
}

func TestDoctorNamesAStoppedHead(t *testing.T) {
	t.Parallel()
	address, err := freeport.Reserve()
	testkit.Must(t, err)
	n := startHead(t, "--listen", address.String())
	equal(t, n.address, address.String())
	n.head.signal(syscall.SIGKILL).wait()
	n.run("ls").expect(1, "UNAVAILABLE", "alknet doctor")
	contains(t, n.run("doctor", "--timeout", "1s").expect(1).stdout, "Nothing answers at "+n.address)
	unpinned, _, _ := strings.Cut(n.url, "?")
	contains(t, n.as(unpinned).run("doctor", "--timeout", "1s").expect(1).stdout, "Nothing answers at "+n.address)
}

func TestDoctorNamesClockSkew(t *testing.T) {
	t.Parallel()
	fast := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Date", time.Now().Add(time.Hour).UTC().Format(http.TimeFormat))
	}))
	defer fast.Close()
	user := &network{t: t, home: t.TempDir(), url: "ws://alk_x@" + fast.Listener.Addr().String()}
	found := user.run("doctor").expect(1).stdout
	if !regexp.MustCompile(`Clock skew: this machine is (1h0m0s|59m5\ds) behind the head`).MatchString(found) {
		t.Errorf("got:\n%s", found)
	}
}

// forwardTCP returns an address that leads to target over TCP alone.
func forwardTCP(t *testing.T, target string) string {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	pass := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		_ = to.Close()
	}
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			if far, err := new(net.Dialer).DialContext(t.Context(), "tcp", target); err == nil {
				go pass(near, far)
				go pass(far, near)
			}
		}
	}()
	return listener.Addr().String()
}
