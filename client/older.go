package client

import (
	"context"
	"strings"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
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

// These refuse a signed token for the name in it: an older head knows no names, and
// today's may not know the address by which it was reached.
const (
	olderHeadsRefusal = "the credential is neither an API key nor a signed token: check that it was copied whole"
	unknownAddress    = "add it to known_as"
)

// logInWithoutAName is for a key that worked before tokens named their head. With a
// pin it uses SSH on the same port, where a signature is good for one session. Without
// one it signs the older token, unless the URL forbids that. For any other refusal, it
// returns that refusal.
func (c *Client) logInWithoutAName(ctx context.Context, text string, refusal error) error {
	const needsNewerHead = "a signed token that names its head needs a newer head"
	signed := c.config.Signer != nil && c.config.Token == ""
	url, err := transport.ParseURL(text)
	if err != nil || !signed || url.AllowReplayable || callproto.CodeOf(refusal) != callproto.CodeUnauthenticated {
		return refusal
	}
	message := callproto.AsError(refusal).Message
	older, namedByPin := message == olderHeadsRefusal, url.HeadName() == url.Pin
	switch {
	case older && url.Pin != "" && url.Scheme != "unix":
		url.Scheme, url.Path = "ssh", ""
		err = c.connectTo(ctx, url.String())
		if failure := callproto.AsError(err); failure != nil && failure.Code == callproto.CodeUnavailable {
			explained := callproto.Errorf(failure.Code, "%s: upgrade it, or add replayable=allow to the URL; SSH does without one, but %s", needsNewerHead, failure.Message)
			explained.Retryable = failure.Retryable
			return explained
		}
		return err
	case older && url.NeverReplayable:
		return callproto.Errorf(callproto.CodeUnauthenticated, "%s: upgrade it, or take replayable=never out of the URL", needsNewerHead)
	case url.NeverReplayable, namedByPin, !older && !strings.Contains(message, unknownAddress):
		return refusal
	}
	url.AllowReplayable = true
	err = c.connectTo(ctx, url.String())
	if err == nil {
		c.config.Logger.Warn("logged in with the older token, which this head could use at another: upgrade the head, or give it this address in known_as",
			"address", url.HeadName())
	} else if !older && callproto.CodeOf(err) == callproto.CodeUnauthenticated {
		return refusal // it names the remedy
	}
	return err
}
