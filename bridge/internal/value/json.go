package value

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// What JSON cannot say is an object with one of these as its only key.
const (
	markBytes = "$bytes" // base64
	markFloat = "$float" // "NaN", "Infinity" or "-Infinity"
	markMap   = "$map"   // [[key, value], ...]: keys that are not distinct text, or that look like a marker
)

const (
	// maxDigits bounds a number, since parsing one takes quadratic time.
	maxDigits = 1024
	// maxJSON bounds output. A tree may share its branches, so it can be far larger than its source.
	maxJSON = 48 << 20
)

// FromJSON reads a caller's JSON. No input at all is nil. An object keyed by one
// of the extra markers becomes [Marked].
func FromJSON(data []byte, markers ...string) (any, error) {
	if len(data) == 0 {
		return nil, nil
	}
	tree, err := FromPlainJSON(data)
	if err != nil {
		return nil, err
	}
	return readMarkers(tree, markers)
}

// FromPlainJSON reads JSON in which no key is a marker.
func FromPlainJSON(data []byte) (any, error) {
	decoder := jsonDecoder{tokens: jsontext.NewDecoder(bytes.NewReader(data))}
	tree, err := decoder.next()
	if err != nil {
		return nil, err
	}
	if _, err := decoder.tokens.ReadToken(); !errors.Is(err, io.EOF) {
		return nil, errTrailing
	}
	return tree, nil
}

type jsonDecoder struct {
	tokens *jsontext.Decoder
	budget
}

func (d *jsonDecoder) next() (any, error) {
	token, err := d.tokens.ReadToken()
	if err != nil {
		return nil, err
	}
	switch token.Kind() {
	case 't', 'f':
		return token.Bool(), nil
	case '"':
		return token.String(), nil
	case '0':
		return parseNumber(token.String())
	case '[':
		return d.partsUntil(']')
	case '{':
		parts, err := d.partsUntil('}')
		return pairUp(parts), err
	default:
		return nil, nil
	}
}

func (d *jsonDecoder) partsUntil(end jsontext.Kind) ([]any, error) {
	if d.tokens.StackDepth() > MaxDepth {
		return nil, errTooDeep
	}
	parts := []any{}
	for d.tokens.PeekKind() != end {
		if err := d.spend(1); err != nil {
			return nil, err
		}
		part, err := d.next()
		if err != nil {
			return nil, err
		}
		parts = append(parts, part)
	}
	if _, err := d.tokens.ReadToken(); err != nil {
		return nil, err
	}
	return parts, nil
}

// parseNumber goes by the spelling: 1 is an integer and 1.0 is not.
func parseNumber(text string) (any, error) {
	if len(text) > maxDigits {
		return nil, fmt.Errorf("a number has more than %d digits", maxDigits)
	}
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return n, nil
	}
	if n, ok := new(big.Int).SetString(text, 10); ok {
		return fromBig(n), nil
	}
	f, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return nil, fmt.Errorf("%.40s is too large for a 64-bit float", text)
	}
	return f, nil
}

func soleMarker(m Map, extra []string) (string, bool) {
	if len(m) != 1 {
		return "", false
	}
	key, _ := m[0].Key.(string)
	return key, key == markBytes || key == markFloat || key == markMap || slices.Contains(extra, key)
}

// readMarkers rewrites tree in place.
func readMarkers(tree any, extra []string) (any, error) {
	var err error
	switch tree := tree.(type) {
	case []any:
		for i := 0; i < len(tree) && err == nil; i++ {
			tree[i], err = readMarkers(tree[i], extra)
		}
	case Map:
		for i := 0; i < len(tree) && err == nil; i++ {
			tree[i].Value, err = readMarkers(tree[i].Value, extra)
		}
		if marker, ok := soleMarker(tree, extra); ok && err == nil {
			return readMarker(marker, tree[0].Value)
		}
	}
	return tree, err
}

func readMarker(marker string, content any) (any, error) {
	text, isText := content.(string)
	switch marker {
	case markBytes:
		data, err := base64.StdEncoding.DecodeString(text)
		if !isText || err != nil {
			return nil, errors.New(`"$bytes" takes padded base64 text`)
		}
		return data, nil
	case markFloat:
		if text != "NaN" && text != "Infinity" && text != "-Infinity" {
			return nil, errors.New(`"$float" takes "NaN", "Infinity" or "-Infinity"`)
		}
		return strconv.ParseFloat(text, 64)
	case markMap:
		entries, ok := content.([]any)
		var parts []any
		for _, entry := range entries {
			pair, _ := entry.([]any)
			ok = ok && len(pair) == 2
			parts = append(parts, pair...)
		}
		if !ok {
			return nil, errors.New(`"$map" takes a list of [key, value] pairs`)
		}
		return pairUp(parts), nil
	}
	return Marked{marker, content}, nil
}

