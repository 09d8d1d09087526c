package gateway

import (
	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/gateway/internal/sshserve"
)

// SSH serves shells, commands, SFTP and port forwarding by calling a node's
// operations. The zero value is ready, and serves any number of connections.
type SSH struct{ server sshserve.Server }

// SSHConn is a connection whose client has logged in.
type SSHConn struct {
	// Conn, Channels and Requests are as ssh.NewServerConn returns them.
	Conn     ssh.Conn
	Channels <-chan ssh.NewChannel
	Requests <-chan *ssh.Request
	// Node is the one that the client wants to reach.
	Node string
	// Hold, if set, charges the caller for what a channel can buffer, or refuses the channel.
	Hold func(bytes int) (release func(), err error)
	// Connect returns a new client that has the caller's access and no more, and that
	// ends when that is revoked. It is called once, and the gateway closes the client.
	Connect func() (*client.Client, error)
}

// Serve serves conn until it or its client ends, and closes it. It returns Connect's
// error if the SSH client opened no channel on which it could be told.
func (s *SSH) Serve(conn SSHConn) error { return s.server.Serve(sshserve.Conn(conn)) }

// Busy reports whether a session has ended, but its client still waits for the last
// output or the exit status. A server that is stopping should wait a moment for it.
func (s *SSH) Busy() bool { return s.server.Busy() }
