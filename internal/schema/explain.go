package schema

import (
	"bytes"
	"fmt"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/alknet-go/alknet/internal/jsonscan"
)

const (
	maxField  = 200
	maxReason = 300
	// maxCauses is how many of a union's alternatives have their say in one error.
	maxCauses = 8
)

// A fault is the smallest value known to be the reason for a refusal. It is put
// into words only if it turns out to decide the verdict.
type fault struct {
	node *node
	at   int
	rule rule
	// unrelated is the offset of a value whose type or tag shows that it was
	// never meant for this branch of a union, or -1.
	unrelated int
	equal     [2]int // the indexes of two equal items
}

// A rule is the part of a node that a value broke.
type rule uint8

const (
	ruleKind rule = iota
	ruleInteger
	ruleLiterals
	ruleBounds
	ruleMultipleOf
	ruleLength
	rulePattern
	ruleItems
	ruleContains
	ruleUnique
	ruleMembers
	ruleRequired
	ruleAnyOf
	ruleOneOf
	ruleOnlyOne
	ruleNot
)

// explain returns the error of a walk that has refused its input.
func (w *walker) explain() error {
	causes, stopped := []fault{w.fault}, w.stopped
	if stopped == "" {
		if found := w.furthestCauses(nil, w.fault); w.stopped == "" {
			causes = found
		}
	}
	if w.quick && w.stopped == tooCostly {
		return ErrSlow
	}
	reasons := []string{stopped}
	if stopped == "" {
		reasons = nil
		for _, cause := range causes {
			reasons = append(reasons, w.describe(cause))
		}
		slices.Sort(reasons)
	}
	return &Error{
		Field:  shorten(pointerTo(w.input, causes[0].at), maxField),
		Reason: shorten(strings.Join(slices.Compact(reasons), "; "), maxReason),
	}
}

// furthestCauses adds f to found, or for a union the faults of its branches. It
// keeps only those that lie furthest into the input.
func (w *walker) furthestCauses(found []fault, f fault) []fault {
	switch {
	case f.rule == ruleAnyOf || f.rule == ruleOneOf:
		w.unions++
		for _, branch := range f.node.branches(f.rule) {
			if w.check(branch, f.at) == refused && w.stopped == "" {
				found = w.furthestCauses(found, w.fault)
			}
		}
		w.unions--
	case len(found) == 0 || f.at > found[0].at:
		found = append(found[:0], f)
	case f.at == found[0].at && len(found) < maxCauses:
		found = append(found, f)
	}
	return found
}

func (w *walker) describe(f fault) string {
	n, value := f.node, w.input[f.at:jsonscan.SkipValue(w.input, f.at)]
	switch f.rule {
	case ruleKind, ruleInteger:
		return n.describeKind(kindByFirstByte[value[0]], f.rule)
	case ruleLiterals:
		return n.literals.wanted
	case ruleBounds:
		exact := exactly(value)
		broken := slices.IndexFunc(n.bounds, func(b bound) bool { return !b.admits(exact) })
		return fmt.Sprintf("must be %s but found %s", n.bounds[broken], value)
	case ruleMultipleOf:
		return fmt.Sprintf("must be a multiple of %s but found %s", decimal(n.multipleOf), value)
	case ruleLength:
		return n.length.describe("length", countCharacters(value[1:len(value)-1]))
	case rulePattern:
		return fmt.Sprintf("does not match pattern '%s'", n.pattern.source)
	case ruleItems:
		return n.items.describe("the number of items", countEntries(value))
	case ruleContains:
		if n.contained.most < 0 {
			return fmt.Sprintf("at least %d of its items must match the schema under contains", n.contained.least)
		}
		return fmt.Sprintf("from %d to %d of its items must match the schema under contains", n.contained.least, n.contained.most)
	case ruleUnique:
		return fmt.Sprintf("items %d and %d are equal", f.equal[0], f.equal[1])
	case ruleMembers:
		return n.members.describe("the number of properties", countEntries(value))
	case ruleRequired:
		return n.describeMissing(value)
	case ruleOnlyOne:
		return "matches more than one of the alternatives under oneOf"
	case ruleNot:
		return "matches a schema that it must not match"
	default:
		return "matches none of the alternatives"
	}
}

func (n *node) describeKind(found kinds, broken rule) string {
	switch {
	case broken == ruleInteger || len(n.types) > 0 && typeMask(n.types)&found == 0:
		return fmt.Sprintf("expected %s, but got %s", strings.Join(n.types, " or "), kindNames[found])
	case n.literals != nil:
		return n.literals.wanted
	default:
		return "not allowed here"
	}
}

func (n *node) describeMissing(object []byte) string {
	present := map[string]bool{}
	w := walker{input: object}
	for i := w.first(0); object[i] != '}'; {
		name, value := w.member(i)
		if n.properties[string(name)].required {
			present[string(name)] = true
		}
		i = w.next(w.skip(value))
	}
	missing := slices.DeleteFunc(slices.Clone(n.required), func(name string) bool { return present[name] })
	return "missing properties: '" + strings.Join(missing, "', '") + "'" + n.requiredBecause
}

func (s span) describe(what string, found int) string {
	if found < s.least {
		return fmt.Sprintf("%s must be >= %d, but got %d", what, s.least, found)
	}
	return fmt.Sprintf("%s must be <= %d, but got %d", what, s.most, found)
}

func (b bound) String() string {
	relation := "<"
	if b.sign > 0 {
		relation = ">"
	}
	if b.inclusive {
		relation += "="
	}
	return relation + " " + decimal(b.limit)
}

func decimal(number *big.Rat) string {
	digits, _ := number.FloatPrec()
	if text := number.FloatString(digits); len(text) <= 40 {
		return text
	}
	return new(big.Float).SetRat(number).Text('g', 17)
}

func countEntries(container []byte) (count int) {
	w := walker{input: container}
	for i := w.first(0); i < len(container)-1; count++ {
		if container[0] == '{' {
			_, i = w.member(i)
		}
		i = w.next(w.skip(i))
	}
	return count
}

// pointerTo returns the JSON pointer of the value, or the member's name, at offset target.
func pointerTo(input []byte, target int) string {
	type level struct {
		name  int // offset of the current member's name; 0 in an array
		index int
	}
	var levels []level
	for i := 0; i < target; i++ {
		switch input[i] {
		case '"':
			i = jsonscan.SkipString(input, i) - 1
		case '[':
			levels = append(levels, level{})
		case '{':
			levels = append(levels, level{name: jsonscan.SkipSpace(input, i+1)})
		case ']', '}':
			levels = levels[:len(levels)-1]
		case ',':
			top := &levels[len(levels)-1]
			top.index++
			if top.name != 0 {
				top.name = jsonscan.SkipSpace(input, i+1)
			}
		}
	}
	var pointer bytes.Buffer
	w := walker{input: input}
	for _, l := range levels {
		token := strconv.Itoa(l.index)
		if l.name != 0 {
			name, _ := w.member(l.name)
			token = pointerEscaper.Replace(string(name[:min(len(name), maxField+1)]))
		}
		pointer.WriteString("/" + token)
	}
	return pointer.String()
}

func shorten(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "…"
}
