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
	"strings"

	"github.com/santhosh-tekuri/jsonschema/v5"
)

const (
	documentURL = "schema://input/"
	maxWarnings = 8
	// maxDocumentGrowth bounds how much larger than its text a schema may become
	// when the targets of its references are copied.
	maxDocumentGrowth = 8

	bytesPerSubschema = 800
	bytesPerTextByte  = 8
)

// compile returns nil for a schema that accepts everything.
//
// The first release never looked behind some references and patterns, so it
// accepted schemas with faults there. They stay accepted: a second, cautious
// attempt keeps out of those parts, and refuses the inputs that reach them.
func compile(raw []byte) (*Schema, error) {
	thorough := &rewriter{}
	compiled, err := compileWith(thorough, raw)
	if err == nil {
		return compiled, nil
	}
	if thorough.missedByOldHeads {
		if compiled, again := compileWith(&rewriter{cautious: err}, raw); again == nil {
			return compiled, nil
		}
	}
	return nil, fmt.Errorf("the schema is not usable: %w", err)
}

func compileWith(r *rewriter, raw []byte) (compiled *Schema, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			compiled, err = nil, fmt.Errorf("%.200s", fmt.Sprint(cause))
		}
	}()
	room := int64(linearAllowance + len(raw))
	a := &adapter{
		cautious:    r.cautious,
		engines:     patternCompiler{linearRoom: room, backtrackingRoom: backtrackingAllowance},
		standIns:    map[string]string{},
		patterns:    map[string]*pattern{},
		literalRoom: maxDocumentGrowth * room,
	}
	r.definitionsAt, r.finish = ownDefinitions, a.adapt
	document, err := r.document(raw)
	if err != nil {
		return nil, err
	}
	text, err := json.Marshal(document)
	if err != nil {
		return nil, err
	}
	linked, err := link(text)
	if err != nil {
		return nil, err
	}
	root := plan{made: map[*jsonschema.Schema]*node{}, patterns: a.patterns}.node(linked)
	if root.acceptsAll {
		return nil, nil
	}
	size := (r.count+a.dependents)*bytesPerSubschema + len(text)*bytesPerTextByte + int(a.engines.size)
	return &Schema{root: root, warnings: a.warnings, size: size, missedByOldHeads: r.missedByOldHeads}, nil
}

// link has the library check that text is a schema, and join its references.
func link(text []byte) (*jsonschema.Schema, error) {
	compiler := offlineCompiler()
	// Under draft 2020-12 the compiler takes time quadratic in the subschemas.
	compiler.Draft = jsonschema.Draft2019
	compiler.ExtractAnnotations = true
	if err := compiler.AddResource(documentURL, bytes.NewReader(text)); err != nil {
		return nil, err
	}
	root, err := compiler.Compile(documentURL)
	if finding, ok := errors.AsType[*jsonschema.ValidationError](err); ok {
		finding = deepestFinding(finding)
		return nil, fmt.Errorf("at %.100q: %s", finding.InstanceLocation, shorten(finding.Message, maxReason))
	}
	if _, ok := errors.AsType[jsonschema.InfiniteLoopError](err); ok {
		return nil, errors.New("it refers to itself without going deeper into the input")
	}
	if err != nil {
		return nil, errors.New(shorten(err.Error(), maxReason))
	}
	return root, nil
}

func offlineCompiler() *jsonschema.Compiler {
	compiler := jsonschema.NewCompiler()
	compiler.LoadURL = func(string) (io.ReadCloser, error) { return nil, errors.New("outside references are refused") }
	return compiler
}

func deepestFinding(finding *jsonschema.ValidationError) *jsonschema.ValidationError {
	deepest := finding
	for i, cause := range finding.Causes {
		cause = deepestFinding(cause)
		if i == 0 || strings.Count(cause.InstanceLocation, "/") > strings.Count(deepest.InstanceLocation, "/") {
			deepest = cause
		}
	}
	return deepest
}

// An adapter makes portable subschemas safe for the library. The library knows
// only Go's patterns, so it is given a number as a stand-in for each.
type adapter struct {
	cautious    error // as the rewriter's
	engines     patternCompiler
	standIns    map[string]string   // by source
	patterns    map[string]*pattern // by stand-in
	literalRoom int64
	dependents  int // each becomes a node
	warnings    []string
}

// adapt turns one subschema into draft 2019-09. If a part of it is unenforceable,
// the subschema's title carries the reason through the library.
func (a *adapter) adapt(out map[string]any, pointer string, unenforceable error) error {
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
	if source, ok := out["pattern"].(string); ok {
		out["pattern"] = a.standIn(source, pointer)
	}
	if members, ok := out["patternProperties"].(map[string]any); ok {
		renamed := map[string]any{}
		for _, source := range sortedKeys(members) {
			standIn := a.standIn(source, pointer)
			if a.cautious == nil || a.patterns[standIn].linear != nil {
				renamed[standIn] = members[source]
			} else {
				unenforceable = fmt.Errorf("patternProperties: %w", a.cautious)
				delete(out, "additionalProperties")
			}
		}
		out["patternProperties"] = renamed
	}
	if unenforceable != nil {
		out["title"] = a.warn(pointer, unenforceable)
	}
	return nil
}

// warn records that a part cannot be enforced, and returns the reason to give its inputs.
func (a *adapter) warn(pointer string, cause error) string {
	if len(a.warnings) < maxWarnings {
		a.warnings = append(a.warnings,
			fmt.Sprintf("every input that reaches %.100q is refused, because the schema cannot be enforced there: %v", pointer, cause))
	}
	return shorten("cannot be checked until the operation's schema is mended: "+cause.Error(), maxReason)
}

func (a *adapter) standIn(source, pointer string) string {
	standIn, known := a.standIns[source]
	if known {
		return standIn
	}
	compiled, err := a.engines.compile(source)
	if err != nil {
		compiled.unenforceable = a.warn(pointer, fmt.Errorf("the pattern %.100q: %w", source, err))
	}
	standIn = strconv.Itoa(len(a.patterns))
	a.standIns[source], a.patterns[standIn] = standIn, compiled
	return standIn
}

// checkLiterals refuses the values on which the library's own check of a schema
// is slow, and clamps the counts that would overflow there.
func (a *adapter) checkLiterals(out map[string]any) error {
	lists := []any{out["type"], out["required"]}
	for _, keyword := range []string{"dependencies", "dependentRequired"} {
		members, _ := out[keyword].(map[string]any)
		lists = slices.AppendSeq(lists, maps.Values(members))
		a.dependents += len(members)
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
