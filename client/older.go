package client

import (
	"context"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/transport"
)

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
