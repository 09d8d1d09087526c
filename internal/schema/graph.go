package schema

import (
	"maps"
	"slices"

	"github.com/santhosh-tekuri/jsonschema/v5"
)

// inPlace lists the subschemas that apply to the same value as s.
func inPlace(s *jsonschema.Schema) []*jsonschema.Schema {
	list := slices.Concat([]*jsonschema.Schema{s.Ref, s.Not, s.If, s.Then, s.Else}, s.AllOf, s.AnyOf, s.OneOf)
	list = slices.AppendSeq(list, maps.Values(s.DependentSchemas))
	for _, dependency := range s.Dependencies {
		list = append(list, asSchema(dependency))
	}
	return slices.DeleteFunc(list, isNil)
}

// subschemas lists all that s applies, to its value or to parts of it.
func subschemas(s *jsonschema.Schema) []*jsonschema.Schema {
	tuple, _ := s.Items.([]*jsonschema.Schema)
	list := slices.Concat(inPlace(s), tuple, []*jsonschema.Schema{
		asSchema(s.Items), asSchema(s.AdditionalItems), s.Contains, s.UnevaluatedItems,
		asSchema(s.AdditionalProperties), s.PropertyNames, s.UnevaluatedProperties,
	})
	list = slices.AppendSeq(list, maps.Values(s.Properties))
	list = slices.AppendSeq(list, maps.Values(s.PatternProperties))
	return slices.DeleteFunc(list, isNil)
}

func asSchema(value any) *jsonschema.Schema {
	s, _ := value.(*jsonschema.Schema)
	return s
}

func isNil(s *jsonschema.Schema) bool { return s == nil }

func reachable(root *jsonschema.Schema) []*jsonschema.Schema {
	all, seen := []*jsonschema.Schema{root}, map[*jsonschema.Schema]bool{root: true}
	for i := 0; i < len(all); i++ {
		for _, sub := range subschemas(all[i]) {
			if !seen[sub] {
				seen[sub] = true
				all = append(all, sub)
			}
		}
	}
	return all
}

// loosen makes sure that leaving a check out never refuses a good input. A
// subschema that accepts too much would do that under not, if, oneOf and the like.
func loosen(all []*jsonschema.Schema) {
	parents := map[*jsonschema.Schema][]*jsonschema.Schema{}
	var queue []*jsonschema.Schema
	for _, s := range all {
		for _, sub := range subschemas(s) {
			parents[sub] = append(parents[sub], s)
		}
		if s.Title == looseMark {
			queue = append(queue, s)
		}
	}
	isLoose := func(s *jsonschema.Schema) bool { return s != nil && s.Title == looseMark }
	for i := 0; i < len(queue); i++ {
		for _, parent := range parents[queue[i]] {
			if !isLoose(parent) {
				parent.Title = looseMark
				queue = append(queue, parent)
			}
		}
	}
	for _, s := range queue {
		s.UnevaluatedItems, s.UnevaluatedProperties = nil, nil
		if isLoose(s.Not) {
			s.Not = nil
		}
		if isLoose(s.If) {
			s.If, s.Then, s.Else = nil, nil, nil
		}
		if isLoose(s.Contains) {
			s.MaxContains = -1
		}
		if slices.ContainsFunc(s.OneOf, isLoose) {
			s.AllOf, s.OneOf = append(s.AllOf, &jsonschema.Schema{
				Location: s.Location, AnyOf: s.OneOf,
				MinProperties: -1, MaxProperties: -1, MinItems: -1, MaxItems: -1, MinLength: -1, MaxLength: -1,
			}), nil
		}
	}
}
