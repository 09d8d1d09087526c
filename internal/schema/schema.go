// Package schema checks JSON against schemas that come from untrusted workers.
//
// A schema is first rewritten into one self-contained form (portable.go), so the
// library never resolves a name or loads anything. An input is then walked as
// raw bytes (walk.go). The library judges each value that the walk cannot accept,
// but only once the cost of doing so is known to be bearable (cost.go), because
// it cannot be interrupted.
package schema

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"runtime"
	"sync"
	"weak"

	"github.com/alknet-go/alknet/internal/jsonscan"
)

// Schema is a compiled schema. It is immutable, and nil accepts everything.
type Schema struct {
	root     *node
	patterns patternSizes
	warnings []string
	size     int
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

type digest = [sha256.Size]byte

// interned maps a digest to a weak.Pointer[Schema].
var interned sync.Map

// Compile returns the schema that raw describes, or nil if it accepts everything.
// Equal texts share one Schema for as long as anyone holds it.
func Compile(raw []byte) (*Schema, error) {
	raw = bytes.TrimSpace(raw)
	switch string(raw) {
	case "", "null", "true", "{}":
		return nil, nil
	}
	key := sha256.Sum256(raw)
	if known := lookUp(key); known != nil {
		return known, nil
	}
	compiled, err := compile(raw)
	if err != nil || compiled.root.acceptsAll && len(compiled.warnings) == 0 {
		return nil, err
	}
	pointer := weak.Make(compiled)
	for {
		other, taken := interned.LoadOrStore(key, pointer)
		if !taken {
			runtime.AddCleanup(compiled, func(key digest) { interned.CompareAndDelete(key, pointer) }, key)
			return compiled, nil
		}
		if known := lookUp(key); known != nil {
			return known, nil
		}
		interned.CompareAndDelete(key, other)
	}
}

func lookUp(key digest) *Schema {
	entry, _ := interned.Load(key)
	pointer, _ := entry.(weak.Pointer[Schema])
	return pointer.Value()
}

// Validate returns nil or an [*Error]. The input must be strict JSON: valid
// UTF-8, with no duplicate keys. An empty input counts as null.
func (s *Schema) Validate(input []byte) error {
	if s == nil {
		return nil
	}
	start := jsonscan.SkipSpace(input, 0)
	if start == len(input) {
		input, start = []byte("null"), 0
	}
	w := walker{input: input, patterns: s.patterns, budget: baseBudget + budgetPerByte*int64(len(input))}
	if w.check(s.root, start) != refused && w.stopped == "" {
		return nil
	}
	return w.explain()
}

// Warnings lists the parts of the schema that Validate leaves to the worker.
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
