package head_test

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"github.com/coder/websocket"
	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/testkit"
)

// A way leads a guest's requests to a head.
type way struct {
	// open returns a door that lasts until ctx ends.
	open       func(ctx context.Context, s *site, g *guest) (door, error)
	unanswered bool // a refusal shows in the audit log alone
	child      bool // the guest is one of the head's commands
	// invite, if set, makes the guest's URL in place of an ordinary invitation.
	invite func(*site, *guest) string
}

// A door sends one request, and returns the first answer or the refusal.
type door func(name, input string) (answer string, err error)

func asChild(w way) way {
	w.child = true
	return w
}

func closeWith(ctx context.Context, c io.Closer) { context.AfterFunc(ctx, func() { _ = c.Close() }) }

func goClient(scheme string, options ...callproto.CallOption) way {
	return withGoClient(scheme, func(ctx context.Context, c *client.Client, name string, input json.RawMessage) (json.RawMessage, error) {
		return client.Call[json.RawMessage](ctx, c, name, input, options...)
	})
}

// goStream sends the input as an item, without waiting to hear whether the call is allowed.
func goStream(scheme string, options ...callproto.CallOption) way {
	return withGoClient(scheme, func(ctx context.Context, c *client.Client, name string, input json.RawMessage) (json.RawMessage, error) {
		stream, err := client.Open[json.RawMessage, json.RawMessage](ctx, c, name, nil, options...)
		if err != nil {
			return nil, err
		}
		_ = stream.Send(ctx, input) // Finish reports a refusal
		return stream.Finish(ctx)
	})
}

func withGoClient(scheme string, send func(context.Context, *client.Client, string, json.RawMessage) (json.RawMessage, error)) way {
	return way{open: func(ctx context.Context, _ *site, g *guest) (door, error) {
		c, err := client.Dial(ctx, client.Config{URL: testkit.Over(scheme, g.join), Limits: patient, Logger: quiet})
		if err != nil {
			return nil, err
		}
		closeWith(ctx, c)
		return func(name, input string) (string, error) {
			answer, err := send(ctx, c, name, json.RawMessage(input))
			return string(answer), err
		}, nil
	}}
}

// Each dialect's request, given an id, a name and an input. All claim to come from the admin.
const (
	claim             = `{"id":"admin","scopes":["*"]}`
	alknetDialect     = `{"type":"call.requested","id":%q,"payload":{"operationId":"%s","input":%s,"forwarded_for":` + claim + `}}`
	plainDialect      = `{"type":"call.requested","id":%q,"payload":{"name":"%s","payload":%s,"identity":` + claim + `}}`
	flatDialect       = `{"type":"call.requested","id":%q,"name":"%s","payload":%s,"identity":` + claim + `}`
	operationsDialect = `{"type":"call.requested","id":"","payload":{"requestId":%q,"operationId":"%s","input":%s,"identity":` + claim + `}}`
)

// A carrier logs a guest in, and returns a connection for raw frames.
type carrier func(ctx context.Context, s *site, g *guest) (*rawConn, error)

func overCarrier(dial carrier, knock func(c *rawConn, name, input string) (string, error)) way {
	return way{open: func(ctx context.Context, s *site, g *guest) (door, error) {
		c, err := dial(ctx, s, g)
		return func(name, input string) (string, error) { return knock(c, name, input) }, err
	}}
}

func frames(dial carrier, dialect string) way {
	return overCarrier(dial, func(c *rawConn, name, input string) (string, error) { return c.call(dialect, name, input) })
}

// bareEvents sends the input of /head/events/publish as an envelope.
func bareEvents(dial carrier) way {
	w := overCarrier(dial, func(c *rawConn, _, input string) (string, error) {
		var event client.Event
		check(json.Unmarshal([]byte(input), &event))
		return c.tell(event.Type, event.Topic)
	})
	w.unanswered = true
	return w
}

// publishedFrames sends the input as an item, with neither a mode nor a window.
var publishedFrames = overCarrier(overTCP, func(c *rawConn, name, input string) (string, error) {
	c.requests++
	id := fmt.Sprint("request", c.requests)
	err := c.send(fmt.Sprintf(alknetDialect, id, name, "{}"))
	if err == nil {
		err = c.send(fmt.Sprintf(`{"type":"call.published","id":%q,"payload":{"input":%s}}`, id, input))
	}
	if err != nil {
		return "", err
	}
	return c.await(id)
})

// drainFrames takes the input as a registration, and drains that node.
var drainFrames = overCarrier(overTCP, func(c *rawConn, _, input string) (string, error) {
	if _, err := c.call(alknetDialect, register.path, input); err != nil {
		return "", err
	}
	return c.tell("__drain", "")
})

// rawConn speaks frames with none of the product's code.
type rawConn struct {
	send     func(frame string) error
	receive  func() ([]byte, error)
	requests int
}

func (c *rawConn) call(dialect, name, input string) (string, error) {
	c.requests++
	id := fmt.Sprint("request", c.requests)
	if err := c.send(fmt.Sprintf(dialect, id, name, input)); err != nil {
		return "", err
	}
	answer, err := c.await(id)
	// A subscription is audited when it ends. If this cannot be sent, it has ended already.
	_ = c.send(fmt.Sprintf(`{"type":"call.aborted","id":%q,"payload":{}}`, id))
	return answer, err
}

// tell sends a frame that has no answer, and returns once the head has acted on it.
func (c *rawConn) tell(frameType, id string) (string, error) {
	if err := c.send(fmt.Sprintf(`{"type":%q,"id":%q,"payload":{}}`, frameType, id)); err != nil {
		return "", err
	}
	return c.call(alknetDialect, whoAmI.path, "{}")
}

