package client

import (
	"context"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/transport"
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

// specsFor leaves out the operations with streamed input for an older head, which
// would refuse the whole node for one of them. It also leaves out those that would get
// around a deny rule there.
func (c *Client) specsFor(ctx context.Context, peer *callproto.Peer, node *Node) ([]registry.OperationSpec, error) {
	specs := node.Registry.Specs()
	var kept []registry.OperationSpec
	var newer []string
	for _, spec := range specs {
		if spec.Type.TakesStream() || restsOnDeniedWith(spec) {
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

// restsOnDeniedWith reports whether only DeniedWith, which an older head ignores, keeps
// a caller from a change. An operation with an affinity goes on with what another began.
func restsOnDeniedWith(spec registry.OperationSpec) bool {
	return spec.Type == registry.Mutation && len(spec.DeniedWith) > 0 && spec.Affinity == ""
}

// An older head says this of a signed token that names it.
const olderHeadsRefusal = "the credential is neither an API key nor a signed token: check that it was copied whole"

func (c *Client) metOlderHead(err error) bool {
	signed := c.config.Signer != nil && c.config.Token == ""
	return signed && callproto.CodeOf(err) == callproto.CodeUnauthenticated && callproto.AsError(err).Message == olderHeadsRefusal
}

// connectToOlderHead logs in over SSH on the same port, where a signature is good
// for one session. It never signs the older token unasked: any head can claim to
// be old, and could then use that token at another.
func (c *Client) connectToOlderHead(ctx context.Context, text string) error {
	const advice = "a signed token that names its head needs a newer head: upgrade it, " +
		"or add replayable=allow to the URL, which lets this head log in as you elsewhere"
	url, err := transport.ParseURL(text)
	if err != nil || url.Pin == "" || url.Scheme == "unix" {
		return callproto.Errorf(callproto.CodeUnauthenticated, advice)
	}
	url.Scheme, url.Path = "ssh", ""
	err = c.connectTo(ctx, url.String())
	if failure := callproto.AsError(err); failure != nil && failure.Code == callproto.CodeUnavailable {
		explained := callproto.Errorf(failure.Code, "%s; SSH does without one, but %s", advice, failure.Message)
		explained.Retryable = failure.Retryable
		return explained
	}
	return err
}
