package core

import (
	"cmp"
	"iter"
	"slices"
	"strings"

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

// listed returns, in order and each once, those of a node's operations that match, that
// the caller may call, and whose type it knows. Some older peers refuse a whole list
// over one type that they do not.
func (r *builtinRequest) listed(n *node, filter *operationFilter) ([]*operation, *wire.Fault) {
	knowsInput := r.call.caller.conn.Supports(wire.FeatureInput)
	var operations []*operation
	for _, set := range n.sets() {
		matching := filter.on(n.name, set)
		if refusal := r.effort.visit(1 + len(matching)); refusal != nil {
			return nil, refusal
		}
		for _, op := range matching {
			unknown := op.spec.Type == registry.Duplex || (op.spec.Type == registry.Publication && !r.alkcall)
			if (knowsInput || !unknown) && n.allows(r.policy(), op) {
				operations = append(operations, op)
			}
		}
	}
	slices.SortStableFunc(operations, byName)
	return slices.CompactFunc(operations, func(a, b *operation) bool { return a.name == b.name }), nil
}

func byName(a, b *operation) int { return strings.Compare(a.name, b.name) }

// page is the part of a list that one answer holds.
type page struct {
	discovery.Query
	filter  discovery.Filter
	effort  *effort
	entries int
	last    string // the newest entry's name
	next    string // set once the page is full and there is more
}

// newPage reads a list's input. Whatever is not an object asks for everything.
func (r *builtinRequest) newPage(compile func([]string) (discovery.Filter, error)) (*page, *wire.Fault) {
	p := &page{effort: &r.effort}
	if len(r.input) == 0 || r.input[0] != '{' {
		return p, nil
	}
	var refusal *wire.Fault
	if p.Query, refusal = decodeInput[discovery.Query](r); refusal != nil {
		return nil, refusal
	}
	if p.Limit < 0 {
		return nil, faultOf(callproto.Errorf(callproto.CodeInvalidInput, "limit cannot be negative").WithField("/limit"))
	}
	var err error
	if p.filter, err = compile(p.Only); err != nil {
		return nil, faultOf(callproto.AsError(err).WithField("/only"))
	}
	return p, nil
}

// add pays for an entry of about that size. If the page is full it sets next instead.
func (p *page) add(name string, size int) *wire.Fault {
	const pageBytes = 4 << 20
	maxFrame := p.effort.router.limits.MaxFrame
	switch total := p.effort.size + size; {
	case p.Limit > 0 && p.entries > 0 && (p.entries == p.Limit || total > min(pageBytes, maxFrame/2)):
		p.next = p.last
		return nil
	case total > maxFrame: // nodes share their specs, so the whole list can be far larger than all that the head holds
		return refuse(callproto.CodeTooLarge,
			`the list takes over %d bytes: give a "limit" to get it in pages, or call /head/services/nodes and then /NODE/services/list for each`, maxFrame)
	}
	p.entries++
	p.last = name
	return p.effort.grow(size)
}

// nodesToList returns the nodes that can have something for a page of operations.
func (r *builtinRequest) nodesToList(p *page) iter.Seq[*node] {
	if r.call.grant.path.Node != headNode {
		return slices.Values([]*node{r.node})
	}
	spans := spansOf(p.Only)
	if slices.Equal(spans, wholeTable) {
		spans = spansOf(append([]string{headNode}, r.policy().Identity().Allow...))
	}
	from, _ := discovery.SplitNode(p.After)
	return r.call.caller.router.table.within(spans, from)
}

// withBuiltins adds the head's own operations to those that its program serves.
func (r *builtinRequest) withBuiltins(operations []*operation, filter discovery.Filter) []*operation {
	for name, b := range builtins {
		if filter.Match("/"+headNode+name) && b.listedFor(r.policy()) {
			operations = append(operations, &operation{name: name, spec: b.spec})
		}
	}
	slices.SortFunc(operations, byName)
	return operations
}

// listOperations answers for the whole head with full paths, and for one node
// with the names that the node knows.
func listOperations(r *builtinRequest) (any, *wire.Fault) {
	const entrySize = len(`{"name":"","namespace":"","op_type":"","description":""}`)
	p, refusal := r.newPage(discovery.PathFilter)
	if refusal != nil {
		return nil, refusal
	}
	var list discovery.List
	filter, wholeHead := newOperationFilter(p.Only), r.call.grant.path.Node == headNode
	for n := range r.nodesToList(p) {
		operations, refusal := r.listed(n, filter)
		if refusal != nil {
			return nil, refusal
		}
		if n.name == headNode {
			operations = r.withBuiltins(operations, p.filter)
		}
		for _, op := range operations {
			path := "/" + n.name + op.name
			if discovery.Compare(path, p.After) <= 0 {
				continue
			}
			refusal = p.add(path, entrySize+len(path)+len(op.spec.Description))
			if refusal != nil || p.next != "" {
				list.Next = p.next
				return list, refusal
			}
			if !wholeHead {
				path = op.name
			}
			spec := r.published(op.spec, path)
			list.Operations = append(list.Operations, discovery.Summary{
				Name: spec.Name, Namespace: spec.Namespace(), Type: string(spec.Type), Description: spec.Description,
			})
		}
	}
	if wholeHead && p.Limit == 0 { // a list that is not paged goes by whole paths, where /a-b/ comes before /a/
		slices.SortFunc(list.Operations, func(a, b discovery.Summary) int { return strings.Compare(a.Name, b.Name) })
	}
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
	spec := n.members[t.member].operations.list[t.operation].spec
	size := len(spec.Description) + len(spec.InputSchema) + len(spec.OutputSchema) + len(spec.PublishSchema)
	return r.published(spec, name), r.effort.grow(size)
}