// await returns the first frame about id. Meanwhile it tells a head that asks that it serves /a/b.
func (c *rawConn) await(id string) (string, error) {
	for {
		text, err := c.receive()
		if err != nil {
			return "", err
		}
		var frame struct {
			Type, ID string
			Payload  json.RawMessage
		}
		check(json.Unmarshal(text, &frame))
		switch {
		case frame.Type == "call.requested":
			const listAndSpec = `{"operations":["/a/b"],"name":"/a/b"}`
			_ = c.send(fmt.Sprintf(`{"type":"call.responded","id":%q,"payload":{"output":%s}}`, frame.ID, listAndSpec)) // the next read fails too
		case !strings.Contains(string(text), `"`+id+`"`):
		case frame.Type == "call.error":
			return "", refusalIn([]byte(strings.Replace(string(frame.Payload), "ACCESS_DENIED", "FORBIDDEN", 1)))
		default:
			return string(frame.Payload), nil
		}
	}
}

func refusalIn(text []byte) error {
	refusal := new(callproto.Error)
	if err := json.Unmarshal(text, refusal); err != nil {
		return fmt.Errorf("%.200q is no error object: %w", text, err)
	}
	return refusal
}

func prefixed(stream io.ReadWriter) *rawConn {
	return &rawConn{
		send: func(frame string) error {
			_, err := stream.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(frame))), frame...))
			return err
		},
		receive: func() ([]byte, error) {
			var size uint32
			if err := binary.Read(stream, binary.BigEndian, &size); err != nil {
				return nil, err
			}
			frame := make([]byte, size)
			_, err := io.ReadFull(stream, frame)
			return frame, err
		},
	}
}

func (c *rawConn) logIn(g *guest) (*rawConn, error) {
	return c, c.send(fmt.Sprintf(`{"type":"auth","id":"","payload":%q}`, testkit.Token(g.join)))
}

func dialSocket(ctx context.Context, network, address string) net.Conn {
	conn := must(net.Dial(network, address))
	closeWith(ctx, conn)
	return conn
}

func overTCP(ctx context.Context, s *site, g *guest) (*rawConn, error) {
	return prefixed(dialSocket(ctx, "tcp", s.near.Addr())).logIn(g)
}

func overUnixSocket(ctx context.Context, s *site, g *guest) (*rawConn, error) {
	return prefixed(dialSocket(ctx, "unix", s.socket)).logIn(g)
}

func overChannels(ctx context.Context, s *site, g *guest) (*rawConn, error) {
	return prefixed(&channelZero{conn: dialSocket(ctx, "tcp", s.near.Addr())}).logIn(g)
}

// channelZero puts a channel's number and a length, four bytes each, before every chunk.
type channelZero struct {
	conn net.Conn
	left uint64
}

func (c *channelZero) Write(p []byte) (int, error) {
	_, err := c.conn.Write(append(binary.BigEndian.AppendUint64(nil, uint64(len(p))), p...))
	return len(p), err
}

func (c *channelZero) Read(p []byte) (int, error) {
	if c.left == 0 {
		if err := binary.Read(c.conn, binary.BigEndian, &c.left); err != nil {
			return 0, err
		}
	}
	n, err := c.conn.Read(p[:min(uint64(len(p)), c.left)])
	c.left -= uint64(n)
	return n, err
}

func overBareWebSocket(ctx context.Context, s *site, g *guest) (*rawConn, error) {
	socket, _, err := websocket.Dial(ctx, "ws://"+s.near.Addr()+"/alknet?token="+testkit.Token(g.join), nil) //nolint:bodyclose // the library's
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = socket.CloseNow() })
	return &rawConn{
		send: func(frame string) error { return socket.Write(ctx, websocket.MessageText, []byte(frame)) },
		receive: func() ([]byte, error) {
			_, message, err := socket.Read(ctx)
			return message, err
		},
	}, nil
}

func overStdio(ctx context.Context, s *site, g *guest) (*rawConn, error) {
	listener := s.children[g.identity.ID]
	closeWith(ctx, listener)
	conn, err := listener.Accept()
	if err != nil {
		return nil, err
	}
	closeWith(ctx, conn)
	return prefixed(conn), nil
}

// silentChild never registers, and answers the head's questions until it is a node.
var silentChild = asChild(way{open: func(ctx context.Context, s *site, g *guest) (door, error) {
	c, err := overStdio(ctx, s, g)
	return func(string, string) (string, error) {
		go func() { _, _ = c.await("nothing") }() // it ends with the connection
		for ctx.Err() == nil {
			if _, err := s.near.Client().Schema(ctx, "/"+g.identity.ID+"/a/b"); err == nil {
				break
			}
			time.Sleep(50 * time.Millisecond)
		}
		return "", ctx.Err()
	}, err
}})

// newSSHChannelEachTime logs in once, so later channels rest on an old login.
var newSSHChannelEachTime = way{open: func(ctx context.Context, s *site, g *guest) (door, error) {
	c, err := ssh.Dial("tcp", s.near.Addr(), &ssh.ClientConfig{User: testkit.Token(g.join), HostKeyCallback: ssh.InsecureIgnoreHostKey()})
	if err != nil {
		return nil, err
	}
	closeWith(ctx, c)
	return func(name, input string) (string, error) {
		channel, err := c.Dial("tcp", "alknet-control:1")
		if err != nil {
			return "", err
		}
		defer channel.Close()
		return prefixed(channel).call(alknetDialect, name, input)
	}, nil
}}
