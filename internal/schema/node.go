package schema

import (
	"encoding/json"
	"fmt"
	"math/big"
	"slices"
	"strings"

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

var kindNames = map[kinds]string{
	kindNull: "null", kindBoolean: "boolean", kindNumber: "number", kindString: "string", kindArray: "array", kindObject: "object",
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
	for kind, name := range kindNames {
		if slices.Contains(names, name) || kind == kindNumber && slices.Contains(names, "integer") {
			mask |= kind
		}
	}
	return mask
}

// A node is a subschema laid out for the walk. nil is an absent one.
type node struct {
	acceptsAll bool
	kinds      kinds // that may pass
	opens      kinds // the containers that have keywords here
	tracks     kinds // the containers that have an unevaluated keyword here
	types      []string
	literals   *literals
	// unenforceable is the reason for stopping at any value. kinds is then empty.
	unenforceable string

	integer, comparesNumber bool
	bounds                  []bound
	multipleOf              *big.Rat

	length  span
	pattern *pattern

	members            span
	properties         map[string]property
	patterned          []patterned
	additional, names  *node
	unevaluatedMembers *node
	required           []string
	requiredBecause    string // ends the error, if another property requires them
	tags               int    // how many properties have literals

	items, contained span
	tuple            []*node
	rest, contains   *node
	unevaluatedItems *node
	unique           bool

	combines                   bool
	allOf                      []*node // with $ref
	anyOf, oneOf               []*node
	not                        *node
	condition, then, otherwise *node
}

func (n *node) branches(union rule) []*node {
	if union == ruleOneOf {
		return n.oneOf
	}
	return n.anyOf
}

// A span is the least and the most of a count, with -1 for no limit.
type span struct{ least, most int }

var anyCount = span{-1, -1}

func (s span) holds(count int) bool { return count >= s.least && (s.most < 0 || count <= s.most) }

type property struct {
	node          *node
	dependent     *node // applies to the whole object if this property is present
	required, tag bool
}

type patterned struct {
	pattern *pattern
	node    *node
}

// literals are the values of an enum or const.
type literals struct {
	strings   map[string]bool
	canonical map[string]bool // the other values
	wanted    string          // the error for any other
}

// A plan turns the library's subschemas into nodes, which keep nothing of them.
type plan struct {
	made     map[*jsonschema.Schema]*node // since references form cycles
	patterns map[string]*pattern          // by the stand-in that the library was given
}

func blankNode() *node {
	return &node{kinds: anyKind, length: anyCount, members: anyCount, items: anyCount}
}

func (p plan) node(s *jsonschema.Schema) *node {
	if s == nil || p.made[s] != nil {
		return p.made[s]
	}
	n := blankNode()
	p.made[s] = n
	if len(s.Types) > 0 {
		n.types, n.kinds = s.Types, typeMask(s.Types)
	}
	n.unenforceable = s.Title
	if s.Always != nil && !*s.Always || n.unenforceable != "" {
		n.kinds = 0
	}
	n.length = span{s.MinLength, s.MaxLength}
	if s.Pattern != nil {
		n.pattern = p.patterns[s.Pattern.String()]
	}
	p.combinations(n, s)
	p.object(n, s)
	p.array(n, s)
	n.planNumber(s)
	n.planLiterals(s.Constant, s.Enum)
	n.combines = len(n.allOf)+len(n.anyOf)+len(n.oneOf) > 0 || n.not != nil || n.condition != nil
	n.acceptsAll = n.kinds == anyKind && n.opens|n.tracks == 0 && !n.combines && !n.comparesNumber &&
		n.length == anyCount && n.pattern == nil
	return n
}

func (p plan) nodes(list []*jsonschema.Schema) (nodes []*node) {
	for _, s := range list {
		nodes = append(nodes, p.node(s))
	}
	return nodes
}

// either plans a keyword that the library holds as a schema or as a boolean.
func (p plan) either(keyword any) *node {
	switch keyword := keyword.(type) {
	case bool:
		return &node{acceptsAll: keyword}
	case *jsonschema.Schema:
		return p.node(keyword)
	}
	return nil
}

func (p plan) combinations(n *node, s *jsonschema.Schema) {
	n.allOf, n.anyOf, n.oneOf = p.nodes(s.AllOf), p.nodes(s.AnyOf), p.nodes(s.OneOf)
	if s.Ref != nil {
		n.allOf = append(n.allOf, p.node(s.Ref))
	}
	n.not = p.node(s.Not)
	n.condition, n.then, n.otherwise = p.node(s.If), p.node(s.Then), p.node(s.Else)
}

func (p plan) object(n *node, s *jsonschema.Schema) {
	for name, sub := range s.Properties {
		tag := len(sub.Constant)+len(sub.Enum) > 0
		n.setProperty(name, property{node: p.node(sub), tag: tag})
		if tag {
			n.tags++
		}
	}
	n.require(s.Required)
	for name, dependency := range s.Dependencies {
		needed, _ := dependency.([]string)
		n.depend(name, needed, p.either(dependency))
	}
	for name, needed := range s.DependentRequired {
		n.depend(name, needed, nil)
	}
	for name, sub := range s.DependentSchemas {
		n.depend(name, nil, p.node(sub))
	}
	for standIn, sub := range s.PatternProperties {
		n.patterned = append(n.patterned, patterned{p.patterns[standIn.String()], p.node(sub)})
	}
	slices.SortFunc(n.patterned, func(a, b patterned) int { return strings.Compare(a.pattern.source, b.pattern.source) })
	n.members = span{s.MinProperties, s.MaxProperties}
	n.additional, n.names = p.either(s.AdditionalProperties), p.node(s.PropertyNames)
	if n.patterned != nil || n.additional != nil || n.names != nil || n.members != anyCount {
		n.opens |= kindObject
	}
	if s.UnevaluatedProperties != nil {
		n.unevaluatedMembers = p.node(s.UnevaluatedProperties)
		n.tracks |= kindObject
	}
}

func (n *node) setProperty(name string, entry property) {
	if n.properties == nil {
		n.properties = map[string]property{}
	}
	n.properties[name] = entry
	n.opens |= kindObject
}

func (n *node) require(names []string) {
	n.required = names
	for _, name := range names {
		entry := n.properties[name]
		entry.required = true
		n.setProperty(name, entry)
	}
}

// depend makes an object that has the named property need others, and match sub.
func (n *node) depend(name string, needed []string, sub *node) {
	entry, dependent := n.properties[name], blankNode()
	dependent.require(needed)
	dependent.requiredBecause = fmt.Sprintf(", since '%.100s' is present", name)
	for _, other := range []*node{sub, entry.dependent} {
		if other != nil {
			dependent.allOf, dependent.combines = append(dependent.allOf, other), true
		}
	}
	entry.dependent = dependent
	n.setProperty(name, entry)
}

func (p plan) array(n *node, s *jsonschema.Schema) {
	if tuple, ok := s.Items.([]*jsonschema.Schema); ok {
		n.tuple, n.rest = p.nodes(tuple), p.either(s.AdditionalItems)
	} else {
		n.rest = p.either(s.Items)
	}
	n.items, n.unique = span{s.MinItems, s.MaxItems}, s.UniqueItems
	n.contains, n.contained = p.node(s.Contains), span{s.MinContains, s.MaxContains}
	if n.tuple != nil || n.rest != nil || n.contains != nil || n.unique || n.items != anyCount {
		n.opens |= kindArray
	}
	if s.UnevaluatedItems != nil {
		n.unevaluatedItems = p.node(s.UnevaluatedItems)
		n.tracks |= kindArray
	}
}

func (n *node) planNumber(s *jsonschema.Schema) {
	add := func(limit *big.Rat, sign float64, inclusive bool) {
		if limit != nil {
			nearest, exact := limit.Float64()
			n.bounds = append(n.bounds, bound{limit: limit, nearest: nearest, sign: sign, exact: exact, inclusive: inclusive})
		}
	}
	add(s.Minimum, 1, true)
	add(s.ExclusiveMinimum, 1, false)
	add(s.Maximum, -1, true)
	add(s.ExclusiveMaximum, -1, false)
	n.integer = slices.Contains(s.Types, "integer") && !slices.Contains(s.Types, "number")
	n.multipleOf = s.MultipleOf
	n.comparesNumber = n.integer || n.bounds != nil || n.multipleOf != nil
}

func (n *node) planLiterals(constant, enum []any) {
	values := enum
	if len(enum) == 0 {
		values = constant
	} else if len(constant) > 0 {
		also := blankNode()
		also.planLiterals(constant, nil)
		n.allOf = append(n.allOf, also)
	}
	if len(values) == 0 {
		return
	}
	n.literals, n.comparesNumber = &literals{strings: map[string]bool{}, canonical: map[string]bool{}}, true
	var present kinds
	var texts []string
	for _, value := range values {
		text, _ := json.Marshal(value) // decoded JSON always encodes
		present |= kindByFirstByte[text[0]]
		if word, isString := value.(string); isString {
			n.literals.strings[word] = true
			text = fmt.Appendf(nil, "%q", word) // without JSON's escapes for HTML
		} else {
			w := walker{input: text, budget: 1 << 62}
			canonical, _ := w.appendCanonical(nil, 0)
			n.literals.canonical[string(canonical)] = true
		}
		texts = append(texts, string(text))
	}
	n.kinds &= present
	n.literals.wanted = "value must be " + texts[0]
	if len(texts) > 1 {
		n.literals.wanted = strings.Clone(shorten("value must be one of "+strings.Join(texts, ", "), maxReason))
	}
}
