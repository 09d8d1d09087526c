package input

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strings"
)

// Schema is as much of a JSON Schema as typing and describing an input needs.
// It never validates: the head does. The zero Schema knows nothing.
type Schema struct {
	root any
	// parts are the schema and all that it refers to or combines, flattened.
	parts []map[string]any
}

// ParseSchema reads a schema. What it cannot understand counts as absent.
func ParseSchema(text []byte) Schema {
	var root any
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if decoder.Decode(&root) != nil {
		return Schema{}
	}
	return Schema{root: root}.flatten(root)
}

// flatten follows each reference once, so a schema that refers to itself ends.
func (s Schema) flatten(queue ...any) Schema {
	flat := Schema{root: s.root}
	followed := map[string]bool{}
	for ; len(queue) > 0; queue = queue[1:] {
		part, ok := queue[0].(map[string]any)
		if !ok {
			continue
		}
		flat.parts = append(flat.parts, part)
		if ref, ok := part["$ref"].(string); ok && !followed[ref] {
			followed[ref] = true
			queue = append(queue, s.resolve(ref))
		}
		for _, keyword := range []string{"allOf", "anyOf", "oneOf"} {
			queue = append(queue, list(part[keyword])...)
		}
	}
	return flat
}

func (s Schema) resolve(ref string) any {
	steps := strings.Split(ref, "/")
	if steps[0] != "#" {
		return nil
	}
	target := s.root
	for _, step := range steps[1:] {
		target = object(target)[strings.NewReplacer("~1", "/", "~0", "~").Replace(step)]
	}
	return target
}

func list(value any) []any {
	items, _ := value.([]any)
	return items
}

func object(value any) map[string]any {
	members, _ := value.(map[string]any)
	return members
}

// property returns a member's schema, and whether the member is declared by name.
func (s Schema) property(name string) (member Schema, declared bool) {
	var named, others []any
	for _, part := range s.parts {
		if found, ok := object(part["properties"])[name]; ok {
			named = append(named, found)
		}
		others = append(others, part["additionalProperties"])
		// TypeBox writes a record this way.
		others = slices.AppendSeq(others, maps.Values(object(part["patternProperties"])))
	}
	if len(named) > 0 {
		return s.flatten(named...), true
	}
	return s.flatten(others...), false
}

func (s Schema) items() Schema {
	var items []any
	for _, part := range s.parts {
		items = append(items, part["items"])
	}
	return s.flatten(items...)
}

func (s Schema) choices() []any {
	var choices []any
	for _, part := range s.parts {
		choices = append(choices, list(part["enum"])...)
		if constant, ok := part["const"]; ok {
			choices = append(choices, constant)
		}
	}
	return choices
}

// types returns the JSON types that the schema names or implies, sorted.
func (s Schema) types() []string {
	var types []string
	for _, part := range s.parts {
		for _, name := range append([]any{part["type"]}, list(part["type"])...) {
			if name, ok := name.(string); ok {
				types = append(types, name)
			}
		}
	}
	if len(types) == 0 {
		for _, choice := range s.choices() {
			encoded, _ := json.Marshal(choice) // it was decoded from JSON
			types = append(types, typeOf(string(encoded)))
		}
	}
	slices.Sort(types)
	return slices.Compact(types)
}

// typeOf returns the JSON type of text, or "" if text is not JSON.
func typeOf(text string) string {
	if !json.Valid([]byte(text)) {
		return ""
	}
	switch strings.TrimSpace(text)[0] {
	case '{':
		return "object"
	case '[':
		return "array"
	case '"':
		return "string"
	case 't', 'f':
		return "boolean"
	case 'n':
		return "null"
	}
	return "number"
}

// Field describes a top-level member of an input.
type Field struct {
	Name, Type, Description string
	Required                bool
	// Values are all that the field takes, where the schema lists them.
	Values []string
}

// Fields returns the declared members: the required ones first, then by name.
func (s Schema) Fields() []Field {
	var names []string
	for _, part := range s.parts {
		names = slices.AppendSeq(names, maps.Keys(object(part["properties"])))
	}
	slices.Sort(names)
	var required, optional []Field
	for _, name := range slices.Compact(names) {
		if field := s.field(name); field.Required {
			required = append(required, field)
		} else {
			optional = append(optional, field)
		}
	}
	return append(required, optional...)
}

func (s Schema) field(name string) Field {
	member, _ := s.property(name)
	types := slices.DeleteFunc(member.types(), func(name string) bool { return name == "null" })
	field := Field{Name: name, Type: strings.Join(types, " or ")}
	for _, part := range s.parts {
		field.Required = field.Required || slices.Contains(list(part["required"]), any(name))
	}
	for _, part := range slices.Backward(member.parts) {
		if description, ok := part["description"].(string); ok {
			field.Description = description
		}
	}
	if field.Type == "boolean" {
		field.Values = []string{"true", "false"}
	}
	for _, choice := range member.choices() {
		if text, ok := choice.(string); ok {
			field.Values = append(field.Values, text)
		}
	}
	return field
}
