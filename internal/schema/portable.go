package schema

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/alknet-go/alknet/internal/jsonscan"
)

// Bounds on a schema's shape, which keep the library's compiler quick.
const (
	maxSubschemas    = 8192
	maxNesting       = 128
	maxLocationBytes = 2 << 20
)

var errTooComplex = fmt.Errorf("it has over %d subschemas, nests over %d deep or has very long names: simplify it",
	maxSubschemas, maxNesting)

// A shape says what a keyword's value is. Keywords without one are dropped.
type shape int

const (
	annotation shape = iota + 1
	assertion
	schemaOrList
	schemaMap
)

var shapes = func() map[string]shape {
	all := map[string]shape{}
	for shape, keywords := range map[shape]string{
		annotation: "title description default examples deprecated readOnly writeOnly format contentEncoding contentMediaType",
		assertion: "type enum const minimum maximum exclusiveMinimum exclusiveMaximum multipleOf minLength maxLength pattern " +
			"minItems maxItems uniqueItems minContains maxContains minProperties maxProperties required dependentRequired",
		schemaOrList: "not if then else allOf anyOf oneOf items prefixItems additionalItems contains unevaluatedItems " +
			"additionalProperties propertyNames unevaluatedProperties",
		schemaMap: "properties patternProperties dependentSchemas dependencies",
	} {
		for keyword := range strings.FieldsSeq(keywords) {
			all[keyword] = shape
		}
	}
	return all
}()

// scriptTypes are the types that TypeBox writes for values that JSON lacks.
var scriptTypes = []string{"undefined", "void", "bigint", "symbol", "Date", "RegExp", "Uint8Array"}

// Portable rewrites a schema of any draft as draft 2020-12 with no identifiers,
// fit to be embedded in another document at the JSON pointer location. An empty
// schema gives an empty object.
func Portable(raw []byte, location string) (map[string]any, error) {
	if jsonscan.SkipSpace(raw, 0) == len(raw) {
		return map[string]any{}, nil
	}
	return (&rewriter{location: location}).document(raw)
}

// A rewriter copies the keywords that it knows, and moves the target of every
// reference to the root's $defs.
type rewriter struct {
	index
	location string
	// finish, if set, adapts each rewritten subschema. unchecked names what was left out of it.
	finish func(out map[string]any, pointer string, unchecked []string) error

	refHidesSiblings bool              // as before draft 2019-09
	names            map[string]string // a target's pointer to its name under $defs
	pending          []place
	count            int
}

func (r *rewriter) document(raw []byte) (map[string]any, error) {
	if !jsontext.Value(raw).IsValid() {
		return nil, errors.New("it is not valid JSON")
	}
	value, err := decode(raw)
	if err != nil {
		return nil, err
	}
	if !allTame(value) {
		return nil, errors.New("it holds " + wildNumber)
	}
	if value == nil {
		value = true
	}
	root, err := r.start(value)
	if err != nil {
		return nil, err
	}
	out, err := r.rewrite(root)
	if err != nil {
		return nil, err
	}
	document, isObject := out.(map[string]any)
	if !isObject {
		document = map[string]any{"allOf": []any{out}}
	}
	definitions := map[string]any{}
	for i := 0; i < len(r.pending); i++ {
		target := r.pending[i]
		if definitions[r.names[target.pointer]], err = r.rewrite(target); err != nil {
			return nil, err
		}
	}
	if len(definitions) > 0 {
		document["$defs"] = definitions
	}
	return document, nil
}

// start reads the draft and indexes the document.
func (r *rewriter) start(value any) (place, error) {
	r.index = index{named: map[string]place{}, dynamics: map[string]int{}, idKey: "$id"}
	r.names = map[string]string{}
	draft, _ := step(value, "$schema").(string)
	r.refHidesSiblings = strings.Contains(draft, "/draft-0")
	if strings.Contains(draft, "/draft-04/") {
		r.idKey = "id"
	}
	root := r.enter(place{value: value, base: &url.URL{Scheme: "schema", Host: "input", Path: "/"}})
	r.named[resourceKey(root.base)+"#"] = root
	return root, r.add(root)
}

