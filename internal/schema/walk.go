package schema

import (
	"time"

	"github.com/alknet-go/alknet/internal/jsonscan"
)

// Besides the offset at which a value ends, the walk's steps return these.
const (
	refused   = -1
	undecided = -2 // ask the library
)

// A walker applies nodes to raw JSON, without allocating for common schemas.
type walker struct {
	input    []byte
	patterns patternSizes
	budget   int64
	deadline time.Time // for matches that the budget cannot vouch for
	depth    int
	unions   int // how many anyOf and oneOf enclose the current step

	fault   fault  // the latest refusal
	stopped string // why the walk gave up, at fault.at; it refuses everything from then on
}

// A fault is the smallest value known to be the reason for a refusal.
type fault struct {
	node *node
	at   int
	// unrelated is the offset of a value whose type or tag shows that it was
	// never meant for this branch of a union, or -1.
	unrelated int
}

func (w *walker) refuse(n *node, at int) int {
	if w.stopped == "" {
		w.fault = fault{node: n, at: at, unrelated: -1}
	}
	return refused
}

func (w *walker) stop(at int, reason string) int {
	w.refuse(nil, at)
	if w.stopped == "" {
		w.stopped = reason
	}
	w.budget = -1
	return refused
}

// skip returns the end of the value at offset at.
func (w *walker) skip(at int) int {
	end := jsonscan.SkipValue(w.input, at)
	if w.input[at] == '"' {
		w.budget -= int64(end - at)
	} else {
		w.budget -= 2 * int64(end-at)
	}
	return end
}

// check applies n to the value at offset at, and returns its end or refused.
func (w *walker) check(n *node, at int) int {
	if w.budget -= costWalkStep; w.budget < 0 || w.depth > maxRecursion {
		return w.stop(at, tooCostly)
	}
	if n == nil || n.acceptsAll {
		return w.skip(at)
	}
	kind := kindByFirstByte[w.input[at]]
	if n.kinds&kind == 0 {
		w.fault = fault{node: n, at: at, unrelated: at}
		return refused
	}
	w.depth++
	end := undecided
	if n.delegated&kind == 0 {
		end = w.checkOwn(n, kind, at)
	}
	if end == undecided {
		end = w.delegate(n, at)
	} else if end != refused && n.combines {
		end = w.checkCombined(n, at)
	}
	w.depth--
	return end
}

// checkOwn applies n's keywords for one kind of value. It returns 0 rather than
// look for the end of a container that checkCombined is about to walk.
func (w *walker) checkOwn(n *node, kind kinds, at int) int {
	s := n.source
	switch kind {
	case kindString:
		return w.checkString(n, at)
	case kindNumber:
		return w.checkNumber(n, at)
	case kindObject:
		if n.combines && n.properties == nil && n.patterned == nil && n.additional == nil && n.names == nil &&
			max(s.MinProperties, s.MaxProperties) < 0 {
			return 0
		}
		return w.checkObject(n, at)
	case kindArray:
		if n.combines && n.tuple == nil && n.rest == nil && max(s.MinItems, s.MaxItems) < 0 {
			return 0
		}
		return w.checkArray(n, at)
	default:
		return w.checkWord(n, at)
	}
}

func (w *walker) checkCombined(n *node, at int) (end int) {
	for _, sub := range n.allOf {
		if end = w.check(sub, at); end == refused {
			return refused
		}
	}
	if n.anyOf != nil {
		if end = w.checkUnion(n, n.anyOf, false, at); end == refused {
			return refused
		}
	}
	if n.oneOf != nil {
		end = w.checkUnion(n, n.oneOf, true, at)
	}
	return end
}

func (w *walker) checkUnion(n *node, branches []*node, onlyOne bool, at int) int {
	end, matches, related := refused, 0, 0
	var nearest fault
	w.unions++
	for _, branch := range branches {
		if branchEnd := w.check(branch, at); branchEnd != refused {
			end = branchEnd
			if matches++; !onlyOne {
				break
			}
		} else if w.fault.unrelated != at {
			nearest = w.fault
			related++
		}
	}
	w.unions--
	switch {
	case w.stopped != "":
		return refused
	case matches == 1:
		return end
	case matches == 0 && related == 1:
		w.fault = nearest
	case matches == 0 && related == 0:
		w.fault = fault{node: n, at: at, unrelated: at}
	default:
		w.refuse(n, at)
	}
	return refused
}

func (w *walker) checkArray(n *node, at int) int {
	count := 0
	i := jsonscan.SkipSpace(w.input, at+1)
	for ; w.input[i] != ']'; count++ {
		item := n.rest
		if count < len(n.tuple) {
			item = n.tuple[count]
		}
		if i = w.check(item, i); i == refused {
			return refused
		}
		i = w.next(i)
	}
	if !within(count, n.source.MinItems, n.source.MaxItems) {
		return w.refuse(n, at)
	}
	return i + 1
}

func (w *walker) checkObject(n *node, at int) int {
	if n.tags > 0 && w.unions > 0 && !w.checkTags(n, at) {
		return refused
	}
	count, required := 0, 0
	i := jsonscan.SkipSpace(w.input, at+1)
	for ; w.input[i] != '}'; count++ {
		if n.names != nil && w.check(n.names, i) == refused {
			return refused
		}
		name, value := w.member(i)
		entry := n.properties[string(name)]
		if entry.required {
			required++
		}
		if i = w.checkMember(n, entry, name, value); i == refused {
			return refused
		}
		i = w.next(i)
	}
	if required < n.required || !within(count, n.source.MinProperties, n.source.MaxProperties) {
		return w.refuse(n, at)
	}
	return i + 1
}

func (w *walker) checkMember(n *node, entry property, name []byte, at int) int {
	end := undecided
	if entry.declared {
		end = w.check(entry.node, at)
	}
	for _, rule := range n.patterned {
		if end != refused && w.matches(rule.pattern, name, at) {
			end = w.check(rule.node, at)
		}
	}
	if end == undecided {
		return w.check(n.additional, at)
	}
	return end
}

// checkTags looks at an object's enum and const properties before the others.
// Without that, a recursive tagged union takes exponential time.
func (w *walker) checkTags(n *node, at int) bool {
	for i, left := jsonscan.SkipSpace(w.input, at+1), n.tags; left > 0 && w.input[i] != '}'; i = w.next(i) {
		name, value := w.member(i)
		var tag *node
		if entry := n.properties[string(name)]; entry.tag {
			tag = entry.node
			left--
		}
		if i = w.check(tag, value); i == refused {
			w.fault.unrelated = at
			return false
		}
	}
	return true
}

// member returns the name of the member at offset at, and the offset of its value.
func (w *walker) member(at int) (name []byte, value int) {
	end := jsonscan.SkipString(w.input, at)
	value = jsonscan.SkipSpace(w.input, jsonscan.SkipSpace(w.input, end)+1)
	w.budget -= int64(costWalkStep + value - at)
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

// within takes -1 for no limit.
func within(count, least, most int) bool { return count >= least && (most < 0 || count <= most) }
