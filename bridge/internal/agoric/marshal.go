package agoric

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"regexp"
	"slices"
	"unicode/utf16"

	"github.com/alknet-go/alknet/bridge/internal/value"
)

// A body is JSON in which {"@qclass": ...} escapes whatever JSON cannot say.
// Callers see these markers instead.
const (
	qclass = "@qclass"

	markRef       = "$ref"
	markBigint    = "$bigint"
	markUndefined = "$undefined"
	markError     = "$error"
	markSymbol    = "$symbol"
)

var (
	markers      = []string{markRef, markBigint, markUndefined, markError, markSymbol}
	bigintDigits = regexp.MustCompile(`^-?[0-9]+$`)
)

// record makes a map from alternating keys and values.
func record(keysAndValues ...any) (m value.Map) {
	for pair := range slices.Chunk(keysAndValues, 2) {
		m = append(m, value.Pair{Key: pair[0], Value: pair[1]})
	}
	return m
}

func textField(m value.Map, key string) (string, bool) {
	field, _ := m.Get(key)
	text, ok := field.(string)
	return text, ok
}

// encoder turns one argument list into a body and its slots.
type encoder struct {
	lookup func(handle string) (slot, error)
	slots  []slot
}

func (e *encoder) encode(tree any) (_ any, err error) {
	switch tree := tree.(type) {
	case int64:
		if tree > maxSafeInteger || tree < -maxSafeInteger {
			return e.encode(big.NewInt(tree))
		}
	case uint64, *big.Int: // a number would be rounded
		return record(qclass, "bigint", "digits", fmt.Sprint(tree)), nil
	case float64:
		if math.IsNaN(tree) || math.IsInf(tree, 0) {
			return record(qclass, value.FloatName(tree)), nil
		}
	case []byte:
		return nil, errors.New("a vat cannot take bytes: send base64 as text")
	case []any:
		items := make([]any, len(tree))
		for i := 0; i < len(tree) && err == nil; i++ {
			items[i], err = e.encode(tree[i])
		}
		return items, err
	case value.Map:
		return e.encodeRecord(tree)
	case value.Marked:
		return e.encodeMarked(tree)
	}
	return tree, nil
}

func (e *encoder) encodeRecord(fields value.Map) (any, error) {
	if _, sets := fields.Get("__proto__"); sets || !fields.IsRecord() {
		return nil, errors.New(`a record's keys must be distinct text, and not "__proto__"`)
	}
	var escaped, rest value.Map
	for _, field := range fields {
		encoded, err := e.encode(field.Value)
		switch {
		case err != nil:
			return nil, err
		case field.Key == qclass: // left as it is, it could name a slot
			escaped = record(qclass, "hilbert", "original", encoded)
		default:
			rest = append(rest, value.Pair{Key: field.Key, Value: encoded})
		}
	}
	switch {
	case escaped == nil:
		return rest, nil
	case rest == nil:
		return escaped, nil
	}
	return append(escaped, value.Pair{Key: "rest", Value: rest}), nil
}

func (e *encoder) encodeMarked(marked value.Marked) (any, error) {
	text, isText := marked.Value.(string)
	fields, _ := marked.Value.(value.Map)
	name, hasName := textField(fields, "name")
	reason, hasReason := textField(fields, "message")
	switch {
	case marked.Marker == markRef && isText:
		reference, err := e.lookup(text)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(e.slots, reference) {
			e.slots = append(e.slots, reference)
		}
		if len(e.slots) > maxSlots {
			return nil, fmt.Errorf("a message can carry %d references", maxSlots)
		}
		return record(qclass, "slot", "index", int64(slices.Index(e.slots, reference))), nil
	case marked.Marker == markBigint && bigintDigits.MatchString(text):
		return record(qclass, "bigint", "digits", text), nil
	case marked.Marker == markUndefined && marked.Value == true:
		return record(qclass, "undefined"), nil
	case marked.Marker == markSymbol && text == "asyncIterator":
		return record(qclass, "@@asyncIterator"), nil
	case marked.Marker == markError && hasName && hasReason:
		return record(qclass, "error", "name", name, "message", reason), nil
	}
	return nil, fmt.Errorf(`bad %q: write {"$ref": "HANDLE"}, {"$bigint": "DIGITS"}, {"$undefined": true}, `+
		`{"$symbol": "asyncIterator"} or {"$error": {"name": "...", "message": "..."}}`, marked.Marker)
}

