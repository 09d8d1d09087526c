package input

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"unicode/utf8"
)

// pair is one key=value argument.
type pair struct {
	key, value string
	form       form
}

type form int

const (
	bySchema form = iota // key=value
	asJSON               // key:=JSON
	asText               // key@=FILE
)

func parsePair(argument string) (pair, error) {
	key, value, found := strings.Cut(argument, "=")
	if !found || strings.TrimRight(key, ":@") == "" {
		return pair{}, fmt.Errorf("%.80q is not key=value; put a value with spaces in quotes, as in command='go version'", argument)
	}
	if key, ok := strings.CutSuffix(key, ":"); ok {
		checked, err := checkJSON("the value of "+key, []byte(value))
		return pair{key, string(checked), asJSON}, err
	}
	parsed := pair{key, value, bySchema}
	if key, ok := strings.CutSuffix(key, "@"); ok {
		content, err := os.ReadFile(value)
		if err != nil {
			return pair{}, fmt.Errorf("the value of %s: %w", key, err)
		}
		parsed = pair{key, string(content), asText}
	}
	if !utf8.ValidString(parsed.key + parsed.value) {
		return pair{}, fmt.Errorf("the value of %s is not UTF-8, so JSON cannot carry it; send such a file with alknet cp", parsed.key)
	}
	return parsed, nil
}

// members is an object being built. Its values are members, repeated or JSON.
type members map[string]any

// repeated is an array that grows each time its key is given.
type repeated []any

// set stores p under key, which is what remains of p's dotted key at this depth.
func (m members) set(schema Schema, key string, p pair) error {
	member, declared := schema.property(key)
	if first, rest, dotted := strings.Cut(key, "."); dotted && !declared {
		if inner, _ := schema.property(first); mayBe(inner, "object") {
			if m[first] == nil {
				m[first] = members{}
			}
			nested, ok := m[first].(members)
			if !ok {
				return fmt.Errorf("%s is given both whole and as %s: keep one", first, p.key)
			}
			return nested.set(inner, rest, p)
		}
	}
	earlier, isRepeated := m[key].(repeated)
	isItem := p.isItemOf(member)
	switch {
	case m[key] != nil && (!isRepeated || !isItem):
		return fmt.Errorf("%s is given twice: keep one", p.key)
	case isItem:
		m[key] = append(earlier, p.typed(member.items()))
	default:
		m[key] = p.typed(member)
	}
	return nil
}

func mayBe(schema Schema, jsonType string) bool {
	types := schema.types()
	return len(types) == 0 || slices.Contains(types, jsonType)
}

// isItemOf reports whether p is one element of an array rather than all of it.
func (p pair) isItemOf(schema Schema) bool {
	types := schema.types()
	if p.form == asJSON || p.form == bySchema && typeOf(p.value) == "array" {
		return false
	}
	return slices.Contains(types, "array") && !slices.Contains(types, "string")
}

// typed returns the value as the type that the schema asks for. A value that
// cannot be that type stays a string, for the head to refuse by name.
func (p pair) typed(schema Schema) any {
	if p.form == asText {
		return p.value
	}
	types, written := schema.types(), typeOf(p.value)
	isString := slices.Contains(types, "string")
	switch {
	case p.form == asJSON:
	case written == "" || written == "string" || written == "null" && isString:
		lower := strings.ToLower(p.value)
		if !isString && slices.Contains(types, "boolean") && typeOf(lower) == "boolean" {
			return json.RawMessage(lower)
		}
		return p.value
	case written == "number" && slices.Contains(types, "integer"):
	case !mayBe(schema, written):
		return p.value
	}
	return json.RawMessage(p.value)
}
