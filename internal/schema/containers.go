package schema

import (
	"slices"

	"github.com/alknet-go/alknet/internal/jsonscan"
)

func (w *walker) checkArray(n *node, at int) int {
	count := 0
	i := w.first(at)
	for ; w.input[i] != ']'; count++ {
		item := n.rest
		if count < len(n.tuple) {
			item = n.tuple[count]
		}
		if w.tracked == at && item != nil {
			w.note(i)
		}
		i = w.check(item, i)
		if i == refused {
			return refused
		}
		i = w.next(i)
	}
	switch {
	case !n.items.holds(count):
		return w.refuse(n, at, ruleItems)
	case n.contains != nil && !n.contained.holds(w.countContained(n, at)):
		return w.refuse(n, at, ruleContains)
	case n.unique && !w.checkUnique(n, at, count):
		return refused
	}
	return i + 1
}

// countContained counts the items that match n's contains, until it has enough.
func (w *walker) countContained(n *node, at int) (count int) {
	needsAll := w.tracked == at || n.contained.most >= 0
	for i := w.first(at); w.input[i] != ']' && w.stopped == "" && (needsAll || count < n.contained.least); {
		end := w.check(n.contains, i)
		if end == refused {
			end = w.skip(i)
		} else {
			count++
			if w.tracked == at {
				w.note(i)
			}
		}
		i = w.next(end)
	}
	return count
}

func (w *walker) checkObject(n *node, at int) int {
	if n.tags > 0 && w.unions > 0 && !w.checkTags(n, at) {
		return refused
	}
	count, required := 0, 0
	i := w.first(at)
	for ; w.input[i] != '}'; count++ {
		if n.names != nil && w.check(n.names, i) == refused {
			return refused
		}
		name, value := w.member(i)
		entry := n.properties[string(name)]
		if entry.required {
			required++
		}
		if entry.dependent != nil && w.check(entry.dependent, at) == refused {
			return refused
		}
		i = w.checkMember(n, entry.node, name, value, w.tracked == at)
		if i == refused {
			return refused
		}
		i = w.next(i)
	}
	switch {
	case required < len(n.required):
		return w.refuse(n, at, ruleRequired)
	case !n.members.holds(count):
		return w.refuse(n, at, ruleMembers)
	}
	return i + 1
}

// checkMember applies to a member's value its declared schema, if it has one, and
// those of the patterns that its name matches. Failing those, it is additional.
func (w *walker) checkMember(n, declared *node, name []byte, at int, tracked bool) int {
	end := unread
	if declared != nil {
		end = w.check(declared, at)
	}
	for _, entry := range n.patterned {
		if end != refused && w.matches(entry.pattern, name, at) {
			end = w.check(entry.node, at)
		}
	}
	if tracked && (end != unread || n.additional != nil) {
		w.note(at)
	}
	if end == unread {
		return w.check(n.additional, at)
	}
	return end
}

// checkTags looks at an object's enum and const properties before the others.
// Without that, a recursive tagged union takes exponential time.
func (w *walker) checkTags(n *node, at int) bool {
	for i, left := w.first(at), n.tags; left > 0 && w.input[i] != '}'; i = w.next(i) {
		name, value := w.member(i)
		var tag *node
		if entry := n.properties[string(name)]; entry.tag {
			tag = entry.node
			left--
		}
		i = w.check(tag, value)
		if i == refused {
			w.fault.unrelated = at
			return false
		}
	}
	return true
}

// checkTracked is check for a container under unevaluatedItems or
// unevaluatedProperties, which apply to whatever n's other keywords did not.
func (w *walker) checkTracked(n *node, kind kinds, at int) int {
	outer, from := w.tracked, len(w.evaluated)
	w.tracked = at
	end := w.checkOwn(n, kind, at)
	if end != refused && n.combines {
		end = w.checkCombined(n, at, end)
	}
	if end != refused {
		end = w.checkUnevaluated(n, kind, at, from)
	}
	w.tracked = outer
	if outer != at {
		w.evaluated = w.evaluated[:from]
	}
	return end
}

// checkUnevaluated takes the notes from index from on to be about this container.
func (w *walker) checkUnevaluated(n *node, kind kinds, at, from int) int {
	evaluated := w.evaluated[from:]
	slices.Sort(evaluated)
	i := w.first(at)
	for w.input[i] != ']' && w.input[i] != '}' {
		leftover := n.unevaluatedItems
		if kind == kindObject {
			leftover = n.unevaluatedMembers
			_, i = w.member(i)
		}
		if _, found := slices.BinarySearch(evaluated, i); found {
			leftover = nil
		} else {
			w.note(i)
		}
		i = w.check(leftover, i)
		if i == refused {
			return refused
		}
		i = w.next(i)
	}
	return i + 1
}

// note records that the value at offset at was evaluated.
func (w *walker) note(at int) {
	w.budget -= costEntry
	w.evaluated = append(w.evaluated, at)
}

// first returns the offset of a container's first member or item, or of its closing bracket.
func (w *walker) first(at int) int {
	i := jsonscan.SkipSpace(w.input, at+1)
	w.budget -= int64(i - at)
	return i
}

// member returns the name of the member at offset at, and the offset of its value.
func (w *walker) member(at int) (name []byte, value int) {
	end := jsonscan.SkipString(w.input, at)
	value = jsonscan.SkipSpace(w.input, jsonscan.SkipSpace(w.input, end)+1)
	w.budget -= int64(costStep + value - at)
	return w.unquote(at, end), value
}

// next moves from the end of a member or item to the next one, or the closing bracket.
func (w *walker) next(end int) int {
	i := jsonscan.SkipSpace(w.input, end)
	if w.input[i] == ',' {
		i = jsonscan.SkipSpace(w.input, i+1)
	}
	w.budget -= int64(i - end)
	return i
}
