package bridgetest

import (
	"context"
	"encoding/json"
	"iter"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
)

// patience ends a test that hangs.
const patience = time.Minute

// Caller calls the bridge's node. Paths are "/service/op", and JSON is compared
// as text, since a parser would hide a rounded integer.
type Caller struct {
	t      testing.TB
	Client *client.Client
}

// Outcome is how a call, or one item of a subscription, came out.
type Outcome struct {
	t      testing.TB
	what   string
	Output string
	Err    *callproto.Error
}

// Call gives no deadline, so that the operation's own applies.
func (c *Caller) Call(path, input string) Outcome {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	defer time.AfterFunc(patience, cancel).Stop()
	output, err := client.Call[json.RawMessage](ctx, c.Client, "/"+Node+path, json.RawMessage(input))
	return Outcome{c.t, path + " " + input, string(output), callproto.AsError(err)}
}

// Begin makes a call in the background, and returns the function that waits for it.
func (c *Caller) Begin(path, input string) func() Outcome {
	done := make(chan Outcome, 1)
	go func() { done <- c.Call(path, input) }()
	return func() Outcome { return <-done }
}

// End is the output that follows a subscription's last item.
const End = "(end)"

// Follow subscribes at the first call of next.
func (c *Caller) Follow(path, input string) (next func() Outcome, stop func()) {
	ctx, cancel := context.WithTimeout(c.t.Context(), patience)
	pull, stop := iter.Pull2(client.Subscribe[json.RawMessage](ctx, c.Client, "/"+Node+path, json.RawMessage(input)))
	c.t.Cleanup(func() { cancel(); stop() })
	return func() Outcome {
		item, err, more := pull()
		if !more {
			item = []byte(End)
		}
		return Outcome{c.t, "an item of " + path, string(item), callproto.AsError(err)}
	}, stop
}

// Is requires exactly this output.
func (o Outcome) Is(want string) {
	o.t.Helper()
	if o.Err != nil || o.Output != want {
		o.t.Fatalf("%.200s\n got %.500s, %v\nwant %.500s", o.what, o.Output, o.Err, want)
	}
}

// Like requires this output, in which each * stands for a handle. It returns the handles.
func (o Outcome) Like(want string) []string {
	o.t.Helper()
	groups := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(want), `\*`, `([\w-]+)`) + "$").FindStringSubmatch(o.Output)
	if o.Err != nil || groups == nil {
		o.t.Fatalf("%.200s\n got %.500s, %v\nwant %s", o.what, o.Output, o.Err, want)
	}
	return groups[1:]
}

// Fails requires an error with this code, whose message has the given words.
func (o Outcome) Fails(code callproto.Code, words string) Outcome {
	o.t.Helper()
	if o.Err == nil || o.Err.Code != code || !strings.Contains(o.Err.Message, words) {
		o.t.Fatalf("%.200s\n got %.500s, %v\nwant %s with %q", o.what, o.Output, o.Err, code, words)
	}
	return o
}

// Retryable follows Fails.
func (o Outcome) Retryable(want bool) {
	o.t.Helper()
	if o.Err.Retryable != want {
		o.t.Fatalf("%.200s: %v has retryable %t", o.what, o.Err, !want)
	}
}

// Details follows Fails.
func (o Outcome) Details(want string) {
	o.t.Helper()
	if string(o.Err.Details) != want {
		o.t.Fatalf("%.200s: the details are %s, want %s", o.what, o.Err.Details, want)
	}
}
