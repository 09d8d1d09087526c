package heads

import (
	"context"
	"strings"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/transport"
)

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
func (l *List) logInWithoutAName(ctx context.Context, text string, refusal error, attempt Attempt) error {
	const needsNewerHead = "a signed token that names its head needs a newer head"
	url, err := transport.ParseURL(text)
	if err != nil || !l.signed || url.AllowReplayable || callproto.CodeOf(refusal) != callproto.CodeUnauthenticated {
		return refusal
	}
	message := callproto.AsError(refusal).Message
	older, namedByPin := message == olderHeadsRefusal, url.HeadName() == url.Pin
	switch {
	case older && url.Pin != "" && url.Scheme != "unix":
		url.Scheme, url.Path = "ssh", ""
		err = attempt(ctx, url.String())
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
	err = attempt(ctx, url.String())
	if err == nil {
		l.logger.Warn("logged in with the older token, which this head could use at another: upgrade the head, or give it this address in known_as",
			"address", url.HeadName())
	} else if !older && callproto.CodeOf(err) == callproto.CodeUnauthenticated {
		return refusal // it names the remedy
	}
	return err
}
