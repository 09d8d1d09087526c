package core_test

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/gatewaytest"
	"github.com/alknet-go/alknet/router/internal/core"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction(gatewaytest.PatternClock))
}

var (
	everything = []string{"*"}
	admin      = acl.Identity{ID: "admin", Allow: []string{"/*"}, Scopes: everything, Nodes: everything, Publish: everything, Subscribe: everything}
	quiet      = slog.New(slog.DiscardHandler)
)

func workerIdentity(node string) acl.Identity { return acl.Identity{ID: node, Nodes: []string{node}} }

// rig is a router behind real TCP sockets. Whatever a test does, the router's
// tables and memory must be empty once its peers have gone.
type rig struct {
	*core.Router
	t        testing.TB
	listener net.Listener
	sockets  []net.Conn
}

func newRig(t testing.TB, limits callproto.Limits) *rig {
	return newRigWith(t, core.Config{Limits: limits})
}

func newRigWith(t testing.TB, config core.Config) *rig {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	config.Logger = quiet
	r := &rig{Router: core.New(config), t: t, listener: listener}
	t.Cleanup(func() {
		defer r.Close()
		_ = listener.Close()
		for _, socket := range r.sockets {
			_ = socket.Close()
		}
		if !t.Failed() {
			r.await("an empty router", func(s core.Stats) bool {
				return len(s.Connections)+s.Nodes+s.InFlight+s.Routes+s.Queued+s.Schemas == 0 && s.Memory == 0
			})
		}
	})
	return r
}

func (r *rig) await(what string, holds func(core.Stats) bool) {
	r.t.Helper()
	testkit.Eventually(r.t, what, func() bool { return holds(r.Stats()) })
}

func (r *rig) awaitNoRoutes() {
	r.t.Helper()
	r.await("empty call tables", func(s core.Stats) bool { return s.InFlight+s.Routes == 0 })
}

func policyOf(t testing.TB, identity acl.Identity) *acl.Policy {
	t.Helper()
	policy, err := acl.Compile(identity)
	if err != nil {
		t.Fatal(err)
	}
	return policy
}

func pipeOf(socket net.Conn) *pipe.Conn {
	corkable := pipe.NewSocket(socket)
	return &pipe.Conn{Transport: "tcp", Remote: socket.RemoteAddr().String(), Stream: corkable, Socket: corkable}
}

const socketBuffer = 128 << 10

func (r *rig) dial(identity acl.Identity, options core.AttachOptions) (net.Conn, *core.Session) {
	r.t.Helper()
	near, err := net.Dial("tcp", r.listener.Addr().String())
	if err != nil {
		r.t.Fatal(err)
	}
	far, err := r.listener.Accept()
	if err != nil {
		r.t.Fatal(err)
	}
	if _, isTest := r.t.(*testing.T); isTest { // so that a peer that does not read is soon felt
		_, _ = near.(*net.TCPConn).SetReadBuffer(socketBuffer), far.(*net.TCPConn).SetWriteBuffer(socketBuffer)
	}
	r.sockets = append(r.sockets, near)
	return near, r.Attach(pipeOf(far), policyOf(r.t, identity), options)
}

// peer connects the library's own Peer.
func (r *rig) peer(identity acl.Identity, config callproto.PeerConfig) *callproto.Peer {
	socket, _ := r.dial(identity, core.AttachOptions{})
	config.Logger = quiet
	peer := callproto.NewPeer(pipeOf(socket), config)
	r.t.Cleanup(func() { _ = peer.Close() })
	return peer
}

// raw is a peer written straight from docs/protocol.md, which shares no code
// with the product. It reads only when it is asked to.
type raw struct {
	t       testing.TB
	socket  net.Conn
	input   *bufio.Reader
	session *core.Session
	dialect string
}

const (
	plain      = "plain"
	flat       = "flat"
	alknet     = "alknet"
	operations = "operations"
)

func (r *rig) raw(identity acl.Identity, dialect string) *raw {
	return r.rawWith(identity, dialect, core.AttachOptions{})
}

func (r *rig) rawWith(identity acl.Identity, dialect string, options core.AttachOptions) *raw {
	socket, session := r.dial(identity, options)
	return &raw{t: r.t, socket: socket, input: bufio.NewReader(socket), session: session, dialect: dialect}
}

