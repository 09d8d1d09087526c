package client

import (
	"context"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/registry"
)

// takesStreams is for a peer that may not have answered anything yet. A head answers
// the first ping before the first call, so after a call its features are known.
func (c *Client) takesStreams(ctx context.Context, peer *callproto.Peer) (bool, error) {
	if peer.TakesStreamedInput(ctx) {
		return true, nil
	}
	if err := c.confirmLogin(ctx, peer); err != nil {
		return false, err
	}
	return peer.TakesStreamedInput(ctx), nil
}

// specsFor leaves out, for an older head, the operations that need a newer one.
func (c *Client) specsFor(ctx context.Context, peer *callproto.Peer, node *Node) ([]registry.OperationSpec, error) {
	specs := node.Registry.Specs()
	var kept []registry.OperationSpec
	var newer []string
	for _, spec := range specs {
		if discovery.NeedsNewerHead(string(spec.Type), spec.DeniedWith, spec.Affinity) {
			newer = append(newer, spec.Name)
		} else {
			kept = append(kept, spec)
		}
	}
	if len(newer) == 0 {
		return specs, nil
	}
	if takes, err := c.takesStreams(ctx, peer); takes || err != nil {
		return specs, err
	}
	c.config.Logger.Warn("some operations need a newer head, and are not offered", "node", node.Name, "operations", newer)
	return kept, nil
}
