package client

import (
	"cmp"
	"context"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/internal/wire/redial"
	"github.com/alknet-go/alknet/registry"
)

const (
	defaultGrace = 10 * time.Second
	// unwindTime is how long cancelled handlers get to clean up before Serve returns.
	unwindTime = 5 * time.Second
)

// Node is a named set of operations to serve.
type Node struct {
	Name     string
	Registry *registry.Registry
	// Shared lets several workers of one identity serve the name side by side.
	// Otherwise the newest takes it over.
	Shared bool
	// Replica tells shared workers apart; see [registry.OperationSpec.Affinity].
	Replica string
	// Claims are what the node says about itself, for [NodeInfo.Claims]: at most 32,
	// and 2 KiB in all. A head that does not know claims ignores them.
	Claims map[string]string
	// Grace is how long [Serve] lets running calls finish. Default 10 s.
	Grace time.Duration
	// Settle, if set, is called by [Serve] when it is stopping and no call is
	// running. It may wait, until ctx ends, for work that spans several calls,
	// which still arrive if their spec has an Affinity.
	Settle func(ctx context.Context)
	// OnRegistered runs after each registration, with a client that can make
	// calls of its own, and has no interceptors. Reconnecting waits for it.
	OnRegistered func(*Client)
}

// Serve is a worker's main loop. It connects, registers node, and does both again
// whenever the head is lost, for as long as that takes. It also waits out a
// wrong clock, and anybody else who answers at the address, such as a captive portal.
//
// When ctx ends, it takes no new calls, lets running ones finish within
// node.Grace, and returns nil. It returns an error when the head refuses the
// credential or the node, when another worker takes the node over, and when
// config.Stream ends.
func Serve(ctx context.Context, config Config, node Node) error {
	c, err := newClient(config)
	if err != nil {
		return err
	}
	defer c.unwind()
	if err := c.setNode(&node); err != nil {
		return err
	}
	if err := c.connectPatiently(ctx); err != nil {
		if ctx.Err() != nil {
			return nil
		}
		return err
	}
	go c.stayConnected()
	select {
	case <-c.Done():
		return c.Err()
	case <-ctx.Done():
	}
	c.stopping.Store(true)
	grace, cancel := context.WithTimeout(c.life, cmp.Or(node.Grace, defaultGrace))
	defer cancel()
	err = c.peer.Load().Drain(grace)
	if err == nil && node.Settle != nil {
		node.Settle(grace)
		err = c.peer.Load().Drain(grace)
	}
	if err != nil && c.Err() == nil {
		c.config.Logger.Warn("the grace time is over: cancelling the calls that still run")
	}
	return nil
}

// connectPatiently waits out every fault that may pass. A Stream has only one chance.
func (c *Client) connectPatiently(ctx context.Context) error {
	if c.config.Stream != nil {
		return c.connect(ctx)
	}
	return new(redial.Backoff).KeepTrying(ctx, c.config.Logger, c.connect)
}

// unwind closes the client and waits for its handlers, so that the program does
// not exit before they have ended what they started.
func (c *Client) unwind() {
	_ = c.Close()
	ctx, cancel := context.WithTimeout(context.Background(), unwindTime)
	defer cancel()
	c.changing.Lock()
	defer c.changing.Unlock()
	for _, peer := range append(c.retired, c.peer.Load()) {
		if peer != nil && peer.Wait(ctx) != nil {
			c.config.Logger.Warn("a handler ignores the end of its context, and is left running")
			return
		}
	}
}

// Register serves node on this client, now and after each reconnection. Call it
// again to announce a change to the registry. A client serves one node.
func (c *Client) Register(ctx context.Context, node Node) error {
	c.changing.Lock()
	previous, handler := c.node, c.handler.Load()
	peer, err := c.currentPeer()
	if err == nil {
		err = c.setNode(&node) // first, since calls can overtake the answer
	}
	if err == nil {
		err = c.announce(ctx, peer, &node)
	}
	if err != nil {
		c.node = previous
		c.handler.Store(handler)
		c.changing.Unlock()
		return err
	}
	c.changing.Unlock()
	node.registered(c)
	return nil
}

func (c *Client) setNode(node *Node) error {
	switch {
	case node.Registry == nil:
		return callproto.Errorf(callproto.CodeInvalidInput, "node %q has no Registry: give it one", node.Name)
	case c.node != nil && c.node.Name != node.Name:
		// A head strips the node from a call, so two could not be told apart.
		return callproto.Errorf(callproto.CodeInvalidInput, "this client serves node %q already: dial again for %q", c.node.Name, node.Name)
	}
	// After a first registration, calls that the head checked against it may still arrive.
	handler := node.Registry.Handler(!c.offered)
	c.node, c.offered = node, true
	c.handler.Store(&handler)
	return nil
}

func (c *Client) announce(ctx context.Context, peer *callproto.Peer, node *Node) error {
	ctx, cancel := context.WithTimeout(ctx, c.config.Limits.HandshakeTimeout+c.config.Limits.CallTimeout)
	defer cancel()
	specs, err := c.specsFor(ctx, peer, node)
	if err != nil {
		return err
	}
	operations, err := wire.Marshal(specs, c.config.Limits.MaxDepth)
	if err != nil {
		return callproto.Errorf(callproto.CodeInvalidInput, "the specs of node %q: %w", node.Name, err)
	}
	const path = "/head/services/register"
	raw, err := peer.Call(ctx, path, discovery.Registration{
		Node: node.Name, Operations: operations, Shared: node.Shared, Replica: node.Replica, Claims: node.Claims,
		Features: []string{discovery.FeatureCredit, discovery.FeatureStreams, discovery.FeatureInput},
	})
	if err != nil {
		return err
	}
	answer, err := decode[discovery.Registered](path, raw)
	for _, warning := range answer.Warnings {
		c.config.Logger.Warn("the head accepted the node with a warning", "node", answer.Node, "warning", warning)
	}
	return err
}

func (n *Node) registered(c *Client) {
	if n == nil || n.OnRegistered == nil {
		return
	}
	if len(c.interceptors) > 0 {
		c = &Client{connection: c.connection}
	}
	n.OnRegistered(c)
}
