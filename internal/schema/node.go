package schema

import (
	"encoding/json"
	"math/big"
	"regexp"
	"slices"

	"github.com/santhosh-tekuri/jsonschema/v5"
)

// kinds is a set of JSON types.
type kinds uint8

const (
	kindNull kinds = 1 << iota
	kindBoolean
	kindNumber
	kindString
	kindArray
	kindObject
	anyKind = kindObject<<1 - 1
)

var kindNames = map[string]kinds{
	"null": kindNull, "boolean": kindBoolean, "number": kindNumber, "integer": kindNumber,
	"string": kindString, "array": kindArray, "object": kindObject,
}

var kindByFirstByte = func() (table [256]kinds) {
	for _, c := range "-0123456789" {
		table[c] = kindNumber
	}
	table['n'], table['t'], table['f'] = kindNull, kindBoolean, kindBoolean
	table['"'], table['['], table['{'] = kindString, kindArray, kindObject
	return table
}()

func typeMask(names []string) (mask kinds) {
	for _, name := range names {
		mask |= kindNames[name]
	}
	return mask
}

// A node is a subschema laid out for the walk. nil accepts everything.
type node struct {
	source     *jsonschema.Schema
	acceptsAll bool
	kinds      kinds // that may pass
	delegated  kinds // that only the library can judge
	literals   *literals

	integer        bool
	bounds         []bound
	comparesNumber bool

	properties map[string]property
	patterned  []patterned
	additional *node
	names      *node
	required   int // how many properties are
	tags       int // how many properties have literals

	tuple []*node
	rest  *node

	combines     bool
	allOf        []*node // with $ref
	anyOf, oneOf []*node
}

type property struct {
	node               *node
	declared, required bool
	tag                bool
}

type patterned struct {
	pattern *regexp.Regexp
	node    *node
}

// literals are the scalars of an enum or const.
type literals struct {
	strings  map[string]bool
	integers map[int64]bool
	words    []byte // first letters of null, true and false
}

// A bound is a minimum (sign 1) or a maximum (sign -1).
type bound struct {
	limit, sign      float64
	exact, inclusive bool
}

// A plan holds the nodes made so far, since references form cycles.
type plan map[*jsonschema.Schema]*node

func (p plan) node(s *jsonschema.Schema) *node {
	if s == nil || p[s] != nil {
		return p[s]
	}
	n := &node{source: s, kinds: anyKind}
	p[s] = n
	if len(s.Types) > 0 {
		n.kinds = typeMask(s.Types)
	}
	if s.Always != nil && !*s.Always {
		n.kinds = 0
	}
	if s.Not != nil || s.If != nil {
		n.delegated = anyKind
	}
	n.planLiterals()
	n.planNumber()
	p.object(n)
	p.array(n)
	n.allOf, n.anyOf, n.oneOf = p.nodes(s.AllOf), p.nodes(s.AnyOf), p.nodes(s.OneOf)
	if s.Ref != nil {
		n.allOf = append(n.allOf, p.node(s.Ref))
	}
	n.combines = len(n.allOf)+len(n.anyOf)+len(n.oneOf) > 0
	n.acceptsAll = n.kinds == anyKind && n.delegated == 0 && n.literals == nil && !n.comparesNumber &&
		len(subschemas(s)) == 0 && n.required == 0 && n.additional == nil && s.Pattern == nil &&
		max(s.MinLength, s.MaxLength, s.MinItems, s.MaxItems, s.MinProperties, s.MaxProperties) < 0
	return n
}

func (p plan) nodes(list []*jsonschema.Schema) (nodes []*node) {
	for _, s := range list {
		nodes = append(nodes, p.node(s))
	}
	return nodes
}

// leftover plans additionalProperties or additionalItems.
func (p plan) leftover(keyword any) *node {
	if keyword == false {
		return &node{source: &jsonschema.Schema{Always: new(false)}}
	}
	return p.node(asSchema(keyword))
}

func (p plan) object(n *node) {
	s := n.source
	if len(s.Dependencies)+len(s.DependentRequired)+len(s.DependentSchemas) > 0 || s.UnevaluatedProperties != nil {
		n.delegated |= kindObject
	}
	if len(s.Properties)+len(s.Required) > 0 {
		n.properties = map[string]property{}
	}
	for name, sub := range s.Properties {
		tag := len(sub.Constant)+len(sub.Enum) > 0
		n.properties[name] = property{node: p.node(sub), declared: true, tag: tag}
		if tag {
			n.tags++
		}
	}
	for _, name := range s.Required {
		entry := n.properties[name]
		entry.required = true
		n.properties[name] = entry
	}
	n.required = len(s.Required)
	for pattern, sub := range s.PatternProperties {
		n.patterned = append(n.patterned, patterned{pattern, p.node(sub)})
	}
	n.additional, n.names = p.leftover(s.AdditionalProperties), p.node(s.PropertyNames)
}

func (p plan) array(n *node) {
	s := n.source
	if s.Extensions != nil || s.Contains != nil || s.UnevaluatedItems != nil {
		n.delegated |= kindArray
	}
	if tuple, ok := s.Items.([]*jsonschema.Schema); ok {
		n.tuple, n.rest = p.nodes(tuple), p.leftover(s.AdditionalItems)
	} else {
		n.rest = p.node(asSchema(s.Items))
	}
}

func (n *node) planLiterals() {
	values := slices.Concat(n.source.Constant, n.source.Enum)
	if len(values) == 0 {
		return
	}
	if len(n.source.Constant) > 0 && len(n.source.Enum) > 0 {
		n.delegated = anyKind
	}
	n.literals = &literals{strings: map[string]bool{}, integers: map[int64]bool{}}
	var present kinds
	for _, value := range values {
		present |= kindOf(value)
		switch value := value.(type) {
		case string:
			n.literals.strings[value] = true
		case json.Number:
			if integer, ok := smallInteger([]byte(value)); ok {
				n.literals.integers[integer] = true
			} else {
				n.delegated |= kindNumber
			}
		case nil, bool:
			n.literals.words = append(n.literals.words, appendCanonical(nil, value)[0])
		default:
			n.delegated |= kindOf(value)
		}
	}
	n.kinds &= present
}

func (n *node) planNumber() {
	s := n.source
	n.integer = slices.Contains(s.Types, "integer") && !slices.Contains(s.Types, "number")
	n.comparesNumber = comparesNumbers(s) || n.literals != nil
	if s.MultipleOf != nil {
		n.delegated |= kindNumber
	}
	add := func(limit *big.Rat, sign float64, inclusive bool) {
		if limit != nil {
			nearest, exact := limit.Float64()
			n.bounds = append(n.bounds, bound{limit: nearest, sign: sign, exact: exact, inclusive: inclusive})
		}
	}
	add(s.Minimum, 1, true)
	add(s.ExclusiveMinimum, 1, false)
	add(s.Maximum, -1, true)
	add(s.ExclusiveMaximum, -1, false)
}
