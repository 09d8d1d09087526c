package schema

import (
	"encoding/json"
	"net/url"
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v5"
)

// addMetaschema indexes the standard metaschema that target names, if it names
// one that the document does not define itself.
func (x *index) addMetaschema(target *url.URL) error {
	resource := resourceKey(target)
	if _, known := x.named[resource+"#"]; known || target.Host != "json-schema.org" {
		return nil
	}
	document := metaschema(resource)
	if document == nil {
		return nil
	}
	base := *target
	base.Fragment = ""
	root := place{value: document, pointer: resource, base: &base}
	x.named[resource+"#"] = root
	return x.add(root)
}

// metaschema writes out one of the metaschemas that the library carries, or
// returns nil. The library gives them only in compiled form.
func metaschema(resource string) map[string]any {
	root, err := offlineCompiler().Compile(resource)
	if err != nil {
		return nil
	}
	w := &metaWriter{home: strings.TrimSuffix(root.Location, "#"), definitions: map[string]any{}}
	document := w.write(root).(map[string]any)
	document["$defs"], document["definitions"] = w.definitions, w.definitions
	return document
}

// A metaWriter knows just the keywords that metaschemas use.
type metaWriter struct {
	home        string // the URL of the metaschema being written
	definitions map[string]any
}

func (w *metaWriter) write(s *jsonschema.Schema) any {
	if s.Always != nil {
		return *s.Always
	}
	out := map[string]any{}
	set := func(present bool, keyword string, value func() any) {
		if present {
			out[keyword] = value()
		}
	}
	items, _ := s.Items.(*jsonschema.Schema)
	additional, _ := s.AdditionalProperties.(*jsonschema.Schema)
	for keyword, sub := range map[string]*jsonschema.Schema{"additionalProperties": additional, "propertyNames": s.PropertyNames} {
		set(sub != nil, keyword, func() any { return w.write(sub) })
	}
	for _, sub := range []*jsonschema.Schema{items, s.Items2020} {
		set(sub != nil, "items", func() any { return w.write(sub) })
	}
	set(s.Types != nil, "type", func() any { return asList(s.Types) })
	set(s.Enum != nil, "enum", func() any { return s.Enum })
	set(s.Pattern != nil, "pattern", func() any { return s.Pattern.String() })
	set(s.Minimum != nil, "minimum", func() any { return json.Number(decimal(s.Minimum)) })
	set(s.ExclusiveMinimum != nil, "exclusiveMinimum", func() any { return json.Number(decimal(s.ExclusiveMinimum)) })
	set(s.MinItems >= 0, "minItems", func() any { return s.MinItems })
	set(s.UniqueItems, "uniqueItems", func() any { return true })
	set(s.Properties != nil, "properties", func() any { return mapValues(s.Properties, w.write) })
	set(s.Dependencies != nil, "dependencies", func() any {
		return mapValues(s.Dependencies, func(names any) any { return asList(names.([]string)) })
	})
	set(s.AnyOf != nil, "anyOf", func() any { return w.writeAll(s.AnyOf) })
	set(s.DynamicAnchor != "", "$dynamicAnchor", func() any { return s.DynamicAnchor })
	set(s.DynamicRef != nil, "$dynamicRef", func() any { return "#" + s.DynamicRef.DynamicAnchor })
	set(s.RecursiveAnchor, "$recursiveAnchor", func() any { return true })
	set(s.RecursiveRef != nil, "$recursiveRef", func() any { return "#" })
	// Inside allOf, a $ref hides no siblings, whichever draft the referring schema has.
	all := w.writeAll(s.AllOf)
	if s.Ref != nil {
		all = append(all, map[string]any{"$ref": w.refer(s.Ref)})
	}
	set(all != nil, "allOf", func() any { return all })
	return out
}

func (w *metaWriter) writeAll(list []*jsonschema.Schema) (out []any) {
	for _, s := range list {
		out = append(out, w.write(s))
	}
	return out
}

// refer returns a reference to target, and writes target too if it is a definition here.
func (w *metaWriter) refer(target *jsonschema.Schema) string {
	resource, pointer, _ := strings.Cut(target.Location, "#")
	if resource != w.home {
		return target.Location
	}
	name, isDefinition := strings.CutPrefix(strings.Replace(pointer, "/definitions/", "/$defs/", 1), "/$defs/")
	if isDefinition && w.definitions[name] == nil {
		w.definitions[name] = w.write(target)
	}
	return "#" + pointer
}

func asList(names []string) (list []any) {
	for _, name := range names {
		list = append(list, name)
	}
	return list
}

func mapValues[V any](members map[string]V, f func(V) any) map[string]any {
	out := make(map[string]any, len(members))
	for name, member := range members {
		out[name] = f(member)
	}
	return out
}
