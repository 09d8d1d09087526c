package schema

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strconv"

	"github.com/santhosh-tekuri/jsonschema/v5"
)

const (
	documentURL = "schema://input/"
	// looseMark is the title of a subschema from which something was left out.
	looseMark   = "loose"
	maxWarnings = 8
	// patternAllowance is how many instructions a schema's patterns may have
	// beyond one for each byte of its text.
	patternAllowance = 8192
	// maxDocumentGrowth bounds how much larger than its text a schema may become
	// when the targets of its references are copied.
	maxDocumentGrowth = 8

	bytesPerSubschema   = 1200
	bytesPerInstruction = 100
	bytesPerTextByte    = 8
)

// An adapter makes portable subschemas safe for the library.
type adapter struct {
	patterns    patternSizes
	patternRoom int64
	literalRoom int64
	warnings    []string
}

func compile(raw []byte) (compiled *Schema, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			compiled, err = nil, fmt.Errorf("%.200s", fmt.Sprint(cause))
		}
		if err != nil {
			err = fmt.Errorf("the schema is not usable: %w", err)
		}
	}()
	room := int64(patternAllowance + len(raw))
	a := &adapter{patterns: patternSizes{}, patternRoom: room, literalRoom: maxDocumentGrowth * room}
	r := &rewriter{finish: a.adapt}
	document, err := r.document(raw)
	if err != nil {
		return nil, err
	}
	text, err := json.Marshal(document)
	if err != nil {
		return nil, err
	}
	root, err := compileDocument(text)
	if err != nil {
		return nil, err
	}
	all := reachable(root)
	loosen(all)
	for _, s := range all {
		s.ContainsEval = true // as in draft 2020-12
		if s.UniqueItems {
			s.UniqueItems, s.Extensions = false, map[string]jsonschema.ExtSchema{"uniqueItems": uniqueItems{}}
		}
	}
	size := r.count*bytesPerSubschema + len(text)*bytesPerTextByte + int(room-a.patternRoom)*bytesPerInstruction
	return &Schema{root: plan{}.node(root), patterns: a.patterns, warnings: a.warnings, size: size}, nil
}

func compileDocument(text []byte) (*jsonschema.Schema, error) {
	compiler := jsonschema.NewCompiler()
	// Under draft 2020-12 the compiler takes time quadratic in the subschemas.
	compiler.Draft = jsonschema.Draft2019
	compiler.ExtractAnnotations = true
	compiler.LoadURL = func(string) (io.ReadCloser, error) { return nil, errors.New("outside references are refused") }
	if err := compiler.AddResource(documentURL, bytes.NewReader(text)); err != nil {
		return nil, err
	}
	root, err := compiler.Compile(documentURL)
	if invalid, ok := errors.AsType[*jsonschema.ValidationError](err); ok {
		problem := describe(invalid)
		return nil, fmt.Errorf("at %.100q: %s", problem.Field, shorten(problem.Reason, maxReason))
	}
	if _, ok := errors.AsType[jsonschema.InfiniteLoopError](err); ok {
		return nil, errors.New("it refers to itself without going deeper into the input")
	}
	if err != nil {
		return nil, errors.New(shorten(err.Error(), maxReason))
	}
	return root, nil
}

// adapt turns one subschema into draft 2019-09, without what cannot be checked.
func (a *adapter) adapt(out map[string]any, pointer string, unchecked []string) error {
	maps.DeleteFunc(out, func(keyword string, _ any) bool { return shapes[keyword] == annotation })
	if _, isTuple := out["prefixItems"]; isTuple {
		rename(out, "items", "additionalItems")
		rename(out, "prefixItems", "items")
	}
	if err := a.checkLiterals(out); err != nil {
		return fmt.Errorf("at %.100q: %w", pointer, err)
	}
	if values, ok := out["enum"].([]any); ok && len(values) == 0 {
		out["not"] = true // the library takes an empty enum for none
	}
	for _, part := range append(unchecked, a.adaptPatterns(out)...) {
		out["title"] = looseMark
		warning := fmt.Sprintf("%s at %.100q is left to the worker to check", part, pointer)
		if len(a.warnings) < maxWarnings && !slices.Contains(a.warnings, warning) {
			a.warnings = append(a.warnings, warning)
		}
	}
	return nil
}

// checkLiterals refuses the values on which the library's own check of a schema
// is slow, and clamps the counts that would overflow there.
func (a *adapter) checkLiterals(out map[string]any) error {
	lists := []any{out["type"], out["required"]}
	for _, keyword := range []string{"dependencies", "dependentRequired"} {
		members, _ := out[keyword].(map[string]any)
		lists = slices.AppendSeq(lists, maps.Values(members))
	}
	for _, list := range lists {
		items, _ := list.([]any)
		if slices.ContainsFunc(items, func(item any) bool { _, ok := item.(string); return !ok }) {
			return errors.New("a list of types or property names may hold only strings")
		}
	}
	for keyword, value := range out {
		if shapes[keyword] == assertion {
			text, _ := json.Marshal(value) // decoded JSON always encodes
			a.literalRoom -= int64(len(text))
		}
	}
	if a.literalRoom < 0 {
		return errTooComplex
	}
	for _, noun := range []string{"Length", "Items", "Contains", "Properties"} {
		for _, keyword := range []string{"min" + noun, "max" + noun} {
			number, _ := out[keyword].(json.Number)
			if count, _ := strconv.ParseFloat(string(number), 64); count > math.MaxInt32 {
				out[keyword] = math.MaxInt32
			}
		}
	}
	return nil
}

func (a *adapter) adaptPatterns(out map[string]any) (unchecked []string) {
	translate := func(pattern string) (string, bool) {
		if cost := parseCost(pattern); cost < a.patternRoom {
			a.patternRoom -= cost
			translated, size, ok := translatePattern(pattern)
			if ok && size <= a.patternRoom {
				a.patternRoom -= size
				a.patterns[translated] = size
				return translated, true
			}
			a.patternRoom -= int64(len(pattern)) // parsing in vain takes time too
		}
		unchecked = append(unchecked, fmt.Sprintf("the pattern %.100q", pattern))
		return "", false
	}
	if pattern, ok := out["pattern"].(string); ok {
		if out["pattern"], ok = translate(pattern); !ok {
			delete(out, "pattern")
		}
	}
	if members, ok := out["patternProperties"].(map[string]any); ok {
		kept := map[string]any{}
		for _, pattern := range sortedKeys(members) {
			translated, ok := translate(pattern)
			switch {
			case !ok:
				delete(out, "additionalProperties") // nobody knows which are additional
			case kept[translated] != nil:
				kept[translated] = map[string]any{"allOf": []any{kept[translated], members[pattern]}}
			default:
				kept[translated] = members[pattern]
			}
		}
		out["patternProperties"] = kept
	}
	return unchecked
}
