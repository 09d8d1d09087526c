package schema

import (
	"encoding/json"
	"slices"

	"github.com/santhosh-tekuri/jsonschema/v5"
)

// Work is counted in units of about a nanosecond. Counting, unlike a clock,
// gives the same answer on a busy machine.
const (
	// One input may take baseBudget, and budgetPerByte for each of its bytes.
	baseBudget    = 200_000_000
	budgetPerByte = 64
	// libraryBudget bounds one run of the library, and so the memory it holds.
	libraryBudget = 150_000_000
	// maxRecursion bounds how many subschemas are being applied at once.
	maxRecursion = 2048

	costWalkStep  = 16
	costMatchStep = 8
	costDecode    = 300  // one value
	costVisit     = 1000 // the library applies one subschema, and reports an error
	costEntry     = 100  // it copies or compares one member or item
	costNumber    = 1000 // it makes an exact fraction of a short number
)

const (
	tooCostly  = "too large or too deeply nested to check against this schema: send less at a time, or simplify the schema"
	wildNumber = "a number with over 400 digits or an exponent beyond 400"
)

// An estimator follows every step that the library could take on a value, and
// gives up as soon as their cost passes its budget.
type estimator struct {
	patterns patternSizes
	budget   int64
	wild     bool // the library would have to compare a number that is not tame
}

// A trail is how deep the library is. Each of its errors spells out the way there.
type trail struct{ depth, bytes int64 }

func (e *estimator) spend(cost int64) bool {
	e.budget -= cost
	return e.budget >= 0
}

func (e *estimator) visit(s *jsonschema.Schema, value any, t trail, name string) {
	if s == nil || e.budget < 0 {
		return
	}
	t.depth++
	t.bytes += int64(8 + 3*len(name))
	if t.depth > maxRecursion {
		e.budget = -1
	}
	if !e.spend(costVisit + int64(len(s.Location)) + t.depth*(costEntry+t.bytes/2) + 2*costEntry*entries(value)) {
		return
	}
	if number, ok := value.(json.Number); ok && comparesNumbers(s) {
		e.weigh(number, 4)
	}
	if s.Always != nil || len(s.Types) > 0 && typeMask(s.Types)&kindOf(value) == 0 {
		return
	}
	e.literals(s, value)
	switch value := value.(type) {
	case string:
		e.spend(int64(len(value)))
		if s.Pattern != nil {
			e.spend(e.patterns.cost(s.Pattern, len(value)) + int64(len(s.Pattern.String()))*costWalkStep)
		}
	case []any:
		e.array(s, value, t)
	case map[string]any:
		e.object(s, value, t)
	}
	for _, sub := range inPlace(s) {
		e.visit(sub, value, t, "")
	}
}

func (e *estimator) literals(s *jsonschema.Schema, value any) {
	for _, literal := range slices.Concat(s.Constant, s.Enum) {
		e.weigh(literal, 1)
		if kindOf(literal) == kindOf(value) && kindOf(value) != kindString {
			e.weigh(value, 1)
		}
	}
}

func (e *estimator) array(s *jsonschema.Schema, items []any, t trail) {
	if s.Extensions != nil {
		e.weigh(items, 2)
	}
	tuple, _ := s.Items.([]*jsonschema.Schema)
	for i, item := range items {
		if i < len(tuple) {
			e.visit(tuple[i], item, t, "")
		}
		for _, sub := range [...]*jsonschema.Schema{asSchema(s.Items), asSchema(s.AdditionalItems), s.Contains, s.UnevaluatedItems} {
			e.visit(sub, item, t, "")
		}
	}
}

func (e *estimator) object(s *jsonschema.Schema, members map[string]any, t trail) {
	e.spend(costEntry * int64(len(s.Properties)+len(s.PatternProperties)))
	for _, name := range s.Required {
		e.spend(costDecode + costWalkStep*int64(len(name)))
	}
	// Each missing dependency is an error of its own.
	depend := func(name string, needed []string) {
		e.spend(costEntry)
		for _, other := range needed {
			e.spend(costVisit + t.depth*(costEntry+t.bytes/2) + costWalkStep*int64(len(name)+len(other)))
		}
	}
	for name, needed := range s.DependentRequired {
		depend(name, needed)
	}
	for name, dependency := range s.Dependencies {
		needed, _ := dependency.([]string)
		depend(name, needed)
	}
	for name, member := range members {
		if !e.spend(costWalkStep * int64(len(name))) {
			return
		}
		if sub, known := s.Properties[name]; known {
			e.visit(sub, member, t, name)
		} else {
			e.visit(asSchema(s.AdditionalProperties), member, t, name)
			e.visit(s.UnevaluatedProperties, member, t, name)
		}
		e.visit(s.PropertyNames, name, t, name)
		for pattern, sub := range s.PatternProperties {
			if e.spend(costEntry+e.patterns.cost(pattern, len(name))) && pattern.MatchString(name) {
				e.visit(sub, member, t, name+pattern.String())
			}
		}
	}
}

// weigh charges for comparing all of value, so many times.
func (e *estimator) weigh(value any, times int64) {
	if !e.spend(times * costEntry) {
		return
	}
	switch value := value.(type) {
	case string:
		e.spend(times * int64(len(value)))
	case json.Number:
		e.wild = e.wild || !tame(value)
		cost := int64(costNumber)
		if _, short := smallInteger([]byte(value)); !short {
			cost *= 8
		}
		e.spend(times * cost)
	case []any:
		for _, item := range value {
			e.weigh(item, times)
		}
	case map[string]any:
		for name, member := range value {
			e.weigh(name, times)
			e.weigh(member, times)
		}
	}
}

func comparesNumbers(s *jsonschema.Schema) bool {
	return slices.Contains(s.Types, "integer") || s.MultipleOf != nil ||
		s.Minimum != nil || s.Maximum != nil || s.ExclusiveMinimum != nil || s.ExclusiveMaximum != nil
}

func entries(value any) int64 {
	switch value := value.(type) {
	case []any:
		return int64(len(value))
	case map[string]any:
		return int64(len(value))
	}
	return 0
}

func kindOf(value any) kinds {
	switch value.(type) {
	case bool:
		return kindBoolean
	case json.Number:
		return kindNumber
	case string:
		return kindString
	case []any:
		return kindArray
	case map[string]any:
		return kindObject
	}
	return kindNull
}
