package core

import (
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/wire"
)

// listNodes answers /head/services/nodes.
func listNodes(r *builtinRequest) (any, *wire.Fault) {
	p, refusal := r.newPage(discovery.NodeFilter)
	if refusal != nil {
		return nil, refusal
	}
	selection, refusal := r.nodeSelection()
	if refusal != nil {
		return nil, refusal
	}
	nodes := discovery.Nodes{WithOffline: selection.Offline}
	unfiltered := newOperationFilter(nil)
	for n, expected := range r.call.caller.router.roll(spansOf(p.Only), p.After, selection.Offline) {
		if refusal := r.effort.visit(1); refusal != nil {
			return nil, refusal
		}
		entry, shown := r.nodeEntry(p, n, expected)
		if !shown || !discovery.HasClaims(entry.Claims, selection.Claims) {
			continue
		}
		refusal = p.add(entry.Name, sizeOfEntry(&entry))
		if refusal != nil || p.next != "" {
			nodes.Next = p.next
			return nodes, refusal
		}
		if n != nil {
			operations, refusal := r.listed(n, unfiltered)
			if refusal != nil {
				return nil, refusal
			}
			entry.Operations = len(operations)
		}
		nodes.Nodes = append(nodes.Nodes, entry)
	}
	return nodes, nil
}

func (r *builtinRequest) nodeSelection() (selection discovery.NodeSelection, refusal *wire.Fault) {
	if len(r.input) == 0 || r.input[0] != '{' {
		return selection, nil
	}
	if selection, refusal = decodeInput[discovery.NodeSelection](r); refusal != nil {
		return selection, refusal
	}
	if err := discovery.CheckClaims(selection.Claims); err != nil {
		return selection, faultOf(callproto.Errorf(callproto.CodeInvalidInput, "%w", err).WithField("/claims"))
	}
	return selection, nil
}

// nodeEntry describes what [Router.roll] has yielded, but for its count of operations,
// if it belongs on the page and the caller may know of it.
func (r *builtinRequest) nodeEntry(p *page, n *node, e ExpectedNode) (entry discovery.Node, shown bool) {
	wanted := func(name string) bool { return name != headNode && name != p.After && p.filter.Match(name) }
	if n == nil {
		entry = discovery.Node{Name: e.Name, Identity: e.Identity, Offline: true, LastSeen: e.LastSeen, Claims: e.Claims}
		return entry, wanted(e.Name) && r.maySeeOffline(e)
	}
	if !wanted(n.name) || !n.visibleTo(r.policy()) {
		return entry, false
	}
	first := n.members[0]
	return discovery.Node{
		Name: n.name, Identity: first.Owner, Transport: first.Transport,
		RTT:      float64(first.worker.conn.RTT().Round(time.Microsecond)) / float64(time.Millisecond),
		Replicas: len(n.members), ReplicaIDs: n.replicaIDs(), Shared: first.Shared, ConnectedAt: first.Since, Claims: n.claims(),
	}, true
}

// sizeOfEntry estimates an entry's JSON.
func sizeOfEntry(entry *discovery.Node) int {
	const entrySize, replicaSize, claimSize = 192, 32, len(`"":"",`)
	size := entrySize + len(entry.Name) + len(entry.Identity) + replicaSize*max(entry.Replicas-1, 0)
	for name, value := range entry.Claims {
		size += claimSize + len(name) + len(value)
	}
	return size
}

// replicaIDs returns the ids of the replicas that have one.
func (n *node) replicaIDs() (ids []string) {
	for _, m := range n.members {
		if m.Replica != "" {
			ids = append(ids, m.Replica)
		}
	}
	return ids
}
