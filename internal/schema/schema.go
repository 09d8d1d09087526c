// Package schema checks JSON against schemas that come from untrusted workers.
//
// A schema is first rewritten into one self-contained form (portable.go), so that
// nothing is ever loaded. The jsonschema library checks and links that form
// (compile.go), and its result is laid out as nodes (node.go). An input is walked
// as raw bytes (walk.go), and every step is charged to one budget.
package schema

import (
	"errors"
	"fmt"
)

// Schema is a compiled schema. It is immutable, and nil accepts everything.
type Schema struct {
	root             *node
	warnings         []string
	size             int
	missedByOldHeads bool
	// document stays interned for as long as this schema is held.
	document *Document
}

// Error says where an input fails its schema, and why.
type Error struct {
	// Field is a JSON pointer into the input; "" is the input as a whole.
	Field  string `json:"field"`
	Reason string `json:"reason"`
}

func (e *Error) Error() string {
	if e.Field == "" {
		return "input: " + e.Reason
	}
	return fmt.Sprintf("field %q: %s", e.Field, e.Reason)
}

// ErrSlow is what [Schema.ValidateQuickly] returns in place of a verdict.
var ErrSlow = errors.New("checking this input may be slow")

// Validate returns nil or an [*Error]. It can take over a second, and refuses an
// input that would take longer. The input must be strict JSON of bounded depth:
// valid UTF-8, with no duplicate keys. An empty input counts as null.
func (s *Schema) Validate(input []byte) error {
	if s == nil {
		return nil
	}
	w := walker{input: input, budget: fullBudget + fullBudgetPerByte*int64(len(input))}
	return w.run(s.root)
}

// ValidateQuickly is [Schema.Validate] for a goroutine that others wait for. It
// gives up with [ErrSlow] after about two milliseconds, or sooner at a pattern
// that could take long. The caller then waits for its turn, and calls Validate.
func (s *Schema) ValidateQuickly(input []byte) error {
	if s == nil {
		return nil
	}
	w := walker{input: input, budget: quickBudget + quickBudgetPerByte*int64(len(input)), quick: true}
	return w.run(s.root)
}

// MissedByOldHeads reports whether a head of the first release may let through
// an input that s refuses. Such a head skips some patterns and references, so
// whoever receives a call that a head has checked must check it again.
func (s *Schema) MissedByOldHeads() bool { return s != nil && s.missedByOldHeads }

// Warnings lists the parts of the schema that cannot be enforced. Every input
// that reaches one of them is refused.
func (s *Schema) Warnings() []string {
	if s == nil {
		return nil
	}
	return s.warnings
}

// Size estimates the bytes of memory that s holds. That can be hundreds of times
// its text, so whoever compiles many schemas for one peer must bound their sum.
func (s *Schema) Size() int {
	if s == nil {
		return 0
	}
	return s.size
}
