//go:build interop

package interop_test

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/internal/testkit"
)

var update = flag.Bool("update", false, "write the captures in testdata again")

const callersReport = `{
	"abort": true,
	"call": {"sum": 9007199254740993},
	"import": {
		"call": {"sum": 5},
		"types": {"go/demo/add": "Query", "go/demo/count": "Sub", "go/demo/hold": "Sub", "go/demo/released": "Mutation", "go/demo/sum": "Pub"}
	},
	"invalid": "INVALID_INPUT",
	"missing": "NOT_FOUND",
	"publish": {"sum": 9007199254740993},
	"published wrongly": "INVALID_INPUT",
	"subscribe": [1, 2, 3]
}`

func TestAlkcall(t *testing.T) {
	target := cmp.Or(os.Getenv("CARGO_TARGET_DIR"), filepath.Join("alkcall", "target"))
	output(t, exec.Command(testkit.Tool(t, "cargo"), "build", "--locked", "--manifest-path", "alkcall/Cargo.toml", "--target-dir", target))
	config, certificate := certify(t)
	program := func(t *testing.T, token string, args ...string) *exec.Cmd {
		peer := command(t, "", filepath.Join(target, "debug", "alkcall-peer"), args...)
		peer.Env = append(peer.Env, "ALKNET_TOKEN="+token, "ALKNET_CERTIFICATE="+certificate)
		return peer
	}
	for _, framing := range append([]string{"quic"}, framings...) {
		for _, role := range roles {
			t.Run(framing+"-"+role, func(t *testing.T) {
				h, token := rustHead(t, config)
				address := h.Addr()
				if framing != "quic" {
					address = record(t, address, framing, role, token)
				}
				peer := program(t, token, framing, address, role)
				if role == "call" {
					wantOutput(t, peer, callersReport)
					return
				}
				var said testkit.Transcript
				peer.Stdout = &said
				serve(t, peer, h.Dial(h.Admin), "/rust/text/letters")
				useRustWorker(t, h)
				if role == "register" {
					awaitWords(t, &said, "text/very/loud is not served", "text/channel is not served")
				}
				// The crate stops a subscription only when a write fails, which takes a stream of its own.
				if framing == "quic" && role == "register" {
					wantOutput(t, alknet(t, h.Admin, "call", "/rust/text/forever", "text=a"), `"again"`)
					testkit.Eventually(t, "the aborted handler to stop", func() bool { return strings.Count(said.String(), "stopped") == 2 })
				}
			})
		}
		t.Run(framing+"-cut-off", func(t *testing.T) {
			h, token := rustHead(t, config)
			peer, admin := program(t, token, framing, h.Addr(), "register"), h.Dial(h.Admin)
			var said testkit.Transcript
			peer.Stdout = &said
			serve(t, peer, admin, "/rust/text/join")
			stream, err := client.Open[string, string](t.Context(), admin, "/rust/text/join", map[string]string{"text": "-"})
			testkit.Must(t, err)
			testkit.Must(t, stream.Send(t.Context(), "half"))
			awaitWords(t, &said, `item "half"`)
			stream.Close()
			awaitWords(t, &said, "stopped")
			if strings.Contains(said.String(), "complete") {
				t.Error("input that was cut off looked complete to the Rust handler")
			}
		})
	}
}

func awaitWords(t *testing.T, said *testkit.Transcript, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		testkit.Eventually(t, phrase, func() bool { return strings.Contains(said.String(), phrase) })
	}
}

// certify gives a head a certificate for localhost, and returns that as a DER file too.
func certify(t *testing.T) (head.Config, string) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{DNSNames: []string{"localhost"}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour)}
	certificate, certificateErr := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, keyErr := x509.MarshalPKCS8PrivateKey(private)
	dir := t.TempDir()
	config, der := head.Config{TLSCert: filepath.Join(dir, "cert.pem"), TLSKey: filepath.Join(dir, "key.pem")}, filepath.Join(dir, "cert.der")
	err := errors.Join(certificateErr, keyErr,
		os.WriteFile(der, certificate, 0o600),
		os.WriteFile(config.TLSCert, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), 0o600),
		os.WriteFile(config.TLSKey, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	if err != nil {
		t.Fatal(err)
	}
	return config, der
}

// record returns the address of a relay for one connection. It notes each frame
// before passing it on, so no answer is noted before its question.
func record(t *testing.T, headAddress, framing, role, token string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	toHead, err := net.Dial("tcp", headAddress)
	if err != nil {
		t.Fatal(err)
	}
	var capture testkit.Transcript
	relay := func(from, to net.Conn, describe func(callproto.EventEnvelope, string) string) {
		defer to.Close()
		var raw bytes.Buffer
		for frames := frameReader(framing, io.TeeReader(from, &raw)); ; {
			frame, err := callproto.ReadFrame(frames)
			if err != nil {
				return
			}
			fmt.Fprintln(&capture, describe(frame, raw.String()))
			_, _ = raw.WriteTo(to) // a failure shows in the other direction
		}
	}
	var relays sync.WaitGroup
	relays.Go(func() {
		if toPeer, err := listener.Accept(); err == nil {
			relays.Go(func() {
				relay(toHead, toPeer, func(frame callproto.EventEnvelope, _ string) string { return gist(frame) })
			})
			relay(toPeer, toHead, func(_ callproto.EventEnvelope, raw string) string {
				return fmt.Sprintf("> %q", strings.Replace(raw, token, blot(token), 1))
			})
		}
	})
	t.Cleanup(func() {
		_, _ = listener.Close(), toHead.Close()
		if relays.Wait(); t.Failed() {
			t.Log(capture.String())
		} else if *update {
			if err := os.WriteFile(capturePath(framing, role), []byte(capture.String()), 0o644); err != nil {
				t.Error(err)
			}
		}
	})
	return listener.Addr().String()
}
