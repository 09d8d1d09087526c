package core

import (
	"fmt"
	"sync"
	"testing"

	"github.com/alknet-go/alknet/registry"
)

// Over sockets, two callers are too rarely inside choose together to show this.
func TestCallersAtOnceAllReachTheHolderOfAHandle(t *testing.T) {
	cr, n, g := &caller{Session: &Session{router: &Router{}, role: &guest{}}}, &node{}, &grant{}
	operations := &operationSet{list: []*operation{{spec: registry.OperationSpec{Affinity: "id"}}}}
	for i := range 8 {
		n.members = append(n.members, &member{Offer: Offer{Replica: fmt.Sprint(i)}, gauge: new(gauge), operations: operations})
		g.targets = append(g.targets, target{member: i})
	}
	var callers sync.WaitGroup
	for range 4 {
		callers.Go(func() {
			for range 10_000 {
				if chosen, refusal := cr.choose(g, n, []byte(`{"id":"3.1"}`), nil); refusal != nil || chosen.member != 3 {
					t.Errorf("got %v, %v", chosen, refusal)
					return
				}
			}
		})
	}
	callers.Wait()
}
