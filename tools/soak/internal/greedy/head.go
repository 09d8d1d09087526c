package greedy

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"time"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/transport"
)

// HeadLoad is a load that is aimed at the head, with what must be there before it begins.
type HeadLoad struct {
	Load
	// Nodes is how many further nodes [ServeFleet] must serve, at the load's full size.
	Nodes int
	// Identities is how many further ones the head must have, while more are being invited.
	Identities int
}

type run = func(ctx context.Context, c *Caller, n int)

func atHead(name string, n, nodes int, run run) HeadLoad {
	return HeadLoad{Load: Load{Name: name, N: n, Run: run}, Nodes: nodes}
}

const (
	listPath      = "/head/services/list"
	nodesPath     = "/head/services/nodes"
	registerPath  = "/head/services/register"
	subscribePath = "/head/events/subscribe"
	publishPath   = "/head/events/publish"
)

var largeWrite = same(func() object { return object{"path": "file", "content": text(8 * mib)} })

// HeadLoads has at least one for each of the head's operations, kinds of call and gateways.
var HeadLoads = []HeadLoad{
	atHead("connections", 3000, 0, connected(func(context.Context, *Caller, int) {})),
	atHead("write-connections", 100, 0, connected(atOnce(api.OpWriteFile, largeWrite))),
	atHead("small-calls", 40_000, 0, atPath(SinkNode+opEcho, fixed(object{}))),
	atHead("unread-answers", 100, 0, rawly(frames(20, SinkNode+opLarge))),
	atHead("half-frames", 200, 0, rawly(append(binary.BigEndian.AppendUint32(nil, 60*mib), `{"payload":"`+strings.Repeat("x", mib)...))),
	atHead("slow-checks", 100, 0, connected(atPath(SinkNode+opPattern, fixed(object{"text": strings.Repeat("a", 40) + "!"})))),
	atHead("input-flood", 200, 0, streamed(SinkNode+opDrain, object{})),
	atHead("input-unread", 2000, 0, streamed(SinkNode+opIgnore, object{})),
	atHead("duplex-unread", 2000, 0, streamed(SinkNode+opMirror, object{})),
	atHead("ports-unread", 2000, 0, forwardToEcho),

	atHead("list-all", 120, 2000, connected(atPath(listPath, fixed(object{})))),
	atHead("list-one", 2000, 16_000, atPath(listPath, func(i int) any { return discovery.Query{Only: []string{"/" + FleetNode(i) + "/*"}} })),
	atHead("list-none", 120, 2000, connected(atPath(listPath, fixed(object{"only": []string{"/*/no/such"}})))),
	atHead("nodes-all", 120, 2000, connected(atPath(nodesPath, fixed(object{})))),
	{Load: Load{Name: "nodes-offline", N: 120, Run: connected(atPath(nodesPath, fixed(object{"offline": true})))}, Identities: 10_000},
	atHead("schema", 20_000, 0, atPath("/head/services/schema", fixed(object{"name": SinkNode + opEcho}))),
	atHead("whoami", 40_000, 0, atPath("/head/services/whoami", fixed(object{}))),
	atHead("register-schemas", 100, 0, connected(atPath(registerPath, newSchemas))),
	atHead("register-again", 20_000, 0, atPath(registerPath, func(i int) any {
		return object{"node": fmt.Sprint("greedy", i%Connections), "operations": []string{fmt.Sprint("/a/b", i)}}
	})),

	atHead("subscribe-globs", 32_000, 0, subscribed(func(i int) string { return fmt.Sprintf("*%d*?*", i) })),
	atHead("subscribe-all", 32_000, 0, subscribed(func(int) string { return "*" })),
	atHead("publish", 1000, 0, func(ctx context.Context, c *Caller, n int) {
		subscribed(func(int) string { return "flood" })(ctx, c, n)
		atPath(publishPath, same(func() object { return object{"type": "flood", "payload": text(256 << 10)} }))(ctx, c, n)
	}),
	{Load: Load{Name: "invites", N: 200, Run: func(ctx context.Context, c *Caller, n int) {
		connected(func(context.Context, *Caller, int) { time.Sleep(quietTime) })(ctx, c, n)
	}}, Identities: 10_000},

	atHead("http-small", 2000, 0, posted(SinkNode+opEcho, fixed(object{}), readAll)),
	atHead("http-write", 100, 0, posted(StockNode+api.OpWriteFile, largeWrite, readAll)),
	atHead("http-unread", 200, 0, posted(SinkNode+opLarge, fixed(object{}), readNothing)),
	atHead("http-streams", 2000, 0, posted(SinkNode+opFlood, fixed(object{}), readNothing, "Accept", "text/event-stream")),
	atHead("openapi", 40, 2000, fetchDocuments),
	atHead("mcp-list", 40, 2000, pageTools),
	atHead("mcp-write", 100, 0, toolCalls(StockNode+api.OpWriteFile, largeWrite)),
	atHead("mcp-read", 200, 0, toolCalls(SinkNode+opLarge, fixed(object{}))),
	atHead("mcp-sessions", 2000, 0, openSessions),

	atHead("ssh-logins", 1000, 0, sshLogins),
	atHead("ssh-commands", 1000, 0, sshChannels(sshSession("exec", "cat"), sendZeros)),
	atHead("ssh-forwards", 1000, 0, sshForwards),
	{Load: Load{"ssh-sftp", 200, func(root string, _ int) error { return crowd(root, 2000) }, sshChannels(sshSession("subsystem", "sftp"), listOverSFTP)}},
}

