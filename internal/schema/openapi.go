package schema

import (
	"bytes"
	"encoding/json"
	"fmt"
	"iter"
	"strings"
)

// ComponentsAt is the JSON pointer under which an OpenAPI document keeps its schemas.
const ComponentsAt = "/components/schemas/"

// Components yields raw as the OpenAPI 3.1 component called name, and then the
// targets of its references, since generators of clients cannot follow $defs. Their
// names begin with name and end in a digit. Much is respelt for those generators,
// but the same values are accepted. A broken schema gives one that accepts everything.
func Components(raw []byte, name string) iter.Seq2[string, any] {
	// An explicit "anything else is allowed" would count as evaluated.
	mayOpen := !bytes.Contains(raw, []byte("unevaluated"))
	r := &rewriter{definitionsAt: ComponentsAt + name + "."}
	r.finish = func(out map[string]any, _ string, _ error) error {
		splitLiterals(out)
		spellOutBooleans(out)
		simplifyAnnotations(out)
		if mayOpen {
			spellOutContents(out)
		}
		return nil
	}
	root := map[string]any{}
	if _, err := Compile(raw); err == nil {
		if document, err := r.document(raw); err == nil {
			root = document
		}
	}
	definitions, _ := root["$defs"].(map[string]any)
	delete(root, "$defs")
	spellOutBooleans(root) // a boolean document is wrapped after the rewriting
	loops := loopHider{definitions: definitions, prefix: "#" + r.definitionsAt, open: map[string]bool{}}
	for _, key := range sortedKeys(definitions) {
		loops.enter(key)
		nameBranches(definitions, key, loops.prefix)
	}
	return func(yield func(string, any) bool) {
		if !yield(name, root) {
			return
		}
		for _, key := range sortedKeys(definitions) {
			if !yield(name+"."+key, asObject(definitions[key])) {
				return
			}
		}
	}
}

// nameBranches makes a definition of each object in a union. Python's generator
// lets only a named object refer back to the union that it is in.
func nameBranches(definitions map[string]any, key, prefix string) {
	union, _ := definitions[key].(map[string]any)
	for _, keyword := range []string{"anyOf", "oneOf"} {
		branches, _ := union[keyword].([]any)
		for i, branch := range branches {
			if step(branch, "properties") != nil {
				name := fmt.Sprintf("%s-%s%d", key, keyword, i)
				definitions[name], branches[i] = branch, map[string]any{"$ref": prefix + name}
			}
		}
	}
}

// A loopHider finds the types that contain themselves without a named property between,
// such as "any JSON". Neither TypeScript nor Python's generator can declare those.
type loopHider struct {
	definitions map[string]any
	prefix      string          // of each reference
	open        map[string]bool // true while a definition is being visited, and false after
}

func (h loopHider) enter(key string) {
	if _, seen := h.open[key]; !seen {
		h.open[key] = true
		h.visit(h.definitions[key])
		h.open[key] = false
	}
}

// visit moves a reference that closes a loop under "then", where only validators look.
func (h loopHider) visit(value any) {
	list, _ := value.([]any)
	for _, sub := range list {
		h.visit(sub)
	}
	out, isObject := value.(map[string]any)
	if !isObject {
		return
	}
	for _, keyword := range []string{"allOf", "anyOf", "oneOf", "items", "prefixItems"} {
		h.visit(out[keyword])
	}
	if out["properties"] == nil {
		h.visit(out["additionalProperties"])
	}
	ref, hasRef := out["$ref"].(string)
	key := strings.TrimPrefix(ref, h.prefix)
	switch {
	case hasRef && !h.open[key]:
		h.enter(key)
	case hasRef && out["if"] == nil:
		delete(out, "$ref")
		delete(out, "else")
		out["if"], out["then"] = true, map[string]any{"$ref": ref}
	}
}

// splitLiterals respells the enums and constants that Python's generator cannot
// make a class of: all but those of strings alone or integers alone.
func splitLiterals(out map[string]any) {
	if constant, present := out["const"]; present && isContainer(constant) {
		delete(out, "const")
		require(out, "anyOf", []any{literalSchema(constant)})
	}
	values, isEnum := out["enum"].([]any)
	var branches []any
	texts, integers := 0, 0
	for _, value := range values {
		branches = append(branches, literalSchema(value))
		if _, isText := value.(string); isText || value == nil {
			texts++
		}
		if number, isNumber := value.(json.Number); isNumber && !strings.ContainsAny(string(number), ".eE") || value == nil {
			integers++
		}
	}
	switch {
	case isEnum && len(values) == 0:
		delete(out, "enum")
		out["not"] = true
	case max(texts, integers) < len(values):
		delete(out, "enum")
		require(out, "anyOf", branches)
	}
}

func literalSchema(value any) any {
	if isContainer(value) {
		return map[string]any{"if": true, "then": map[string]any{"const": value}} // where only validators look
	}
	return map[string]any{"const": value}
}

func isContainer(value any) bool {
	switch value.(type) {
	case []any, map[string]any:
		return true
	}
	return false
}

// spellOutBooleans respells boolean schemas, over which Python's generator refuses a whole document.
func spellOutBooleans(out map[string]any) {
	if prefix, isTuple := out["prefixItems"].([]any); isTuple && out["items"] == false && out["maxItems"] == nil {
		out["maxItems"] = len(prefix)
		delete(out, "items")
	}
	for _, keyword := range []string{"items", "not"} {
		if sub, present := out[keyword]; present {
			out[keyword] = asObject(sub)
		}
	}
	for _, keyword := range []string{"prefixItems", "allOf", "anyOf", "oneOf"} {
		list, _ := out[keyword].([]any)
		for i, sub := range list {
			list[i] = asObject(sub)
		}
	}
	properties, _ := out["properties"].(map[string]any)
	for name, sub := range properties {
		properties[name] = asObject(sub)
	}
}

func asObject(schema any) any {
	switch schema {
	case true:
		return map[string]any{}
	case false:
		return map[string]any{"not": map[string]any{}}
	}
	return schema
}

// simplifyAnnotations removes those that generators act on wrongly. A title becomes a
// class's name, which two operations may not share. A default makes its property required
// in TypeScript, and is dropped with its endpoint in Python if it is an object.
func simplifyAnnotations(out map[string]any) {
	description, _ := out["description"].(string)
	if value, present := out["default"]; present {
		text, _ := Marshal(value) // decoded JSON always encodes
		description = strings.TrimSpace(description + "\n\nDefault: " + string(text))
	}
	delete(out, "title")
	delete(out, "default")
	delete(out, "description")
	if description != "" {
		out["description"] = description
	}
	if _, isText := out["format"].(string); !isText {
		delete(out, "format")
	}
	for _, keyword := range []string{"deprecated", "readOnly", "writeOnly"} {
		if out[keyword] != true {
			delete(out, keyword)
		}
	}
}

// spellOutContents says that a container without rules may hold anything. Otherwise
// generators take such an object for an empty one, and drop such an array's endpoint.
func spellOutContents(out map[string]any) {
	types, isList := out["type"].([]any)
	if !isList {
		types = []any{out["type"]}
	}
	hasAny := func(keywords string) (found bool) {
		for keyword := range strings.FieldsSeq(keywords) {
			found = found || out[keyword] != nil
		}
		return found
	}
	for _, name := range types {
		switch {
		case name == "array" && !hasAny("items prefixItems"):
			out["items"] = map[string]any{}
		case name == "object" && !hasAny("properties additionalProperties allOf anyOf oneOf $ref"):
			out["additionalProperties"] = true
		}
	}
}
