//go:build unix

package behaviour

import (
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit/relay"
	"github.com/alknet-go/alknet/transport"
)

const (
	probeNode = "probe"
	// pidFileVariable makes the test binary a worker on standard input and output.
	pidFileVariable = "BEHAVIOUR_WORKER_PID_FILE"
)

var quiet = slog.New(slog.DiscardHandler)

func TestMain(m *testing.M) {
	if pidFile := os.Getenv(pidFileVariable); pidFile != "" {
		fmt.Fprintln(os.Stderr, serveStdio(pidFile))
		return
	}
	goleak.VerifyTestMain(m)
}

func serveStdio(pidFile string) error {
	if err := os.WriteFile(pidFile, []byte(strconv.Itoa(os.Getpid())), 0o600); err != nil {
		return err
	}
	stdio := struct {
		io.Reader
		io.WriteCloser
	}{os.Stdin, os.Stdout}
	return client.Serve(context.Background(), client.Config{Stream: stdio}, must(Probe(probeNode)))
}

// fixture is a real head on a port and a Unix socket.
type fixture struct {
	*headtest.Head
	limits          callproto.Limits
	socket, pidFile string
}

func start(t testing.TB, config head.Config) *fixture {
	t.Helper()
	config.Unix = filepath.Join(shortTempDir(t), "head.sock")
	config.Limits.HandshakeTimeout = cmp.Or(config.Limits.HandshakeTimeout, patience)
	return &fixture{Head: headtest.Start(t, config), limits: config.Limits, socket: config.Unix}
}

// startWithChild starts a head whose probe is a command that it runs.
func startWithChild(t testing.TB, limits callproto.Limits) *fixture {
	t.Helper()
	pidFile := filepath.Join(t.TempDir(), "pid")
	f := start(t, head.Config{Limits: limits, Commands: []head.Command{{
		Node: probeNode, Args: []string{must(os.Executable())}, Env: []string{pidFileVariable + "=" + pidFile},
		Identity: acl.Identity{Allow: []string{"/*"}},
	}}})
	f.pidFile = pidFile
	return f
}

func (f *fixture) signalChild(signal syscall.Signal) {
	_ = syscall.Kill(must(strconv.Atoi(string(must(os.ReadFile(f.pidFile))))), signal)
}

func (f *fixture) url(scheme string) transport.URL {
	u := must(transport.ParseURL(f.Admin))
	if u.Scheme = scheme; scheme == "unix" {
		u.Host, u.Pin, u.Path = "", "", f.socket
	}
	return u
}

// relayed returns a URL that leads to the head by way of a new relay.
func (f *fixture) relayed(t testing.TB, scheme string) (transport.URL, *relay.Relay) {
	t.Helper()
	u := f.url(scheme)
	address := &u.Host
	if scheme == "unix" {
		address = &u.Path
	}
	link := relay.Start(t, *address)
	*address = link.Addr()
	return u, link
}

func (f *fixture) config(u transport.URL) client.Config {
	return client.Config{URL: u.String(), Limits: f.limits, Logger: quiet}
}

// pair serves a probe that dials worker, for callers that dial caller.
func (f *fixture) pair(t testing.TB, caller, worker transport.URL) Pair {
	t.Helper()
	serveProbe(t, f.config(worker), probeNode)
	return pairWith(f.config(caller))
}

func pairWith(caller client.Config) Pair {
	return Pair{Node: probeNode, Dial: func(t *testing.T) *client.Client { return dial(t, caller) }}
}

func dial(t testing.TB, config client.Config) *client.Client {
	t.Helper()
	c, err := client.Dial(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func serveProbe(t testing.TB, config client.Config, name string) {
	t.Helper()
	if err := dial(t, config).Register(t.Context(), must(Probe(name))); err != nil {
		t.Fatal(err)
	}
}

func writeRequest(t testing.TB, w io.Writer, id, path string, input any) {
	t.Helper()
	body := must(json.Marshal(map[string]any{
		"type": "call.requested", "id": id, "payload": map[string]any{"operationId": path, "input": input},
	}))
	if _, err := w.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...)); err != nil {
		t.Fatal(err)
	}
}

// wantLastAnswer reads r to its end, and wants just one answer in it.
func wantLastAnswer(t testing.TB, r io.Reader, id, output string) {
	t.Helper()
	var all []byte
	err := receive(t, inBackground(func() (err error) {
		all, err = io.ReadAll(r)
		return err
	}))
	var got struct {
		Type, ID string
		Payload  struct{ Output json.RawMessage }
	}
	if err != nil || len(all) < 4 || int(binary.BigEndian.Uint32(all)) != len(all)-4 || json.Unmarshal(all[4:], &got) != nil ||
		got.Type != "call.responded" || got.ID != id || string(got.Payload.Output) != output {
		t.Fatalf("got %q, %v; want the one answer %s to %q", all, err, output, id)
	}
}

func inBackground(work func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	return done
}

func receive[T any](t testing.TB, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(patience):
		t.Fatal("gave up waiting")
		panic("unreachable")
	}
}

// concurrently is for subtests that mostly wait, and so need no core apiece.
func concurrently(t *testing.T, rows []row, test func(*testing.T, row)) {
	t.Helper()
	var all sync.WaitGroup
	for _, r := range rows {
		all.Go(func() { t.Run(r.scheme, func(t *testing.T) { test(t, r) }) })
	}
	all.Wait()
}

// shortTempDir keeps a socket's path within the system's limit.
func shortTempDir(t testing.TB) string {
	dir := must(os.MkdirTemp("", "alknet"))
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
