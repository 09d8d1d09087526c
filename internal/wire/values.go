package wire

import (
	stdjson "encoding/json"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"sync"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	jsonv1 "github.com/go-json-experiment/json/v1"

	"github.com/alknet-go/alknet/internal/jsonscan"
)

// Struct tags and durations mean what they do to encoding/json, which is also
// what derived schemas assume. Names match in their exact case only.
var valueOptions = json.JoinOptions(
	jsonv1.OmitEmptyWithLegacySemantics(true),
	jsonv1.FormatDurationAsNano(true),
	jsonv1.FormatByteArrayAsArray(true),
	jsontext.AllowInvalidUTF8(true),
)

// outputOptions are encoding/json's rules. Its way of reporting errors is left
// out, since that costs a second pass over every output.
var outputOptions = json.JoinOptions(jsonv1.DefaultOptionsV1(), jsonv1.ReportErrorsWithLegacySemantics(false))

var scanners = sync.Pool{New: func() any { return new(jsonscan.Scanner) }}

// Marshal encodes a Go value. A json.RawMessage is checked and kept as it is,
// since one that is not JSON would cost the whole connection.
func Marshal(value any, maxDepth int) ([]byte, error) {
	raw, ok := value.(stdjson.RawMessage)
	if !ok {
		return json.Marshal(value, valueOptions)
	}
	if len(raw) == 0 {
		return null, nil
	}
	s := scanners.Get().(*jsonscan.Scanner)
	s.Reset(raw, maxDepth)
	valid, flaw := s.Document(), s.Flaw
	s.Reset(nil, 0)
	scanners.Put(s)
	switch {
	case !valid:
		return nil, fmt.Errorf("it is not JSON: %w", SyntaxError(raw))
	case flaw != "":
		return nil, errors.New("it " + flaw)
	}
	return raw, nil
}

// Unmarshal decodes an input. Names must match exactly, or "PATH" could fill a
// field that the schema checked only as "path". A json.RawMessage takes raw
// itself, not a copy.
func Unmarshal[T any](raw []byte) (T, error) { return unmarshal[T](raw, valueOptions) }

// UnmarshalOutput decodes an answer as encoding/json does, and so matches names
// in any case. Like Unmarshal, it also reads 2.0 into an integer.
func UnmarshalOutput[T any](raw []byte) (T, error) {
	value, err := unmarshal[T](raw, outputOptions)
	if err == nil {
		return value, nil
	}
	// encoding/json overlooks some flaws in a type, such as two fields of one name.
	var tolerated T
	if jsonv1.Unmarshal(raw, &tolerated) == nil {
		return tolerated, nil
	}
	return value, err
}

func unmarshal[T any](raw []byte, options json.Options) (T, error) {
	if isRaw[T]() {
		return any(stdjson.RawMessage(raw)).(T), nil
	}
	var value T
	err := json.Unmarshal(raw, &value, options)
	if mismatch, ok := errors.AsType[*json.SemanticError](err); ok && mismatch.JSONKind == '0' {
		value = *new(T)
		err = json.Unmarshal(raw, &value, options, wholeFloats)
	}
	if mismatch, ok := errors.AsType[*json.SemanticError](err); ok && mismatch.JSONPointer != "" {
		err = fmt.Errorf("field %s: %w", mismatch.JSONPointer, err)
	}
	return value, err
}

// wholeFloats reads 2.0 and 1e3 into integers, since a schema counts them as such.
var wholeFloats = json.WithUnmarshalers(json.UnmarshalFromFunc(func(decoder *jsontext.Decoder, target any) error {
	if v := reflect.ValueOf(target).Elem(); decoder.PeekKind() != '0' || !v.CanInt() && !v.CanUint() {
		return errors.ErrUnsupported
	}
	number, err := decoder.ReadValue()
	if err != nil {
		return err
	}
	if f, err := strconv.ParseFloat(string(number), 64); err == nil && math.Abs(f) < 1<<53 {
		number = strconv.AppendFloat(nil, f, 'f', -1, 64)
	}
	return json.Unmarshal(number, target, valueOptions)
}))

func isRaw[T any]() bool {
	_, raw := any((*T)(nil)).(*stdjson.RawMessage)
	return raw
}
