package mcpserve

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// The APIs of models take less than JSON Schema allows, and are reported to refuse
// all the tools over one. This file says the same in the forms that they take.

var (
	plainProperty = regexp.MustCompile(`^[A-Za-z0-9_.-]{1,64}$`)
	notInProperty = regexp.MustCompile(`[^A-Za-z0-9_.-]`)
)

// eachSubschema visits a portable schema and all those within it, innermost first.
func eachSubschema(value any, visit func(object)) {
	switch value := value.(type) {
	case []any:
		for _, element := range value {
			eachSubschema(element, visit)
		}
	case object:
		for keyword, member := range value {
			switch keyword {
			case "properties", "patternProperties", "dependentSchemas", "dependencies", "$defs":
				named, _ := member.(object)
				eachSubschema(slices.Collect(maps.Values(named)), visit)
			case "not", "if", "then", "else", "allOf", "anyOf", "oneOf", "items", "prefixItems", "contains",
				"unevaluatedItems", "additionalProperties", "propertyNames", "unevaluatedProperties":
				eachSubschema(member, visit)
			}
		}
		visit(value)
	}
}

// respell changes a tool's input schema in place.
func respell(root object) object {
	properties, _ := root["properties"].(object)
	required, _ := root["required"].([]any)
	for alias, name := range aliases(properties) {
		properties[alias] = properties[name]
		delete(properties, name)
		if i := slices.Index(required, any(name)); i >= 0 {
			required[i] = alias
		}
	}
	eachSubschema(root, func(sub object) {
		hideOddProperties(sub)
		splitTypes(sub)
		giveItems(sub)
	})
	return root
}

// aliases maps a plain name to each argument that lacks one.
func aliases(properties object) map[string]string {
	names := map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(properties)) {
		if plainProperty.MatchString(name) {
			continue
		}
		stem := fmt.Sprintf("%.56s", notInProperty.ReplaceAllString(name, "_"))
		alias := stem
		for i := 2; alias == "" || properties[alias] != nil || names[alias] != ""; i++ {
			alias = fmt.Sprint(stem, "_", i)
		}
		names[alias] = name
	}
	return names
}

// hideOddProperties describes by a pattern each nested property whose name is not plain.
func hideOddProperties(sub object) {
	properties, _ := sub["properties"].(object)
	for name, property := range properties {
		if plainProperty.MatchString(name) {
			continue
		}
		patterns, _ := sub["patternProperties"].(object)
		if patterns == nil {
			patterns = object{}
		}
		patterns["^"+regexp.QuoteMeta(name)+"$"] = property
		sub["patternProperties"] = patterns
		delete(properties, name)
	}
}

func splitTypes(sub object) {
	types, isList := sub["type"].([]any)
	if !isList {
		return
	}
	delete(sub, "type")
	var branches []any
	for _, name := range types {
		branch := object{"type": name}
		for keyword, value := range sub {
			if name == "array" && (keyword == "items" || keyword == "prefixItems") {
				branch[keyword] = value
				delete(sub, keyword)
			}
		}
		giveItems(branch)
		branches = append(branches, branch)
	}
	if sub["anyOf"] == nil {
		sub["anyOf"] = branches
		return
	}
	others, _ := sub["allOf"].([]any)
	sub["allOf"] = append(others, object{"anyOf": branches})
}

func giveItems(sub object) {
	if sub["type"] == "array" && (sub["items"] == nil || sub["items"] == true) {
		sub["items"] = object{}
	}
}

// dropFormats removes what clients enforce, but the head and workers take as a mere note.
func dropFormats(root object) {
	eachSubschema(root, func(sub object) { delete(sub, "format") })
}

// definitionName returns the name under $defs that a portable reference leads to.
func definitionName(reference string) string { return strings.TrimPrefix(reference, "#/$defs/") }
