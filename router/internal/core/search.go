package core

import (
	"iter"
	"slices"
	"strings"

	"github.com/tidwall/btree"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/internal/discovery"
)

// This file finds what discovery is asked for, without visiting the rest of the table.

// span is a run of the table's ordered names: one name, or all that begin alike.
type span struct {
	prefix string
	exact  bool
}

func (s span) holds(name string) bool {
	return name == s.prefix || (!s.exact && strings.HasPrefix(name, s.prefix))
}

var wholeTable = []span{{}}

// spansOf returns, in order and apart, the spans outside which no glob matches a node.
// The globs are for paths or for names. Without any, it returns the whole table.
func spansOf(globs []string) []span {
	if len(globs) == 0 {
		return wholeTable
	}
	var all []span
	for _, glob := range globs {
		node, _ := discovery.SplitNode(glob)
		prefix, exact := discovery.LiteralPrefix(node)
		all = append(all, span{prefix, exact})
	}
	slices.SortFunc(all, func(a, b span) int { return strings.Compare(a.prefix, b.prefix) })
	spans := all[:1]
	for _, s := range all[1:] {
		switch last := &spans[len(spans)-1]; {
		case last.prefix == s.prefix:
			last.exact = last.exact && s.exact
		case !last.holds(s.prefix):
			spans = append(spans, s)
		}
	}
	return spans
}

// within yields the nodes in the spans from a name on, as they are now.
// The head is among them even if it serves only its built-in operations.
func (t *table) within(spans []span, from string) iter.Seq[*node] {
	nodes := t.inOrder()
	if _, serves := nodes.Get(headNode); !serves {
		nodes.Set(headNode, &node{name: headNode})
	}
	return ascend(nodes, spans, from)
}

// ascend yields the values whose names lie in the spans, from a name on.
func ascend[T any](tree *btree.Map[string, T], spans []span, from string) iter.Seq[T] {
	return func(yield func(T) bool) {
		wanted := true
		for _, s := range spans {
			tree.Ascend(max(s.prefix, from), func(name string, value T) bool {
				if !s.holds(name) {
					return false
				}
				wanted = yield(value)
				return wanted
			})
			if !wanted {
				return
			}
		}
	}
}

// operationFilter matches path globs in two halves. A fleet's nodes mostly have the
// same operations, so the second half is matched once for all of them.
type operationFilter struct {
	nodes, operations []acl.Glob // the halves of each glob
	matched           map[filtered][]*operation
}

// filtered is a set of operations under the globs whose bits are set.
type filtered struct {
	set   *operationSet
	globs uint32 // discovery.MaxGlobs of them fit
}

// newOperationFilter takes globs that are known to compile.
func newOperationFilter(globs []string) *operationFilter {
	if len(globs) == 0 {
		globs = []string{"/*"}
	}
	f := &operationFilter{matched: map[filtered][]*operation{}}
	for _, glob := range globs {
		node, rest := discovery.SplitNode(glob)
		if rest == "" {
			rest = "*"
		}
		ofNode, _ := acl.NameGlob(node)
		ofOperation, _ := acl.PathGlob("?/" + rest)
		f.nodes, f.operations = append(f.nodes, ofNode), append(f.operations, ofOperation)
	}
	return f
}

// on returns the operations of a set that match when that node serves them.
func (f *operationFilter) on(node string, set *operationSet) []*operation {
	key := filtered{set: set}
	for i, glob := range f.nodes {
		if glob.Match(node) {
			key.globs |= 1 << i
		}
	}
	matched, known := f.matched[key]
	if known || key.globs == 0 {
		return matched
	}
	for _, op := range set.list {
		for i, glob := range f.operations {
			if key.globs&(1<<i) != 0 && glob.Match("/n"+op.name) {
				matched = append(matched, op)
				break
			}
		}
	}
	f.matched[key] = matched
	return matched
}
