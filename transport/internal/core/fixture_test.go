package core

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"encoding/json"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/freeport"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/testkit"
)

const patience = 30 * time.Second

var (
	encryptedSchemes = []string{"tls", "wss", "ssh", "quic", "wt"}
	allSchemes       = append([]string{"tcp", "unix", "ws"}, encryptedSchemes...)
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// fixture is a real server on loopback that knows one identity, "ada".
type fixture struct {
	*Server
	t          testing.TB
	token      string
	key        ed25519.PrivateKey
	signer     ssh.Signer
	entry      auth.Entry
	identities switchable
	accepted   chan accepted
	refused    atomic.Int32
	log        syncBuffer
}

// zeros is shared, since under the race detector a large allocation costs more than sending it.
var zeros [64 << 20]byte

type accepted struct {
	*pipe.Conn
	login auth.Login
}

func start(t testing.TB, options ...func(*ServerConfig)) *fixture {
	t.Helper()
	f := &fixture{t: t, token: auth.NewAPIKey(), key: newKey(t), accepted: make(chan accepted, 1024)}
	f.signer = must(ssh.NewSignerFromKey(f.key))
	f.entry = auth.Entry{
		Policy:       must(acl.Compile(acl.Identity{ID: "ada"})),
		APIKeyHashes: []string{auth.HashAPIKey(f.token)},
		Keys:         []auth.AuthorizedKey{{Key: f.signer.PublicKey()}},
	}
	f.identities.Store(auth.NewTable(f.entry))
	config := ServerConfig{
		Addr: must(freeport.Reserve()).String(), UnixPath: filepath.Join(shortTempDir(t), "head.sock"),
		HostKey: newKey(t), Identities: &f.identities,
		Accept: func(conn io.ReadWriteCloser, login auth.Login) { f.accepted <- accepted{pipe.Of(conn), login} },
		OnLogin: func(attempt Attempt) {
			if attempt.Refusal != nil {
				f.refused.Add(1)
			}
		},
		Logger: slog.New(slog.NewTextHandler(&f.log, &slog.HandlerOptions{Level: slog.LevelDebug})),
		Limits: callproto.Limits{HandshakeTimeout: 2 * patience},
	}
	for _, option := range options {
		option(&config)
	}
	testkit.Bind(t, func() (err error) {
		f.Server, err = Listen(config)
		return err
	})
	t.Cleanup(func() {
		_ = f.Close()
		for len(f.accepted) > 0 {
			_ = (<-f.accepted).Close()
		}
		if log := f.log.String(); tokenPattern.MatchString(log) {
			t.Errorf("a token reached the log:\n%s", log)
		}
	})
	return f
}

func (f *fixture) url(scheme string) URL {
	if scheme == "unix" {
		return URL{Scheme: scheme, Token: f.token, Path: f.config.UnixPath}
	}
	return URL{Scheme: scheme, Token: f.token, Host: f.Addr(), Pin: f.Pin()}
}

// connect returns both ends of a new connection.
func (f *fixture) connect(u URL, config DialConfig) (*pipe.Conn, accepted) {
	f.t.Helper()
	conn, err := f.dial(u, config)
	if err != nil {
		f.t.Fatal(err)
	}
	return conn, f.next()
}

func (f *fixture) dial(u URL, config DialConfig) (*pipe.Conn, error) {
	if config.Limits.HandshakeTimeout == 0 {
		config.Limits.HandshakeTimeout = patience
	}
	conn, err := Dial(f.t.Context(), u.String(), config)
	if err == nil {
		f.t.Cleanup(func() { _ = conn.Close() })
	}
	return conn, err
}

// refusal returns why u was refused, whether Dial or the first frame says so.
func (f *fixture) refusal(u URL, config DialConfig) *callproto.Error {
	f.t.Helper()
	conn, err := f.dial(u, config)
	if err != nil {
		return callproto.AsError(err)
	}
	defer conn.Close()
	return readError(f.t, conn.Stream)
}

func (f *fixture) next() accepted {
	f.t.Helper()
	conn := receive(f.t, f.accepted)
	f.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func (f *fixture) rawTCP() net.Conn {
	conn := must(net.Dial("tcp", f.Addr()))
	f.t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(patience))
	return conn
}

type switchable struct{ atomic.Pointer[auth.Table] }

func (s *switchable) Resolve(c auth.Credential) (*acl.Policy, error) { return s.Load().Resolve(c) }
func (s *switchable) SigningKey(id [32]byte) ssh.PublicKey           { return s.Load().SigningKey(id) }

type syncBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}

func each(t *testing.T, schemes []string, test func(t *testing.T, scheme string)) {
	t.Helper()
	for _, scheme := range schemes {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			test(t, scheme)
		})
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newKey(testing.TB) ed25519.PrivateKey {
	_, key, _ := ed25519.GenerateKey(nil)
	return key
}

// shortTempDir keeps a socket's path within the system's limit.
func shortTempDir(t testing.TB) string {
	dir := must(os.MkdirTemp("", "alknet")) //nolint:usetesting // see above
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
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

func inBackground(work func() error) <-chan error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	return done
}

// drain reports how r ends; nil is io.EOF.
func drain(r io.Reader) <-chan error {
	return inBackground(func() error {
		_, err := io.Copy(io.Discard, r)
		return err
	})
}

func frame(body string) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...)
}

func authBody(token string) string { return `{"type":"auth","id":"","payload":"` + token + `"}` }

func readError(t testing.TB, r io.Reader) *callproto.Error {
	t.Helper()
	var body []byte
	err := receive(t, inBackground(func() error {
		var size uint32
		if err := binary.Read(r, binary.BigEndian, &size); err != nil {
			return err
		}
		body = make([]byte, size)
		_, err := io.ReadFull(r, body)
		return err
	}))
	if err != nil {
		t.Fatalf("no error frame arrived: %v", err)
	}
	return parseError(t, body)
}

func parseError(t testing.TB, body []byte) *callproto.Error {
	t.Helper()
	var got envelope[callproto.Error]
	if err := json.Unmarshal(body, &got); err != nil || got.Type != "call.error" || got.ID != "" {
		t.Fatalf("got %s, want a call.error with an empty id", body)
	}
	return &got.Payload
}

func wantError(t testing.TB, err error, code callproto.Code, text string) {
	t.Helper()
	if callproto.CodeOf(err) != code || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want %s with %q", err, code, text)
	}
	if tokenPattern.MatchString(err.Error()) {
		t.Fatalf("a token reached the error %q", err)
	}
	if retryable := callproto.AsError(err).Retryable; retryable != (code == callproto.CodeUnavailable) {
		t.Fatalf("%v has retryable=%v", err, retryable)
	}
}

// carry checks that data written to one stream comes out of another.
func carry(t testing.TB, from io.Writer, to io.Reader, data []byte) {
	t.Helper()
	written := inBackground(func() error {
		_, err := from.Write(data)
		return err
	})
	got := make([]byte, len(data))
	read := inBackground(func() error {
		_, err := io.ReadFull(to, got)
		return err
	})
	if err := receive(t, read); err != nil || !bytes.Equal(got, data) {
		t.Fatalf("%d bytes did not arrive as written: %v", len(data), err)
	}
	if err := receive(t, written); err != nil {
		t.Fatal(err)
	}
}

func exchange(t testing.TB, near, far io.ReadWriter) {
	t.Helper()
	carry(t, near, far, frame(`{"to":"head"}`))
	carry(t, far, near, frame(`{"to":"peer"}`))
}

func eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for " + what)
		}
	}
}
