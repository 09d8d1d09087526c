package schema

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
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

// Portable rewrites a schema of any draft as draft 2020-12 with no identifiers,
// fit to be embedded in another document at the JSON pointer location. An empty
// schema gives an empty object.
func Portable(raw []byte, location string) (map[string]any, error) {
	if jsonscan.SkipSpace(raw, 0) == len(raw) {
		return map[string]any{}, nil
	}
	return (&rewriter{definitionsAt: location + "/$defs/"}).document(raw)
}

// ownDefinitions is where the targets are in a schema that stands alone.
const ownDefinitions = "/$defs/"

// A rewriter copies the keywords that it knows, and moves the target of every
// reference to the root's $defs.
type rewriter struct {
	index
	// definitionsAt is the JSON pointer that a target's name is appended to.
	definitionsAt string
	// finish, if set, adapts each rewritten subschema. unenforceable says what was left out of it.
	finish func(out map[string]any, pointer string, unenforceable error) error
	// cautious, if set, is why a first attempt failed. References that the first
	// release did not follow, or followed elsewhere, are then unenforceable.
	cautious error

	refHidesSiblings bool              // as before draft 2019-09
	names            map[string]string // a target's key to its name under $defs
	pending          []place
	count            int
	missedByOldHeads bool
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
		definitions[r.names[target.key()]], err = r.rewrite(target)
		if err != nil {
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
	r.index = index{named: map[string]place{}, dynamic: map[string][]string{}, declarations: map[string]int{}, idKey: "$id"}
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
	r.count++
	if r.count > maxSubschemas || r.spent > maxLocationBytes {
		return nil, errTooComplex
	}
	if always, ok := p.value.(bool); ok {
		return always, nil
	}
	in, ok := p.value.(map[string]any)
	if !ok {
		return nil, fmt.Errorf("at %.100q: a schema must be an object or a boolean", p.pointer)
	}
	p = r.widenScope(p)
	out := map[string]any{}
	_, hasRef := in["$ref"]
	for _, keyword := range sortedKeys(in) {
		shape := shapes[keyword]
		if shape == 0 || hasRef && r.refHidesSiblings && shape != annotation || shape == annotation && looksLikeSchema(in[keyword]) {
			continue
		}
		value, err := r.mapSubschemas(p, keyword, shape, r.rewrite)
		if err != nil {
			return nil, err
		}
		out[keyword] = value
	}
	unenforceable, err := r.rewriteRefs(p, in, out)
	if err != nil {
		return nil, err
	}
	if isScriptType(out["type"]) {
		r.missedByOldHeads = true
		unenforceable = cmp.Or(unenforceable, respellScriptType(in, out, p.pointer == ""))
	}
	if out["pattern"] != nil || out["patternProperties"] != nil {
		r.missedByOldHeads = true
	}
	modernize(in, out)
	if r.definitionsAt != ownDefinitions {
		disguiseKeywordNames(out)
	}
	if r.finish != nil {
		err = r.finish(out, p.pointer, unenforceable)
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

// rewriteRefs points a subschema's references, dynamic ones too, at the root's $defs.
func (r *rewriter) rewriteRefs(p place, in, out map[string]any) (unenforceable, err error) {
	for _, keyword := range []string{"$ref", "$dynamicRef", "$recursiveRef"} {
		value, present := in[keyword]
		if !present {
			continue
		}
		ref, ok := value.(string)
		if !ok {
			return nil, fmt.Errorf("at %.100q: %s must be a string", p.pointer, keyword)
		}
		target, isNew, err := r.follow(p, keyword, ref)
		if err != nil {
			return nil, err
		}
		isNew = isNew || out["$ref"] != nil
		r.missedByOldHeads = r.missedByOldHeads || isNew
		if isNew && r.cautious != nil {
			unenforceable = fmt.Errorf("%s: %w", keyword, r.cautious)
		} else {
			require(out, "$ref", r.define(target))
		}
	}
	return unenforceable, nil
}

// require adds an assertion to a subschema, which may have one by that keyword already.
func require(out map[string]any, keyword string, value any) {
	if out[keyword] == nil {
		out[keyword] = value
		return
	}
	others, _ := out["allOf"].([]any)
	out["allOf"] = append(others, map[string]any{keyword: value})
}

// follow finds a reference's target, and says whether the first release could have missed it.
func (r *rewriter) follow(p place, keyword, ref string) (target place, isNew bool, err error) {
	// Before draft 2019-09, $ref hides the $id beside it too. Not all authors know that.
	if r.refHidesSiblings && p.outer != nil {
		if target, err := r.resolve(p.outer, ref); err == nil {
			target.scope = p.scope
			return target, true, nil
		}
	}
	target, err = r.resolve(p.base, ref)
	if err == nil && keyword != "$ref" {
		target, isNew = r.redirect(p.scope, target, ref)
	}
	if r.cautious == nil {
		target.scope = p.scope
	}
	return target, isNew, err
}

// define returns a reference to target's copy under $defs, which is made later.
func (r *rewriter) define(target place) string {
	key := target.key()
	r.spent += len(key) - len(target.pointer)
	name, known := r.names[key]
	if !known {
		last := target.pointer[strings.LastIndexByte(target.pointer, '/')+1:]
		name = fmt.Sprintf("%.40s.%d", notInName.ReplaceAllString(last, ""), len(r.pending))
		r.names[key] = name
		r.pending = append(r.pending, target)
	}
	return "#" + r.definitionsAt + name
}

// decode keeps numbers as they were written.
func decode(raw []byte) (any, error) {
	decoder := json.NewDecoder(bytes.NewReader(raw))
	decoder.UseNumber()
	var value any
	err := decoder.Decode(&value)
	return value, err
}

func sortedKeys(object map[string]any) []string { return slices.Sorted(maps.Keys(object)) }
