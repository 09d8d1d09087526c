package core

import (
	"bytes"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
)

// choose picks the replica for a call, and validates the input against that
// replica's schema. During a rolling upgrade the schemas may differ, so an input
// is refused only if no replica accepts it.
func (cr *caller) choose(g *grant, n *node, input []byte, b *wire.Batch) (*target, *wire.Fault) {
	var best *target
	var bestLoad int
	var judged *operation // the last whose schema was consulted
	var verdict error
	var refusal *wire.Fault
	var draining bool
	first := 0
	if len(g.targets) > 1 { // take turns among equals
		first = int(n.turn.Load() % uint32(len(g.targets)))
	}
	for i := range g.targets {
		i += first
		if i >= len(g.targets) {
			i -= len(g.targets)
		}
		t := &g.targets[i]
		m := n.members[t.member]
		op := m.operations.list[t.operation]
		pinned, elsewhere := m.holdsHandle(op, input, len(n.members))
		load := m.load()
		switch {
		case elsewhere || (best != nil && load >= bestLoad):
			continue
		case !pinned && cr.router.draining.Load():
			return nil, shuttingDown
		case !pinned && m.gauge.draining.Load():
			draining = true
			continue
		case judged == nil || judged.input != op.input:
			judged, verdict = op, cr.role.validate(op.input, input, b)
		}
		if verdict != nil {
			refusal = badInput(g.text, verdict)
		} else {
			best, bestLoad = t, load
		}
	}
	switch {
	case best != nil && len(g.targets) > 1:
		n.turn.Add(1)
	case best == nil && refusal != nil:
		return nil, refusal
	case best == nil && draining:
		return nil, retryable(callproto.CodeUnavailable, "node %s is shutting down: try again shortly", g.path.Node)
	case best == nil:
		return nil, refuse(callproto.CodeUnavailable, "the replica of %s that holds that handle is not connected", g.path.Node)
	}
	return best, nil
}

// holdsHandle reports whether the input names something that this replica
// holds, or something that another does.
func (m *member) holdsHandle(op *operation, input []byte, replicas int) (here, elsewhere bool) {
	if op.spec.Affinity == "" {
		return false, false
	}
	replica, _, found := bytes.Cut(jsonscan.Unquote(jsonscan.Member(input, op.spec.Affinity)), []byte("."))
	here = found && string(replica) == m.Replica
	return here, found && !here && replicas > 1
}