// worker registers a node that offers a query, a mutation and a subscription.
func (r *rig) worker(node, dialect string, extra ...string) *raw {
	r.t.Helper()
	w := r.raw(workerIdentity(node), dialect)
	w.register(node, threeKinds, extra...).wantOutput("")
	return w
}

const threeKinds = `[{"name":"/t/query","op_type":"query"},{"name":"/t/mutate","op_type":"mutation"},{"name":"/t/stream","op_type":"subscription"}]`

func framed(body string) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...)
}

func (p *raw) write(data []byte) {
	p.t.Helper()
	_ = p.socket.SetWriteDeadline(time.Now().Add(time.Minute))
	if _, err := p.socket.Write(data); err != nil {
		p.t.Fatal(err)
	}
}

func (p *raw) send(body string) {
	p.t.Helper()
	p.write(framed(body))
}

// envelope joins members, each `"key":value`, into a payload that belongs to id.
func (p *raw) envelope(kind, id string, members ...string) string {
	if p.dialect == operations {
		id, members = "", append(members, fmt.Sprintf(`"requestId":%q`, id))
	}
	return fmt.Sprintf(`{"type":%q,"id":%q,"payload":{%s}}`, kind, id, strings.Join(members, ","))
}

func (p *raw) requestText(id, name, input string, options ...string) string {
	switch p.dialect {
	case flat:
		return fmt.Sprintf(`{"type":"call.requested","id":%q,"name":%q,"payload":%s}`, id, name, input)
	case plain:
		return p.envelope("call.requested", id, append(options, fmt.Sprintf(`"name":%q,"payload":%s`, name, input))...)
	}
	return p.envelope("call.requested", id, append(options, fmt.Sprintf(`"operationId":%q,"input":%s`, name, input))...)
}

func (p *raw) request(id, name, input string, options ...string) {
	p.t.Helper()
	p.send(p.requestText(id, name, input, options...))
}

func (p *raw) responseText(id, output string) string {
	switch p.dialect {
	case alknet:
		return p.envelope("call.responded", id, `"output":`+output)
	case operations:
		return p.envelope("call.responded", id, `"output":{"data":`+output+`,"meta":{"source":"local"}}`)
	}
	return fmt.Sprintf(`{"type":"call.responded","id":%q,"payload":%s}`, id, output)
}

func (p *raw) respond(id, output string) { p.send(p.responseText(id, output)) }
func (p *raw) complete(id string)        { p.send(p.envelope("call.completed", id)) }
func (p *raw) abort(id string)           { p.send(p.envelope("call.aborted", id)) }

func (p *raw) fail(id, code string, extra ...string) {
	p.send(p.envelope("call.error", id, append(extra, fmt.Sprintf(`"code":%q,"message":"it broke"`, code))...))
}

func (p *raw) call(name, input string, options ...string) *frame {
	p.t.Helper()
	p.request("call", name, input, options...)
	return p.next().wantID("call")
}

func (p *raw) register(node, operations string, extra ...string) *frame {
	p.t.Helper()
	members := append(extra, fmt.Sprintf(`"node":%q,"operations":%s`, node, operations))
	return p.call("/head/services/register", "{"+strings.Join(members, ",")+"}")
}

// settle returns once the head has handled all that p has sent, with the frames
// that came in the meantime.
func (p *raw) settle() (earlier []*frame) {
	p.t.Helper()
	p.request("settle", "/services/whoami", "{}")
	for f := p.next(); f.id != "settle"; f = p.next() {
		earlier = append(earlier, f)
	}
	return earlier
}

func (p *raw) wantNothing() {
	p.t.Helper()
	if earlier := p.settle(); len(earlier) > 0 {
		p.t.Fatalf("got %.300s, want nothing", earlier[0].text)
	}
}

func (p *raw) read() (string, error) {
	_ = p.socket.SetReadDeadline(time.Now().Add(time.Minute))
	var size uint32
	if err := binary.Read(p.input, binary.BigEndian, &size); err != nil {
		return "", err
	}
	body := make([]byte, size)
	_, err := io.ReadFull(p.input, body)
	return string(body), err
}

func (p *raw) wantClosed() {
	p.t.Helper()
	if text, err := p.read(); err != io.EOF { //nolint:errorlint // a reset would have lost the last words
		p.t.Fatalf("got %.300q, %v, want the end of the connection", text, err)
	}
}
