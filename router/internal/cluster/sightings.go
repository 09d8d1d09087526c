package cluster

import (
	"fmt"
	"slices"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/router/internal/core"
)

// sightingsPerNotice keeps a notice small even if every node claims all that it may.
const sightingsPerNotice = 32

// tellSightings says when the nodes that are offline were last seen. While a trunk is
// up, each head sees the other's nodes leave, so this is needed only at its start.
func (c *Cluster) tellSightings(t *trunk) {
	seen := slices.DeleteFunc(c.router.Expected(), func(e core.ExpectedNode) bool { return e.Online || e.LastSeen.IsZero() })
	for some := range slices.Chunk(seen, sightingsPerNotice) {
		t.role.Tell(notice(kindSeen, some, nil))
	}
}

func (c *Cluster) hearSightings(seen []core.ExpectedNode) error {
	for _, e := range seen {
		if !callproto.ValidNode(e.Name) {
			return fmt.Errorf("it has seen node %.80q", e.Name)
		}
		if discovery.CheckClaims(e.Claims) != nil { // a newer head may allow more
			e.Claims = nil
		}
		c.router.Recall(e)
	}
	return nil
}
