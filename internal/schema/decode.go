package schema

import (
	"bytes"
	"encoding/json"
	"strconv"
	"strings"
)

// Bounds on a number that is compared exactly. Every float64 is well inside them.
const (
	maxDigits   = 400
	maxExponent = 400
)

// decode gives the form that the library works on, with numbers as written.
func decode(raw []byte) (any, error) {
	decoder := json.NewDecoder(bytes.NewReader(raw))
	decoder.UseNumber()
	var value any
	err := decoder.Decode(&value)
	return value, err
}

// tame reports whether number is cheap to turn into an exact fraction.
func tame(number json.Number) bool {
	if len(number) > maxDigits {
		return false
	}
	at := strings.IndexAny(string(number), "eE")
	if at < 0 {
		return true
	}
	exponent, err := strconv.Atoi(string(number[at+1:]))
	return err == nil && -maxExponent <= exponent && exponent <= maxExponent
}

// allTame is tame for every number in value.
func allTame(value any) bool {
	switch value := value.(type) {
	case json.Number:
		return tame(value)
	case []any:
		for _, item := range value {
			if !allTame(item) {
				return false
			}
		}
	case map[string]any:
		for _, member := range value {
			if !allTame(member) {
				return false
			}
		}
	}
	return true
}
