//go:build interop

package bridgetest

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/alknet-go/alknet/bridge/internal/p2p"
	"github.com/alknet-go/alknet/internal/testkit"
)

// Path names a file of the bridge module.
func Path(name string) string { return filepath.Join(testkit.Root(), "bridge", name) }

// StartRust builds and runs a program of interop/rust, and returns its multiaddress.
func StartRust(t testing.TB, name string, args ...string) (*Process, string) {
	t.Helper()
	cargo, dir := testkit.Tool(t, "cargo"), Path("interop/rust")
	Run(t, dir, cargo, "build", "--locked")
	var workspace struct {
		Target string `json:"target_directory"`
	}
	if err := json.Unmarshal([]byte(Run(t, dir, cargo, "metadata", "--no-deps", "--format-version=1")), &workspace); err != nil {
		t.Fatal(err)
	}
	process := Spawn(t, filepath.Join(workspace.Target, "debug", name), args...)
	return process, process.Await(`(/ip4/\S+)\n`)
}

// Capture returns where to write a new capture, or nil unless ALKNET_CAPTURE is set.
// The file is replaced only if the test passes.
func Capture(t testing.TB, path, source string) io.Writer {
	if os.Getenv("ALKNET_CAPTURE") == "" {
		return nil
	}
	lines := NewLog(t, "the capture")
	t.Cleanup(func() {
		if t.Failed() {
			return
		}
		text := fmt.Sprintf("# Captured from %s, by ALKNET_CAPTURE=1 make interop.\n%s", source, lines)
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			t.Error(err)
		}
	})
	return lines
}

// Record stands between the bridge and the peer at multiaddr, showing each side
// the other's key. It returns the address for the bridge: with no capture, the peer's own.
func Record(t testing.TB, capture io.Writer, multiaddr string, peerKey, bridgeKey crypto.PrivKey, protocols ...string) string {
	if capture == nil {
		return multiaddr
	}
	var toPeer, toBridge *p2p.Conn
	joined := make(chan struct{})
	relay := func(asker string, to **p2p.Conn) p2p.Handlers {
		handlers := p2p.Handlers{}
		for _, protocol := range protocols {
			handlers[protocol] = Answer(func(_ context.Context, request []byte) []byte {
				<-joined
				reply := Ask(t, *to, protocol, request)
				if len(reply) > 0 {
					fmt.Fprintf(capture, "%s %s %x %x\n", asker, protocol, request, reply)
				}
				return reply
			})
		}
		return handlers
	}
	return Serve(t, func(raw net.Conn) {
		upstream := p2p.NewRemote(Must(p2p.ParseAddress(multiaddr)), bridgeKey, relay("peer", &toBridge))
		toBridge = Must(p2p.Handshake(t.Context(), raw, peerKey, "", true, relay("bridge", &toPeer)))
		toPeer = Must(upstream.Conn(t.Context()))
		close(joined)
	}).Multiaddr()
}

// Example is a file of bridge/examples, served by the real alknet-bridge.
type Example struct {
	*Process
	t           testing.TB
	system, url string
}

// StartExample serves the system's example, with a text of it replaced, as the node of the system's name.
func StartExample(t testing.TB, head *Head, system, old, replacement string, grants ...string) *Example {
	t.Helper()
	config := string(Must(os.ReadFile(Path("examples/" + system + ".toml"))))
	if !strings.Contains(config, old) {
		t.Fatalf("the example has no %s", old)
	}
	binary := filepath.Join(t.TempDir(), "alknet-bridge")
	Run(t, Path(""), "go", "build", "-buildvcs=false", "-o", binary, "./cmd/alknet-bridge")
	process := Spawn(t, binary, system, "--head", head.Invite(system, append(grants, "--role", "worker")...),
		"--config", WriteFile(t, "example.toml", strings.Replace(config, old, replacement, 1)))
	process.Await("the node is online")
	t.Cleanup(func() {
		_ = process.Command.Process.Signal(syscall.SIGTERM) // Wait reports what came of it
		if err := process.Command.Wait(); err != nil {
			t.Errorf("after SIGTERM the bridge ended with %v", err)
		}
	})
	return &Example{process, t, system, head.Invite("me", "--role", "admin")}
}

// Call runs alknet call.
func (e *Example) Call(path string, input ...string) Outcome {
	e.t.Helper()
	printed := Run(e.t, "", testkit.Binary(e.t, "alknet"), append([]string{"--head", e.url, "call", "/" + e.system + path}, input...)...)
	var compact bytes.Buffer
	if err := json.Compact(&compact, []byte(printed)); err != nil {
		e.t.Fatalf("alknet printed %q: %v", printed, err)
	}
	return Outcome{t: e.t, what: path, Output: compact.String()}
}
