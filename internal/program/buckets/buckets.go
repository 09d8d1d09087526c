// Package buckets lets package head reach the JetStream buckets of a cluster's member.
// A public method would promise NATS's types and the buckets' contents for good.
package buckets

import (
	"context"

	"github.com/nats-io/nats.go/jetstream"
)

// Finder finds or creates a key-value bucket. It returns the member's present
// connection, and the bucket's name.
type Finder func(context.Context) (js jetstream.JetStream, name string, err error)

// Identities returns the Finder of the bucket in which heads share their identities.
// member is a *cluster.Member, whose package sets this variable once, as it is loaded.
var Identities func(member any) Finder
