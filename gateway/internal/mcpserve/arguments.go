package mcpserve

import (
	"bytes"
	"encoding/json"
	"slices"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/schema"
	"github.com/alknet-go/alknet/registry"
)

// Bounds on the search for nulls, past which the input is left as it came.
const (
	maxNullSteps = 100_000
	maxNullDepth = 16
)

// inputFor turns a tool's arguments into its operation's input.
func inputFor(spec registry.OperationSpec, arguments json.RawMessage) (json.RawMessage, error) {
	input := arguments
	if len(input) == 0 || string(input) == "null" {
		input = json.RawMessage("{}")
	}
	root, _ := schema.Portable(spec.InputSchema, "")
	if takesObject(root) {
		input = withRealNames(root, input)
	} else {
		input = jsonscan.Member(input, wrapper)
	}
	if input == nil {
		return nil, callproto.Errorf(callproto.CodeInvalidInput, "the argument %q is missing", wrapper)
	}
	definitions, _ := root["$defs"].(object)
	finder := nullFinder{definitions: definitions}
	cleaned, changed := finder.clean([]any{root}, input, 0)
	if !changed {
		return input, nil
	}
	// Input that is valid as it came means what it says.
	if compiled, err := schema.Compile(spec.InputSchema); err != nil || compiled.ValidateQuickly(input) == nil {
		return input, nil
	}
	return cleaned, nil
}

// withRealNames undoes [aliases]. The real names are taken too.
func withRealNames(root object, input json.RawMessage) json.RawMessage {
	properties, _ := root["properties"].(object)
	names := aliases(properties)
	var members map[string]json.RawMessage
	if len(names) == 0 || json.Unmarshal(input, &members) != nil {
		return input
	}
	for alias, name := range names {
		if members[alias] != nil && members[name] == nil {
			members[name] = members[alias]
			delete(members, alias)
		}
	}
	renamed, _ := schema.Marshal(members) // what was decoded encodes again
	return renamed
}

// A nullFinder drops the nulls that models send for arguments which they mean to leave out.
type nullFinder struct {
	definitions object
	steps       int
}

// clean returns value without the null members that none of the schemas allows.
func (f *nullFinder) clean(schemas []any, value json.RawMessage, depth int) (cleaned json.RawMessage, changed bool) {
	if len(schemas) == 0 || depth > maxNullDepth || f.steps > maxNullSteps || !bytes.Contains(value, []byte("null")) {
		return value, false
	}
	branches := f.branches(schemas, 0)
	var members map[string]json.RawMessage
	var elements []json.RawMessage
	var rebuilt any
	switch {
	case json.Unmarshal(value, &members) == nil:
		rebuilt = members
		for name, member := range members {
			described := within(branches, func(branch object) any {
				properties, _ := branch["properties"].(object)
				return properties[name]
			})
			if string(member) == "null" && len(described) > 0 && !f.anyAllowsNull(described, 0) {
				delete(members, name)
				changed = true
			} else if inner, innerChanged := f.clean(described, member, depth+1); innerChanged {
				members[name], changed = inner, true
			}
		}
	case json.Unmarshal(value, &elements) == nil:
		rebuilt = elements
		described := within(branches, func(branch object) any { return branch["items"] })
		for i, element := range elements {
			if inner, innerChanged := f.clean(described, element, depth+1); innerChanged {
				elements[i], changed = inner, true
			}
		}
	}
	if !changed {
		return value, false
	}
	cleaned, _ = schema.Marshal(rebuilt) // what was decoded encodes again
	return cleaned, true
}

func within(branches []object, pick func(object) any) (found []any) {
	for _, branch := range branches {
		if sub := pick(branch); sub != nil {
			found = append(found, sub)
		}
	}
	return found
}

// branches returns the schemas with all that they refer to or combine.
func (f *nullFinder) branches(schemas []any, depth int) (all []object) {
	for _, value := range schemas {
		f.steps++
		sub, isObject := value.(object)
		if isObject && depth <= maxNullDepth && f.steps <= maxNullSteps {
			all = append(all, sub)
			all = append(all, f.branches(slices.Concat(f.parts(sub), alternatives(sub)), depth+1)...)
		}
	}
	return all
}

// parts returns the schemas that apply together with sub.
func (f *nullFinder) parts(sub object) []any {
	parts, _ := sub["allOf"].([]any)
	if reference, ok := sub["$ref"].(string); ok {
		return append(slices.Clip(parts), f.definitions[definitionName(reference)])
	}
	return parts
}

func alternatives(sub object) []any {
	anyOf, _ := sub["anyOf"].([]any)
	oneOf, _ := sub["oneOf"].([]any)
	return slices.Concat(anyOf, oneOf)
}

func (f *nullFinder) anyAllowsNull(schemas []any, depth int) bool {
	return slices.ContainsFunc(schemas, func(sub any) bool { return f.allowsNull(sub, depth) })
}

// allowsNull answers true when in doubt.
func (f *nullFinder) allowsNull(value any, depth int) bool {
	f.steps++
	sub, isObject := value.(object)
	if !isObject || depth > maxNullDepth || f.steps > maxNullSteps {
		return value != false
	}
	for keyword, null := range map[string]any{"type": "null", "enum": nil} {
		list, isList := sub[keyword].([]any)
		if isList && !slices.Contains(list, null) || !isList && sub[keyword] != nil && sub[keyword] != null {
			return false
		}
	}
	if sub["const"] != nil || slices.ContainsFunc(f.parts(sub), func(part any) bool { return !f.allowsNull(part, depth+1) }) {
		return false
	}
	choices := alternatives(sub)
	return len(choices) == 0 || f.anyAllowsNull(choices, depth+1)
}
