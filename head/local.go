package head

import (
	"context"
	"log/slog"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/pipe"
)

// gatewayLimits has a small window, since a gateway has no round trip to cover, and
// charges each stream's identity for a whole one.
func (h *Head) gatewayLimits() callproto.Limits {
	limits := h.config.Limits
	limits.Window = min(limits.Window, 128<<10)
	return limits
}

// connectAs gives a gateway a connection like any other of that login's.
func (h *Head) connectAs(login auth.Login, remote string) (*client.Client, error) {
	// A request's body may have taken long to arrive since it was authenticated.
	policy, err := login.Renew(h.identities)
	if err != nil {
		return nil, dismissal(err)
	}
	near, far := pipe.Local()
	far.Transport, far.Remote = "http", remote
	session := h.attach(far, auth.Login{Credential: login.Credential, Policy: policy})
	if err := session.Refusal(); err != nil { // a call sent first would end with an unknown outcome
		_ = near.Close()
		return nil, err
	}
	return client.Dial(context.Background(), client.Config{Stream: near, Limits: h.gatewayLimits(), Logger: slog.New(slog.DiscardHandler)})
}
