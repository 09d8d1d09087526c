// Package value converts between JSON, CBOR and MessagePack through one tree,
// keeping integers, bytes and the order of keys exact.
//
// A value is nil, bool, int64, uint64 (above int64), *big.Int (beyond both),
// float32, float64, string, []byte, []any, [Map] or [Marked].
package value

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"
	"unicode/utf8"
)

const (
	// MaxDepth is how deeply a value may nest. Written as JSON, markers and all,
	// it stays inside a head's own limit of 256.
	MaxDepth = 64
	// maxValues bounds a tree's memory: one byte on the wire can cost sixteen.
	maxValues = 4 << 20
)

var (
	errTooDeep   = fmt.Errorf("the value nests more than %d deep", MaxDepth)
	errTooMany   = fmt.Errorf("the value has more than %d parts", maxValues)
	errTruncated = errors.New("the value is cut short")
	errTrailing  = errors.New("more data follows the value")
)

// Map is a map in wire order. Its keys may be any values.
type Map []Pair

// Pair is one entry of a [Map].
type Pair struct{ Key, Value any }

// Get returns the value under a text key.
func (m Map) Get(key string) (any, bool) {
	for _, pair := range m {
		if text, ok := pair.Key.(string); ok && text == key {
			return pair.Value, true
		}
	}
	return nil, false
}

// Marked is a JSON object whose only key is one of a system's own markers,
// such as {"$ref": "..."}.
type Marked struct {
	Marker string
	Value  any
}

// budget counts the parts of one tree as it is decoded.
type budget struct{ spent int }

func (b *budget) spend(parts uint64) error {
	if parts > uint64(maxValues-b.spent) {
		return errTooMany
	}
	b.spent += int(parts)
	return nil
}

// decodeContainer reads a list or map of a claimed length, each part by next.
// A part takes at least a byte, so the claim is checked before memory is taken.
func (b *budget) decodeContainer(isMap bool, length uint64, bytesLeft int, next func() (any, error)) (any, error) {
	if length > uint64(bytesLeft) {
		return nil, errTruncated
	}
	if isMap {
		length *= 2
	}
	if err := b.spend(length); err != nil {
		return nil, err
	}
	parts := make([]any, length)
	for i := range parts {
		var err error
		if parts[i], err = next(); err != nil {
			return nil, err
		}
	}
	if isMap {
		return pairUp(parts), nil
	}
	return parts, nil
}

func pairUp(parts []any) Map {
	pairs := make(Map, 0, len(parts)/2)
	for pair := range slices.Chunk(parts, 2) {
		pairs = append(pairs, Pair{pair[0], pair[1]})
	}
	return pairs
}

// Uint returns v as a whole number that is not negative.
func Uint(v any) (uint64, bool) {
	if n, ok := v.(int64); ok && n >= 0 {
		return uint64(n), true
	}
	n, ok := v.(uint64)
	return n, ok
}

func fromUint(n uint64) any {
	if n <= math.MaxInt64 {
		return int64(n)
	}
	return n
}

func fromBig(n *big.Int) any {
	switch {
	case n.IsInt64():
		return n.Int64()
	case n.IsUint64():
		return n.Uint64()
	}
	return n
}

// fromText keeps text that is not UTF-8 as bytes. Zig writes every byte slice as text.
func fromText(text string) any {
	if utf8.ValidString(text) {
		return text
	}
	return []byte(text)
}
