package head

import (
	"context"
	"log/slog"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/router"
	"github.com/alknet-go/alknet/registry"
)

// ownName is the head's node and its identity. Nobody else can have either.
const ownName = "head"

// Client returns the head's own connection to itself, which it also closes. It
// calls as the identity "head", with every path and scope: an operation that
// uses it lends that power to its callers, and must limit what they can ask for.
func (h *Head) Client() *client.Client { return h.own() }

// Register serves a registry's operations as /head/service/op, under the same
// rules as a worker's. Call it again after changing the registry.
func (h *Head) Register(ctx context.Context, operations *registry.Registry) error {
	return h.own().Register(ctx, client.Node{Name: ownName, Registry: operations})
}

func (h *Head) connectSelf() *client.Client {
	every := []string{"*"}
	// Neither step can fail: the globs are fixed, and a stream needs no dialling.
	policy, _ := acl.Compile(acl.Identity{ID: ownName, Allow: []string{"/*"}, Scopes: every, Publish: every, Subscribe: every})
	near, far := pipe.Local()
	h.router.Attach(far, policy, router.AttachOptions{Head: true})
	c, _ := client.Dial(context.Background(), client.Config{Stream: near, Limits: h.config.Limits, Logger: h.config.Logger})
	return c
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
	h.accept(far, auth.Login{Credential: login.Credential, Policy: policy})
	return client.Dial(context.Background(), client.Config{Stream: near, Limits: h.config.Limits, Logger: slog.New(slog.DiscardHandler)})
}