// decoder is the inverse of [encoder], for one body.
type decoder struct {
	handles []string // one for each slot
	// seen holds each list, record, error and slot in the order met, for "ibid"
	// to point at. One that is still being read is nil.
	seen []any
}

func decodeBody(body string, handles []string) (any, error) {
	tree, err := value.FromPlainJSON([]byte(body))
	if err != nil {
		return nil, err
	}
	return (&decoder{handles: handles}).decode(tree)
}

func (d *decoder) decode(tree any) (any, error) {
	switch tree := tree.(type) {
	case []any:
		return d.remember(func() (_ any, err error) {
			for i := 0; i < len(tree) && err == nil; i++ {
				tree[i], err = d.decode(tree[i])
			}
			return tree, err
		})
	case value.Map:
		if _, escaped := tree.Get(qclass); escaped {
			return d.decodeEscape(tree)
		}
		// marshal numbers values in sorted key order; JSON.stringify then moves numeric keys to the front.
		slices.SortFunc(tree, func(a, b value.Pair) int {
			return slices.Compare(utf16.Encode([]rune(a.Key.(string))), utf16.Encode([]rune(b.Key.(string))))
		})
		return d.remember(func() (_ any, err error) {
			for i := 0; i < len(tree) && err == nil; i++ {
				tree[i].Value, err = d.decode(tree[i].Value)
			}
			return tree, err
		})
	}
	return tree, nil
}

func (d *decoder) remember(read func() (any, error)) (any, error) {
	index := len(d.seen)
	d.seen = append(d.seen, nil)
	decoded, err := read()
	d.seen[index] = decoded
	return decoded, err
}

func (d *decoder) decodeEscape(fields value.Map) (any, error) {
	class, _ := textField(fields, qclass)
	digits, _ := textField(fields, "digits")
	field, _ := fields.Get("index")
	index, indexed := value.Uint(field)
	keep := func(marker string, content any) (any, error) {
		return d.remember(func() (any, error) { return value.Marked{Marker: marker, Value: content}, nil })
	}
	switch {
	case class == "undefined":
		return value.Marked{Marker: markUndefined, Value: true}, nil
	case class == "NaN":
		return math.NaN(), nil
	case class == "Infinity":
		return math.Inf(1), nil
	case class == "-Infinity":
		return math.Inf(-1), nil
	case class == "@@asyncIterator":
		return value.Marked{Marker: markSymbol, Value: "asyncIterator"}, nil
	case class == "bigint" && bigintDigits.MatchString(digits):
		return value.Marked{Marker: markBigint, Value: digits}, nil
	case class == "ibid" && indexed && index < uint64(len(d.seen)) && d.seen[index] != nil:
		return d.seen[index], nil
	case class == "slot" && indexed && index < uint64(len(d.handles)):
		return keep(markRef, d.handles[index])
	case class == "error":
		name, _ := textField(fields, "name")
		reason, _ := textField(fields, "message")
		return keep(markError, record("name", name, "message", reason))
	case class == "hilbert":
		return d.remember(func() (any, error) { return d.decodeHilbert(fields) })
	}
	return nil, fmt.Errorf("the @qclass %.40q is unknown, points nowhere, or forms a cycle", class)
}

// decodeHilbert restores a record that has "@qclass" as a key of its own.
func (d *decoder) decodeHilbert(fields value.Map) (any, error) {
	original, _ := fields.Get("original")
	original, err := d.decode(original)
	rest, hasRest := fields.Get("rest")
	if err != nil || !hasRest {
		return record(qclass, original), err
	}
	// An escape here could be a back-reference, which would have us copy one record many times over.
	others, ok := rest.(value.Map)
	if _, escaped := others.Get(qclass); !ok || escaped {
		return nil, errors.New("the rest of a hilbert record is not a plain record")
	}
	if _, err := d.decode(others); err != nil { // in place
		return nil, err
	}
	return append(record(qclass, original), others...), nil
}
