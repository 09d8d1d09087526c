package head

import (
	"context"
	"log/slog"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/gateway"
	"github.com/alknet-go/alknet/internal/pipe"
)

// gatewayLimits has a small window, since a gateway has no round trip to cover, and
// charges each stream's identity for a whole one.
func (h *Head) gatewayLimits() callproto.Limits {
	limits := h.config.Limits
	limits.Window = min(limits.Window, 128<<10)
	return limits
}

func (h *Head) connectForHTTP(login auth.Login, remote string) (*client.Client, error) {
	return h.connectAs(login, "http", remote)
}

// serveSSH takes the user name for the node.
func (h *Head) serveSSH(login auth.Login, conn ssh.Conn, channels <-chan ssh.NewChannel, requests <-chan *ssh.Request) {
	err := h.gateways.ssh.Serve(gateway.SSHConn{
		Conn: conn, Channels: channels, Requests: requests, Node: conn.User(),
		Hold:    func(bytes int) (func(), error) { return h.router.Hold(login.Policy, bytes) },
		Connect: func() (*client.Client, error) { return h.connectAs(login, "ssh", conn.RemoteAddr().String()) },
	})
	if err != nil {
		h.config.Logger.Info("closing an SSH connection", "identity", login.Policy.Identity().ID, "reason", err)
	}
}

// connectAs gives a gateway a connection like any other of that login's.
func (h *Head) connectAs(login auth.Login, transport, remote string) (*client.Client, error) {
	// A request's body may have taken long to arrive since it was authenticated.
	policy, err := login.Renew(h.identities)
	if err != nil {
		return nil, dismissal(err)
	}
	near, far := pipe.Local()
	far.Transport, far.Remote = transport, remote
	session := h.attach(far, auth.Login{Credential: login.Credential, Policy: policy})
	if err := session.Refusal(); err != nil { // a call sent first would end with an unknown outcome
		_ = near.Close()
		return nil, err
	}
	return client.Dial(context.Background(), client.Config{Stream: near, Limits: h.gatewayLimits(), Logger: slog.New(slog.DiscardHandler)})
}
