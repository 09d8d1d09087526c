package core

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/registry"
)

// published is a spec as discovery shows it. An untyped operation may have side
// effects, and some peers refuse a spec without a type, so it reads as a mutation.
func (r *builtinRequest) published(spec registry.OperationSpec, name string) registry.OperationSpec {
	spec.Name, spec.Type = name, cmp.Or(spec.Type, registry.Mutation)
	if r.alkcall {
		return spelledForAlkcall(spec)
	}
	return spec
}

// listed returns the node's operations that the caller may call, and whose type it
// knows. Some older peers refuse a whole list over one type that they do not.
func (r *builtinRequest) listed(n *node) []*operation {
	operations := n.callable(r.policy())
	if r.call.caller.conn.Supports(wire.FeatureInput) {
		return operations
	}
	return slices.DeleteFunc(operations, func(op *operation) bool {
		return op.spec.Type == registry.Duplex || (op.spec.Type == registry.Publication && !r.alkcall)
	})
}

// listOperations answers for the whole head with full paths, and for one node
// with the names that the node knows.
func listOperations(r *builtinRequest) (any, *wire.Fault) {
	var list discovery.List
	size, limit := 0, r.call.caller.router.limits.MaxFrame
	add := func(spec registry.OperationSpec, name string) {
		size += len(`{"name":"","namespace":"","op_type":"","description":""}`) + len(name) + len(spec.Description)
		spec = r.published(spec, name)
		list.Operations = append(list.Operations, discovery.Summary{
			Name: spec.Name, Namespace: spec.Namespace(), Type: string(spec.Type), Description: spec.Description,
		})
	}
	if r.call.grant.path.Node != headNode {
		for _, op := range r.listed(r.node) {
			add(op.spec, op.name)
		}
		return list, nil
	}
	for name, b := range builtins {
		if b.listedFor(r.policy()) {
			add(b.spec, "/"+headNode+name)
		}
	}
	for _, n := range r.call.caller.router.table.all() {
		for _, op := range r.listed(n) {
			add(op.spec, "/"+n.name+op.name)
		}
		if size > limit { // nodes share their specs, so the whole list can be far larger than all that the head holds
			return nil, refuse(callproto.CodeTooLarge,
				"the list takes over %d bytes: call /head/services/nodes, and then /NODE/services/list for each", limit)
		}
	}
	slices.SortFunc(list.Operations, func(a, b discovery.Summary) int { return strings.Compare(a.Name, b.Name) })
	return list, nil
}

// describeOperation refuses exactly as calling the operation would.
func describeOperation(r *builtinRequest) (any, *wire.Fault) {
	input, refusal := decodeInput[discovery.Name](r)
	if refusal != nil {
		return nil, refusal
	}
	path, err := callproto.ParsePath(input.Name)
	if err != nil {
		return nil, faultOf(err)
	}
	asked := r.call.grant.path.Node
	name := path.String()
	path.Node = cmp.Or(path.Node, asked)
	g := &grant{policy: r.policy(), path: path, text: path.String()}
	n, refusal := r.call.caller.router.authorize(g)
	switch {
	case refusal != nil:
		return nil, refusal
	case g.builtin != nil:
		return r.published(g.builtin.spec, name), nil
	}
	t := g.targets[len(g.targets)-1] // the newest replica's
	return r.published(n.members[t.member].operations.list[t.operation].spec, name), nil
}

func listNodes(r *builtinRequest) (any, *wire.Fault) {
	var nodes discovery.Nodes
	for _, n := range r.call.caller.router.table.all() {
		if n.name == headNode || !n.visibleTo(r.policy()) {
			continue
		}
		first := n.members[0]
		nodes.Nodes = append(nodes.Nodes, discovery.Node{
			Name: n.name, Identity: first.Owner, Transport: first.Transport,
			RTT:        float64(first.worker.conn.RTT().Round(time.Microsecond)) / float64(time.Millisecond),
			Operations: len(r.listed(n)), Replicas: len(n.members), ReplicaIDs: n.replicaIDs(),
			Shared: first.Shared, ConnectedAt: first.Since,
		})
	}
	return nodes, nil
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