// ToJSON is the inverse of [FromJSON], given the same markers.
func ToJSON(tree any, markers ...string) ([]byte, error) {
	encoder := jsonEncoder{markers: markers}
	encoder.write(tree, 0)
	return encoder.out, encoder.err
}

// ToPlainJSON is the inverse of [FromPlainJSON].
func ToPlainJSON(tree any) ([]byte, error) {
	encoder := jsonEncoder{plain: true}
	encoder.write(tree, 0)
	return encoder.out, encoder.err
}

// jsonEncoder writes nothing more after its first error.
type jsonEncoder struct {
	out     []byte
	markers []string
	plain   bool
	err     error
}

func (e *jsonEncoder) write(tree any, depth int) {
	switch {
	case e.err != nil:
		return
	case depth > 3*MaxDepth+1: // a "$map" takes three levels for one
		e.err = errTooDeep
		return
	case len(e.out) > maxJSON:
		e.err = fmt.Errorf("the value takes more than %d MiB as JSON", maxJSON>>20)
		return
	}
	switch tree := tree.(type) {
	case nil:
		e.out = append(e.out, "null"...)
	case bool, int64, uint64, *big.Int:
		e.out = fmt.Append(e.out, tree)
	case float32:
		e.writeFloat(float64(tree), 32)
	case float64:
		e.writeFloat(tree, 64)
	case string:
		e.out, e.err = jsontext.AppendQuote(e.out, tree)
	case []byte:
		e.write(Marked{markBytes, base64.StdEncoding.EncodeToString(tree)}, depth)
	case Marked:
		e.writeObject(Map{{tree.Marker, tree.Value}}, depth)
	case Map:
		e.writeMap(tree, depth)
	case []any:
		e.out = append(e.out, '[')
		for i, item := range tree {
			e.separate(i)
			e.write(item, depth+1)
		}
		e.out = append(e.out, ']')
	default:
		e.err = fmt.Errorf("a %T has no JSON form", tree)
	}
}

func (e *jsonEncoder) separate(index int) {
	if index > 0 {
		e.out = append(e.out, ',')
	}
}

func (e *jsonEncoder) writeFloat(f float64, bits int) {
	if math.IsNaN(f) || math.IsInf(f, 0) {
		e.write(Marked{markFloat, FloatName(f)}, 0)
		return
	}
	text := strconv.FormatFloat(f, 'g', -1, bits)
	if !strings.ContainsAny(text, ".e") {
		text += ".0"
	}
	e.out = append(e.out, text...)
}

// FloatName is JavaScript's name for a float that is not finite.
func FloatName(f float64) string {
	switch {
	case f > 0:
		return "Infinity"
	case f < 0:
		return "-Infinity"
	}
	return "NaN"
}

func (e *jsonEncoder) writeMap(m Map, depth int) {
	if _, looksMarked := soleMarker(m, e.markers); (e.plain || !looksMarked) && m.IsRecord() {
		e.writeObject(m, depth)
		return
	}
	entries := make([]any, len(m))
	for i, pair := range m {
		entries[i] = []any{pair.Key, pair.Value}
	}
	e.writeObject(Map{{markMap, entries}}, depth)
}

func (e *jsonEncoder) writeObject(m Map, depth int) {
	e.out = append(e.out, '{')
	for i, pair := range m {
		e.separate(i)
		e.write(pair.Key, depth+1)
		e.out = append(e.out, ':')
		e.write(pair.Value, depth+1)
	}
	e.out = append(e.out, '}')
}

// IsRecord reports whether the keys are all text, and distinct.
func (m Map) IsRecord() bool {
	seen := make(map[string]bool, len(m))
	for _, pair := range m {
		key, isText := pair.Key.(string)
		if !isText || seen[key] {
			return false
		}
		seen[key] = true
	}
	return true
}

// Arguments turns a call's input into an argument list: an array is the list,
// null and {} are an empty one, and anything else is the only argument.
func Arguments(input any) []any {
	if list, ok := input.([]any); ok {
		return list
	}
	if record, ok := input.(Map); input == nil || ok && len(record) == 0 {
		return []any{}
	}
	return []any{input}
}