func sideBySide(n int, work func(i int)) {
	var all sync.WaitGroup
	for i := range n {
		all.Go(func() { work(i) })
	}
	all.Wait()
}

// atPath is atOnce for a whole path.
func atPath(path string, input func(i int) any) run {
	return func(ctx context.Context, c *Caller, n int) {
		sideBySide(n, func(i int) {
			_, err := client.Call[json.RawMessage](ctx, c.Clients[i%len(c.Clients)], path, input(i))
			c.count(err)
		})
	}
}

// connected gives each of a load's n calls a connection of its own.
func connected(load run) run {
	return func(ctx context.Context, c *Caller, n int) {
		if err := c.Connect(ctx, n); err != nil {
			c.count(err)
		}
		load(ctx, c, n)
	}
}

// frames returns so many requests, as they go on the wire.
func frames(count int, path string) (all []byte) {
	for id := range count {
		frame := fmt.Sprintf(`{"type":"call.requested","id":"%d","payload":{"operationId":%q,"input":{}}}`, id, path)
		all = append(binary.BigEndian.AppendUint32(all, uint32(len(frame))), frame...) //nolint:gosec // it is short
	}
	return all
}

// rawly sends the same bytes on n connections, and reads nothing.
func rawly(data []byte) run {
	return func(ctx context.Context, c *Caller, n int) {
		for range n {
			conn, err := transport.Dial(ctx, c.URL, transport.DialConfig{})
			c.count(err)
			if err == nil {
				context.AfterFunc(ctx, func() { _ = conn.Close() })
				go func() { _, _ = conn.Write(data) }() // the head may close it
			}
		}
		time.Sleep(quietTime)
	}
}

// forwardToEcho is streamed for connections from the stock worker to an echo server in this process.
func forwardToEcho(ctx context.Context, c *Caller, n int) {
	echo, err := serveEcho(ctx)
	if err != nil {
		c.count(err)
		return
	}
	streamed(StockNode+api.OpConnect, object{"host": "127.0.0.1", "port": echo.Port})(ctx, c, n)
}

func serveEcho(ctx context.Context) (*net.TCPAddr, error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer conn.Close()
				_, _ = io.Copy(conn, conn) // it ends when the worker hangs up
			}()
		}
	}()
	return listener.Addr().(*net.TCPAddr), nil
}

// subscribed makes n subscriptions to events, and reads none.
func subscribed(glob func(i int) string) run {
	return func(ctx context.Context, c *Caller, n int) {
		sideBySide(n, func(i int) {
			_, err := c.Clients[i%len(c.Clients)].Events(ctx, glob(i), "")
			c.count(err)
		})
	}
}

// newSchemas returns a registration that shares no schema with any other.
func newSchemas(node int) any {
	name := fmt.Sprint("greedy", node)
	return object{"node": name, "operations": json.RawMessage(bytes.ReplaceAll(manySchemas(), []byte("NODE"), []byte(name)))}
}

var manySchemas = sync.OnceValue(func() []byte {
	const operations, fields = 100, 60
	list := []byte("[")
	for op := range operations {
		list = fmt.Appendf(list, `{"name":"/a/b%d","input_schema":{"type":"object","properties":{"a":{}`, op)
		for field := range fields {
			list = fmt.Appendf(list, `,"f%d":{"type":"string","pattern":"^NODE-o%d-f%[1]d-[a-z]{1,20}$"}`, field, op)
		}
		list = append(list, "}}},"...)
	}
	list[len(list)-1] = ']'
	return list
})
