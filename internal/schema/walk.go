package schema

import (
	"time"

	"github.com/alknet-go/alknet/internal/jsonscan"
)

// Work is counted in units of about a nanosecond. Counting, unlike a clock,
// gives the same answer on a busy machine.
const (
	fullBudget         = 200_000_000
	fullBudgetPerByte  = 64
	quickBudget        = 2_000_000
	quickBudgetPerByte = 16
	// maxRecursion bounds how many subschemas are being applied at once.
	maxRecursion = 2048

	costStep  = 16  // one subschema is applied, or one name is looked up
	costEntry = 100 // something is allocated, parsed or sorted
)

const tooCostly = "too large, too deeply nested or too slow to check against this schema: send less at a time, or simplify the schema"

// A step of the walk returns the offset at which its value ends, or one of these.
const (
	refused = -1
	unread  = 0 // accepted so far, without looking for its end
)

// A walker applies nodes to raw JSON, without allocating for common schemas.
type walker struct {
	input    []byte
	budget   int64
	quick    bool      // give up rather than start a match against the clock
	deadline time.Time // for all such matches together
	depth    int
	unions   int    // how many anyOf and oneOf enclose the current step
	scratch  []byte // for canonical forms

	// tracked is the offset of the container whose evaluated members or items are
	// being noted, or -1. evaluated holds the offsets of their values.
	tracked   int
	evaluated []int

	fault fault // the latest refusal
	// stopped is why the walk gave up, at fault.at. That is final: no enclosing
	// not, if or union turns it into an acceptance.
	stopped string
}

func (w *walker) run(root *node) error {
	w.tracked = -1
	start := jsonscan.SkipSpace(w.input, 0)
	if start == len(w.input) {
		w.input, start = []byte("null"), 0
	}
	if w.check(root, start) != refused && w.stopped == "" {
		return nil
	}
	return w.explain()
}

func (w *walker) refuse(n *node, at int, broken rule) int {
	if w.stopped == "" {
		w.fault = fault{node: n, at: at, rule: broken, unrelated: -1}
	}
	return refused
}

func (w *walker) stop(at int, reason string) int {
	if w.stopped == "" {
		w.fault, w.stopped = fault{at: at, unrelated: -1}, reason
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
	w.budget -= costStep
	if w.budget < 0 || w.depth > maxRecursion {
		return w.stop(at, tooCostly)
	}
	if n == nil || n.acceptsAll {
		return w.skip(at)
	}
	kind := kindByFirstByte[w.input[at]]
	if n.kinds&kind == 0 {
		if n.unenforceable != "" {
			return w.stop(at, n.unenforceable)
		}
		w.fault = fault{node: n, at: at, rule: ruleKind, unrelated: at}
		return refused
	}
	w.depth++
	var end int
	if n.tracks&kind != 0 {
		end = w.checkTracked(n, kind, at)
	} else {
		end = w.checkOwn(n, kind, at)
		if end != refused && n.combines {
			end = w.checkCombined(n, at, end)
		}
	}
	w.depth--
	return end
}

// try is check for a subschema that may fail without failing its parent.
func (w *walker) try(n *node, at int) int {
	noted := len(w.evaluated)
	end := w.check(n, at)
	if end == refused {
		w.evaluated = w.evaluated[:noted]
	}
	return end
}

// checkOwn applies n's keywords for one kind of value. It leaves a container
// unread if only checkCombined has anything to look for in it.
func (w *walker) checkOwn(n *node, kind kinds, at int) int {
	switch {
	case kind == kindString:
		return w.checkString(n, at)
	case kind == kindNumber:
		return w.checkNumber(n, at)
	case kind&(kindArray|kindObject) == 0:
		return w.checkWord(n, at)
	case n.literals != nil && !w.isLiteral(n.literals, at):
		return w.refuse(n, at, ruleLiterals)
	case n.opens&kind == 0 && n.combines:
		return unread
	case n.opens&kind == 0:
		return w.skip(at)
	case kind == kindObject:
		return w.checkObject(n, at)
	default:
		return w.checkArray(n, at)
	}
}

// checkCombined applies the subschemas that are about the same value as n.
func (w *walker) checkCombined(n *node, at, end int) int {
	for _, sub := range n.allOf {
		end = w.check(sub, at)
		if end == refused {
			return refused
		}
	}
	if n.anyOf != nil {
		end = w.checkUnion(n, ruleAnyOf, at)
	}
	if n.oneOf != nil && end != refused {
		end = w.checkUnion(n, ruleOneOf, at)
	}
	if n.condition != nil && end != refused {
		consequence := n.then
		if w.try(n.condition, at) == refused {
			consequence = n.otherwise
		}
		end = w.check(consequence, at)
	}
	if n.not != nil && end != refused && w.try(n.not, at) != refused {
		return w.refuse(n, at, ruleNot)
	}
	if end == unread {
		return w.skip(at)
	}
	return end
}

// checkUnion applies n's anyOf or oneOf. If it fails, and only one branch was
// meant for this value, the fault is that branch's.
func (w *walker) checkUnion(n *node, union rule, at int) int {
	end, matches, related := refused, 0, 0
	var nearest fault
	w.unions++
	for _, branch := range n.branches(union) {
		if branchEnd := w.try(branch, at); branchEnd != refused {
			end = branchEnd
			matches++
		} else if w.fault.unrelated != at {
			nearest = w.fault
			related++
		}
		// While members are tracked, every branch that matches has its say.
		if matches > 0 && union == ruleAnyOf && w.tracked != at {
			break
		}
	}
	w.unions--
	switch {
	case w.stopped != "":
		return refused
	case matches > 1 && union == ruleOneOf:
		w.refuse(n, at, ruleOnlyOne)
	case matches > 0:
		return end
	case related == 1:
		w.fault = nearest
	case related == 0:
		w.fault = fault{node: n, at: at, rule: union, unrelated: at}
	default:
		w.refuse(n, at, union)
	}
	return refused
}
