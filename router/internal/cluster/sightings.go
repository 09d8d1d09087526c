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

// sameGuards stands for the Guards of the node before it in a notice. They are long,
// and a fleet's are mostly the same.
const sameGuards = "="

// tellSightings says when the nodes that are offline were last seen. While a trunk is
// up, each head sees the other's nodes leave, so this is needed only at its start.
func (c *Cluster) tellSightings(t *trunk) {
	seen := slices.DeleteFunc(c.router.Expected(), func(e core.ExpectedNode) bool { return e.Online || e.LastSeen.IsZero() })
	for some := range slices.Chunk(seen, sightingsPerNotice) {
		for i := len(some) - 1; i > 0; i-- {
			if some[i].Guards == some[i-1].Guards {
				some[i].Guards = sameGuards
			}
		}
		t.role.Tell(notice(kindSeen, some, nil))
	}
}

func (c *Cluster) hearSightings(seen []core.ExpectedNode) error {
	var guards string
	for _, e := range seen {
		if e.Guards != sameGuards {
			guards = e.Guards
		}
		e.Guards = guards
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
