//go:build unix

package promises_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// object is a JSON object: a spec, a schema or an answer.
type object = map[string]any

// unseenChanges are differences in a schema that no caller of a release can meet,
// such as an output that only a new option brings about. Each has its reason.
var unseenChanges = map[string]string{
	"/dev/bash/spawn affinity was <nil>, and is replica": "a release refuses an input that has this field",
}

func TestOperationsKeepTheirSpecs(t *testing.T) {
	eachRelease(t, func(t *testing.T, released version) {
		before, after := startHeadAndWorker(t, released), startHeadAndWorker(t, today(t))
		listing := after.admin.run(released, cliProgram, "ls", "--json")
		promised := decode[[]struct{ Name string }](t, before.admin.run(released, cliProgram, "ls", "--json"))
		if len(promised) == 0 {
			t.Error("found no operation in the release")
		}
		for _, operation := range promised {
			if !strings.Contains(listing, `"`+operation.Name+`"`) {
				t.Errorf("%s is no longer listed", operation.Name)
				continue
			}
			specOn := func(h *head) object {
				return decode[object](t, h.admin.run(released, cliProgram, "schema", "--json", operation.Name))
			}
			for _, change := range specChanges(operation.Name, specOn(before), specOn(after)) {
				if unseenChanges[change] == "" {
					t.Error(change)
				}
			}
		}
	})
}

func specChanges(name string, was, is object) (changes []string) {
	// A looser access rule breaks a promise too: an upgrade grants nothing.
	for _, key := range []string{"namespace", "op_type", "side_effects", "access_control", "affinity", "timeout_ms"} {
		changes = append(changes, losses(name+" "+key, was[key], is[key])...)
	}
	changes = append(changes, ofInput.changes(name+" input", was["input_schema"], is["input_schema"])...)
	return append(changes, ofOutput.changes(name+" output", was["output_schema"], is["output_schema"])...)
}

// A direction says how a schema may change. An input's may come to allow more, and
// an output's less. Either may gain members, and neither may lose one.
type direction int

const (
	ofInput direction = iota
	ofOutput
)

func (d direction) changes(at string, before, after any) (changes []string) {
	if before == false || after == false {
		if before != false && d == ofInput {
			return []string{at + " is no longer allowed"}
		}
		return nil
	}
	// A schema that is true or absent becomes the empty one.
	was, _ := before.(object)
	is, _ := after.(object)
	if was == nil && is == nil {
		return nil
	}
	narrow, wide := was, is
	if d == ofOutput {
		narrow, wide = is, was
	}
	for keyword := range wide {
		if !implies(keyword, narrow[keyword], wide[keyword]) {
			changes = append(changes, fmt.Sprintf("%s: %s was %v, and is %v", at, keyword, was[keyword], is[keyword]))
		}
	}
	if was["default"] != nil {
		changes = append(changes, losses(at+": default", was["default"], is["default"])...)
	}
	oldMembers, _ := was["properties"].(object)
	newMembers, _ := is["properties"].(object)
	for name, member := range oldMembers {
		if newMembers[name] == nil {
			changes = append(changes, at+"."+name+" is gone")
			continue
		}
		changes = append(changes, d.changes(at+"."+name, member, newMembers[name])...)
	}
	changes = append(changes, d.changes(at+"[]", was["items"], is["items"])...)
	return append(changes, d.changes(at+".*", was["additionalProperties"], is["additionalProperties"])...)
}

// implies reports whether all that meets one value of a keyword meets another. The
// narrow one is nil if its schema lacks the keyword. An unknown keyword may not change.
func implies(keyword string, narrow, wide any) bool {
	switch keyword {
	case "description", "title", "examples", "deprecated": // they refuse nothing
		return true
	case "default", "properties", "items", "additionalProperties": // the caller compares them
		return true
	case "type", "enum":
		return narrow != nil && isSubset(narrow, wide)
	case "required":
		return isSubset(wide, narrow)
	case "minimum", "minLength", "minItems":
		return narrow != nil && narrow.(float64) >= wide.(float64)
	case "maximum", "maxLength", "maxItems":
		return narrow != nil && narrow.(float64) <= wide.(float64)
	}
	return reflect.DeepEqual(narrow, wide)
}

// isSubset takes lists of plain values. A single value is a list of one.
func isSubset(part, whole any) bool {
	list := func(value any) []any {
		if items, ok := value.([]any); ok {
			return items
		}
		return []any{value}
	}
	return !slices.ContainsFunc(list(part), func(item any) bool { return !slices.Contains(list(whole), item) })
}

func TestWhichChangesToASchemaBreakAPromise(t *testing.T) {
	for _, row := range []struct {
		was, is                   string
		breaksInput, breaksOutput bool
	}{
		{`{"description":"a"}`, `{"description":"b"}`, false, false},
		{`{"additionalProperties":false}`, `{"properties":{"a":{"type":"string"}},"additionalProperties":false}`, false, false},
		{`{"properties":{"a":{}}}`, `{}`, true, true},
		{`{}`, `{"additionalProperties":false}`, true, false},
		{`{}`, `{"required":["a"]}`, true, false},
		{`{"required":["a","b"]}`, `{"required":["a"]}`, false, true},
		{`{"type":"string"}`, `{"type":["string","null"]}`, false, true},
		{`{"items":{"enum":["a","b"]}}`, `{"items":{"enum":["a"]}}`, true, false},
		{`{"properties":{"a":{"minimum":0}}}`, `{"properties":{"a":{"minimum":1}}}`, true, false},
		{`{"maxLength":1}`, `{}`, false, true},
		{`{"pattern":"a"}`, `{"pattern":"b"}`, true, true},
		{`{"default":1}`, `{"default":2}`, true, true},
	} {
		for d, want := range map[direction]bool{ofInput: row.breaksInput, ofOutput: row.breaksOutput} {
			if got := d.changes("", decode[any](t, row.was), decode[any](t, row.is)); len(got) > 0 != want {
				t.Errorf("from %s to %s in direction %d: want a break %t; got %q", row.was, row.is, d, want, got)
			}
		}
	}
}
