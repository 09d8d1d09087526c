package schema

import (
	"encoding/json"
	"math/big"
	"strconv"

	"github.com/santhosh-tekuri/jsonschema/v5"
)

// uniqueItems replaces the library's keyword, whose hash ignores signs and
// nesting, so that a crafted array takes quadratic time.
type uniqueItems struct{}

func (uniqueItems) Validate(ctx jsonschema.ValidationContext, value any) error {
	items, _ := value.([]any)
	seen := make(map[string]int, len(items))
	var key []byte
	for i, item := range items {
		key = appendCanonical(key[:0], item)
		if first, repeated := seen[string(key)]; repeated {
			return ctx.Error("uniqueItems", "items %d and %d are equal", first, i)
		}
		seen[string(key)] = i
	}
	return nil
}

// appendCanonical writes the same bytes for equal values, and only for those.
func appendCanonical(out []byte, value any) []byte {
	switch value := value.(type) {
	case bool:
		return strconv.AppendBool(out, value)
	case string:
		return append(append(strconv.AppendInt(append(out, '"'), int64(len(value)), 10), ':'), value...)
	case json.Number:
		exact, _ := new(big.Rat).SetString(string(value))
		return append(append(out, exact.RatString()...), ';')
	case []any:
		out = append(out, '[')
		for _, item := range value {
			out = appendCanonical(out, item)
		}
		return append(out, ']')
	case map[string]any:
		out = append(out, '{')
		for _, name := range sortedKeys(value) {
			out = appendCanonical(appendCanonical(out, name), value[name])
		}
		return append(out, '}')
	}
	return append(out, 'n')
}