func (r *rewriter) rewrite(p place) (any, error) {
	if r.count++; r.count > maxSubschemas {
		return nil, errTooComplex
	}
	if always, ok := p.value.(bool); ok {
		return always, nil
	}
	in, ok := p.value.(map[string]any)
	if !ok {
		return nil, fmt.Errorf("at %.100q: a schema must be an object or a boolean", p.pointer)
	}
	out := map[string]any{}
	_, hasRef := in["$ref"]
	for _, keyword := range sortedKeys(in) {
		shape := shapes[keyword]
		if shape == 0 || hasRef && r.refHidesSiblings && shape != annotation || shape == annotation && looksLikeSchema(in[keyword]) {
			continue
		}
		var err error
		if out[keyword], err = r.mapSubschemas(p, keyword, shape, r.rewrite); err != nil {
			return nil, err
		}
	}
	unchecked, err := r.rewriteRefs(p, in, out)
	if err != nil {
		return nil, err
	}
	if name, ok := out["type"].(string); ok && slices.Contains(scriptTypes, name) {
		delete(out, "type")
		unchecked = append(unchecked, "the type "+name)
	}
	modernize(in, out)
	if r.location != "" {
		disguiseKeywordNames(out)
	}
	if r.finish != nil {
		err = r.finish(out, p.pointer, unchecked)
	}
	return out, err
}

// looksLikeSchema finds a key such as $ref or $id in an example. Many tools take
// it for a real one, and then reject the whole document that it is embedded in.
func looksLikeSchema(value any) bool {
	switch value := value.(type) {
	case []any:
		return slices.ContainsFunc(value, looksLikeSchema)
	case map[string]any:
		for key, member := range value {
			if strings.HasPrefix(key, "$") || looksLikeSchema(member) {
				return true
			}
		}
	}
	return false
}

// disguiseKeywordNames says the same of a property called $ref or $id with a
// pattern, for the sake of those tools.
func disguiseKeywordNames(out map[string]any) {
	properties, _ := out["properties"].(map[string]any)
	for _, name := range []string{"$ref", "$id", "$anchor", "$dynamicRef", "$dynamicAnchor"} {
		property, present := properties[name]
		if !present {
			continue
		}
		patterns, _ := out["patternProperties"].(map[string]any)
		if patterns == nil {
			patterns = map[string]any{}
		}
		pattern := "^" + regexp.QuoteMeta(name) + "$"
		if other, taken := patterns[pattern]; taken {
			property = map[string]any{"allOf": []any{property, other}}
		}
		patterns[pattern], out["patternProperties"] = property, patterns
		delete(properties, name)
	}
}

var notInName = regexp.MustCompile(`[^A-Za-z0-9_-]+`)

func (r *rewriter) rewriteRefs(p place, in, out map[string]any) (unchecked []string, err error) {
	for _, keyword := range []string{"$ref", "$dynamicRef", "$recursiveRef"} {
		value, present := in[keyword]
		if !present {
			continue
		}
		ref, ok := value.(string)
		if !ok {
			return nil, fmt.Errorf("at %.100q: %s must be a string", p.pointer, keyword)
		}
		target, err := r.resolve(p, ref)
		if err != nil {
			return nil, err
		}
		// A dynamic reference with only one possible target is an ordinary one.
		_, anchor, _ := strings.Cut(ref, "#")
		if keyword != "$ref" && (r.dynamics[anchor] > 1 || out["$ref"] != nil) {
			unchecked = append(unchecked, keyword)
			continue
		}
		name, known := r.names[target.pointer]
		if !known {
			last := target.pointer[strings.LastIndexByte(target.pointer, '/')+1:]
			name = fmt.Sprintf("%.40s.%s", notInName.ReplaceAllString(last, ""), strconv.Itoa(len(r.pending)))
			r.names[target.pointer] = name
			r.pending = append(r.pending, target)
		}
		out["$ref"] = "#" + r.location + "/$defs/" + name
	}
	return unchecked, nil
}

// modernize respells what older drafts and OpenAPI 3.0 wrote differently.
func modernize(in, out map[string]any) {
	if _, isTuple := out["items"].([]any); isTuple {
		rename(out, "items", "prefixItems")
		rename(out, "additionalItems", "items")
	}
	delete(out, "additionalItems")
	if prefix, ok := out["prefixItems"].([]any); ok && len(prefix) == 0 {
		delete(out, "prefixItems")
	}
	for exclusive, inclusive := range map[string]string{"exclusiveMinimum": "minimum", "exclusiveMaximum": "maximum"} {
		if flag, ok := out[exclusive].(bool); ok {
			delete(out, exclusive)
			if flag {
				rename(out, inclusive, exclusive)
			}
		}
	}
	if name, ok := out["type"].(string); ok && name != "null" && in["nullable"] == true {
		out["type"] = []any{name, "null"}
	}
}

func rename(object map[string]any, from, to string) {
	if value, ok := object[from]; ok {
		object[to] = value
		delete(object, from)
	}
}

func sortedKeys(object map[string]any) []string { return slices.Sorted(maps.Keys(object)) }
