package head

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/router"
)

// ownName is the head's node and its identity. Nobody else can have either.
const ownName = "head"

// ownConnection is the head's connection to itself, made when it is first needed.
type ownConnection struct {
	client atomic.Pointer[client.Client] // the newest, open or closed

	// mu is held across each connecting and registering, so that the operations
	// are served on whichever client is the newest.
	mu         sync.Mutex
	operations *registry.Registry // the last that were accepted
	retired    bool               // the head is stopping, so a closed client is not replaced
}

// Client returns the head's own connection to itself, which it also closes. It
// calls as the identity "head", with every path and scope: an operation that
// uses it lends that power to its callers, and must limit what they can ask for.
//
// A limit can fail its calls, but never ends it. If the program closes it, the
// head serves its operations on another, which Client returns from then on.
func (h *Head) Client() *client.Client {
	if c := h.own.client.Load(); c != nil && c.Err() == nil {
		return c
	}
	h.own.mu.Lock()
	defer h.own.mu.Unlock()
	return h.ownClientLocked()
}

// Register serves a registry's operations as /head/service/op, under the same
// rules as a worker's. Call it again after changing the registry.
func (h *Head) Register(ctx context.Context, operations *registry.Registry) error {
	h.own.mu.Lock()
	defer h.own.mu.Unlock()
	if err := h.ownClientLocked().Register(ctx, client.Node{Name: ownName, Registry: operations}); err != nil {
		return err
	}
	h.own.operations = operations
	return nil
}

func (h *Head) ownClientLocked() *client.Client {
	if c := h.own.client.Load(); c != nil && (c.Err() == nil || h.own.retired) {
		return c
	}
	c := h.connectSelf()
	if h.own.operations != nil {
		err := c.Register(h.hurry, client.Node{Name: ownName, Registry: h.own.operations})
		if err != nil && !h.router.Draining() {
			h.config.Logger.Error("the head's own client was closed, and its operations cannot be served again", "cause", err)
		}
	}
	h.own.client.Store(c)
	if !h.own.retired {
		h.background.Go(func() {
			<-c.Done()
			h.Client() // callers of its operations must not wait until the program next asks for it
		})
	}
	return c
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

// retire must come before the router closes the connection.
func (o *ownConnection) retire() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.retired = true
}
