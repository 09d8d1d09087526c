package schema

import (
	"bytes"
	"cmp"
	"errors"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v5"

	"github.com/alknet-go/alknet/internal/jsonscan"
)

const (
	maxField  = 200
	maxReason = 300
)

// judge has the library apply n to the value at offset at. If that would cost too
// much, it gives the reason instead of a verdict.
func (w *walker) judge(n *node, at int) (end int, verdict *jsonschema.ValidationError, excuse string) {
	end = w.skip(at)
	raw := w.input[at:end]
	allowed := min(w.budget, libraryBudget)
	e := estimator{patterns: w.patterns, budget: allowed}
	w.budget -= 8 * int64(len(raw))
	if !e.spend(costVisit + costDecode*countValues(raw)) {
		return end, nil, tooCostly
	}
	value, err := decode(raw)
	if err != nil {
		return end, nil, "not valid JSON"
	}
	e.visit(n.source, value, trail{}, "")
	w.budget -= allowed - e.budget
	if e.wild {
		return end, nil, "holds " + wildNumber
	}
	if e.budget < 0 {
		return end, nil, tooCostly
	}
	defer func() {
		if recover() != nil {
			excuse = "cannot be checked against this schema"
		}
	}()
	err = n.source.Validate(value)
	verdict, isVerdict := errors.AsType[*jsonschema.ValidationError](err)
	if err != nil && !isVerdict {
		return end, nil, "cannot be checked, because the schema refers to itself without end"
	}
	return end, verdict, ""
}

func (w *walker) delegate(n *node, at int) int {
	end, verdict, excuse := w.judge(n, at)
	if excuse != "" {
		return w.stop(at, excuse)
	}
	if verdict != nil {
		return w.refuse(n, at)
	}
	return end
}

// countValues bounds from above how many values raw holds.
func countValues(raw []byte) (count int64) {
	for i := 0; i < len(raw); i++ {
		switch raw[i] {
		case '"':
			i = jsonscan.SkipString(raw, i) - 1
		case ',', ':', '[', '{':
			count++
		}
	}
	return count + 1
}

// explain has the library judge the value that the walk refused.
func (w *walker) explain() *Error {
	field, reason := pointerTo(w.input, w.fault.at), w.stopped
	switch n := w.fault.node; {
	case reason != "":
	case n.source.Always != nil:
		reason = "not allowed here"
	case len(n.source.Types) > 0 && typeMask(n.source.Types)&kindByFirstByte[w.input[w.fault.at]] == 0:
		// The library needs only the type, however large the value is.
		standIn := walker{input: []byte(emptyValues[kindByFirstByte[w.input[w.fault.at]]]), budget: baseBudget}
		reason = standIn.reason(n, 0).Reason
	default:
		w.budget = baseBudget + budgetPerByte*int64(len(w.input))
		problem := w.reason(n, w.fault.at)
		field, reason = field+problem.Field, problem.Reason
	}
	return &Error{Field: shorten(field, maxField), Reason: shorten(reason, maxReason)}
}

var emptyValues = map[kinds]string{
	kindNull: "null", kindBoolean: "true", kindNumber: "0", kindString: `""`, kindArray: "[]", kindObject: "{}",
}

func (w *walker) reason(n *node, at int) Error {
	if _, verdict, _ := w.judge(n, at); verdict != nil {
		return describe(verdict)
	}
	return Error{Reason: "does not match the schema, and is too large or too deeply nested to say how"}
}

// describe picks the deepest of the library's findings, and joins those about that one field.
func describe(verdict *jsonschema.ValidationError) Error {
	var leaves []*jsonschema.ValidationError
	for queue := []*jsonschema.ValidationError{verdict}; len(queue) > 0; queue = queue[1:] {
		if finding := queue[0]; len(finding.Causes) == 0 || strings.HasSuffix(finding.KeywordLocation, "/minContains") {
			leaves = append(leaves, finding)
		} else {
			queue = append(queue, finding.Causes...)
		}
	}
	location := slices.MinFunc(leaves, func(a, b *jsonschema.ValidationError) int {
		return cmp.Or(strings.Count(b.InstanceLocation, "/")-strings.Count(a.InstanceLocation, "/"),
			strings.Compare(a.InstanceLocation, b.InstanceLocation))
	}).InstanceLocation
	var reasons []string
	for _, leaf := range leaves {
		if leaf.InstanceLocation == location {
			reasons = append(reasons, shorten(leaf.Message, maxReason))
		}
	}
	slices.Sort(reasons)
	reasons = slices.Compact(reasons)
	if unescaped, err := url.PathUnescape(location); err == nil {
		location = unescaped
	}
	return Error{Field: location, Reason: strings.Join(reasons[:min(len(reasons), 8)], "; ")}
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
			if top.index++; top.name != 0 {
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
