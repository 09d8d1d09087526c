// Package sshserve translates the channels of an SSH connection into calls of one
// node's operations. It checks no access: the head does, as for any caller.
//
// The SSH library stalls a whole connection when one channel's requests go unread. So
// nothing that reads requests here ever waits for a node, or for a channel's window.
package sshserve

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
)

const (
	// channelSize is what a client can make a channel hold: the library's window, which
	// cannot be made smaller, and a call's.
	channelSize = 2<<20 + 256<<10
	// lastWords is how long channels get to tell their client that its access has ended.
	lastWords = 500 * time.Millisecond
	// refusalWait is how long a connection without access waits for a channel to say so on.
	refusalWait = 3 * time.Second

	keepAlive    = "keepalive@openssh.com"
	apiKeyPrefix = "alk_"
)

// Conn is documented at gateway.SSHConn.
type Conn struct {
	Conn     ssh.Conn
	Channels <-chan ssh.NewChannel
	Requests <-chan *ssh.Request
	Node     string
	Hold     func(bytes int) (release func(), err error)
	Connect  func() (*client.Client, error)
}

// Server is documented at gateway.SSH.
type Server struct {
	ending atomic.Int64 // sessions that are delivering their end
}

// Busy is documented at gateway.SSH.
func (s *Server) Busy() bool { return s.ending.Load() > 0 }

type connection struct {
	Conn
	server *Server
	client *client.Client // nil if it could not connect
	// refusal, if set, is the answer to every channel.
	refusal error
	// askedToListen is set until a session has told the client why -R did not work.
	askedToListen atomic.Bool
}

// Serve is documented at gateway.SSH.
func (s *Server) Serve(conn Conn) error {
	if conn.Hold == nil {
		conn.Hold = func(int) (func(), error) { return func() {}, nil }
	}
	c := &connection{Conn: conn, server: s}
	go c.refuseRequests() // it ends with the connection

	connected, untold := conn.Connect()
	var accessEnded <-chan struct{}
	var leave <-chan time.Time
	if untold != nil {
		c.refusal, leave = untold, time.After(refusalWait)
	} else {
		defer connected.Close() // after the channels, which end their commands through it
		c.client, c.refusal, accessEnded = connected, checkNode(conn.Node), connected.Done()
	}
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	for {
		select {
		case request, open := <-conn.Channels:
			if !open {
				_ = conn.Conn.Close()
				return untold
			}
			untold = nil
			c.open(ctx, request, &running)
		case <-accessEnded:
			accessEnded, leave = nil, time.After(lastWords)
		case <-leave:
			_ = conn.Conn.Close()
		}
	}
}

// checkNode keeps an API key out of messages and of the audit log.
func checkNode(node string) error {
	switch {
	case strings.HasPrefix(node, apiKeyPrefix):
		return callproto.Errorf(callproto.CodeInvalidInput, "the user name must be a node's, so an API key cannot be it: "+
			"log in with an SSH key as NODE@HEAD, or run `alknet ssh-config` to use the API key")
	case node == "head":
		return callproto.Errorf(callproto.CodeForbidden, "the head is no shell and forwards nothing: name one of the nodes that `alknet nodes` lists")
	case !callproto.ValidNode(node):
		return callproto.Errorf(callproto.CodeInvalidInput, "%.80q is not a node's name: name one of those that `alknet nodes` lists", node)
	}
	return nil
}

func (c *connection) refuseRequests() {
	for request := range c.Requests {
		if request.Type == "tcpip-forward" || request.Type == "streamlocal-forward@openssh.com" {
			c.askedToListen.Store(true)
		}
		_ = request.Reply(false, nil)
	}
}

func (c *connection) open(ctx context.Context, request ssh.NewChannel, running *sync.WaitGroup) {
	var serve func(context.Context, ssh.NewChannel)
	size := channelSize
	switch request.ChannelType() {
	case "session":
		serve, size = c.serveSession, size+readAhead
	case "direct-tcpip":
		serve = c.forward
	default:
		_ = request.Reject(ssh.UnknownChannelType, "alknet has sessions and forwards to TCP ports, and nothing else: not to Unix sockets or tunnel devices")
		return
	}
	release, err := c.Hold(size)
	if err != nil {
		_ = request.Reject(ssh.ResourceShortage, c.explain(err)+". Each open SSH session and forwarded connection counts")
		return
	}
	running.Go(func() {
		defer release()
		serve(ctx, request)
	})
}

// explain returns one line for the user's terminal, on which a node's text cannot act.
func (c *connection) explain(err error) string {
	failure := callproto.AsError(err)
	text := failure.Message
	if failure.Code != callproto.CodeInternal {
		text = string(failure.Code) + ": " + text
	}
	if failure.Code == callproto.CodeUnavailable && c.Conn.Conn.User() == c.Node && strings.Contains(text, "is not connected") {
		text += ". The SSH user name is the node's name"
	}
	return "alknet: " + strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, text[:min(len(text), 2000)])
}
