package core

import (
	"fmt"
	"sync"
	"testing"

	"github.com/alknet-go/alknet/registry"
)

// Over sockets, two callers are too rarely inside choose together to show this.
func TestCallersAtOnceAllReachTheHolderOfAHandle(t *testing.T) {
	caller, n, g := &Session{router: &Router{}}, &node{}, &grant{}
	operations := &operationSet{list: []*operation{{spec: registry.OperationSpec{Affinity: "id"}}}}
	for i := range 8 {
		n.members = append(n.members, &member{replica: fmt.Sprint(i), session: &Session{}, operations: operations})
		g.targets = append(g.targets, target{member: i})
	}
	var callers sync.WaitGroup
	for range 4 {
		callers.Go(func() {
			for range 10_000 {
				if chosen, refusal := caller.choose(g, n, []byte(`{"id":"3.1"}`)); refusal != nil || chosen.member != 3 {
					t.Errorf("got %v, %v", chosen, refusal)
					return
				}
			}
		})
	}
	callers.Wait()
}
