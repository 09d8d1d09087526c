package value

import (
	"errors"
	"fmt"
	"math/big"

	"github.com/fxamacker/cbor/v2"
)

// The library codes every scalar. Lists and maps are walked here, because it
// has no map that keeps its order or takes any key. Their heads are an unsigned
// integer's, under another major type.
const (
	cborMajor     = 0xe0
	cborArray     = 0x80
	cborMap       = 0xa0
	cborTag       = 0xc0
	cborUndefined = 0xf7
	cborMaxHead   = 9
)

var cborScalars, _ = cbor.DecOptions{ // fails only for options out of range
	IndefLength: cbor.IndefLengthForbidden,
	UTF8:        cbor.UTF8DecodeInvalid,
	BigIntDec:   cbor.BigIntDecodePointer,
}.DecMode()

// FromCBOR reads one value. It refuses tags, indefinite lengths and undefined.
func FromCBOR(data []byte) (any, error) {
	decoder := cborDecoder{rest: data}
	tree, err := decoder.next(0)
	if err == nil && len(decoder.rest) > 0 {
		return nil, errTrailing
	}
	return tree, err
}

type cborDecoder struct {
	rest []byte
	budget
}

func (d *cborDecoder) next(depth int) (any, error) {
	if len(d.rest) == 0 {
		return nil, errTruncated
	}
	major := d.rest[0] & cborMajor
	switch {
	case major == cborTag || d.rest[0] == cborUndefined:
		return nil, errors.New("a CBOR tag or undefined has no JSON form")
	case major != cborArray && major != cborMap:
		return d.scalar()
	case depth >= MaxDepth:
		return nil, errTooDeep
	}
	var head [cborMaxHead]byte
	size := copy(head[:], d.rest)
	head[0] &^= cborMajor
	var length uint64
	unread, err := cborScalars.UnmarshalFirst(head[:size], &length)
	if err != nil {
		return nil, fmt.Errorf("a CBOR list or map has no definite length: %w", err)
	}
	d.rest = d.rest[size-len(unread):]
	return d.decodeContainer(major == cborMap, length, len(d.rest), func() (any, error) { return d.next(depth + 1) })
}

func (d *cborDecoder) scalar() (scalar any, err error) {
	if d.rest, err = cborScalars.UnmarshalFirst(d.rest, &scalar); err != nil {
		return nil, err
	}
	switch scalar := scalar.(type) {
	case uint64:
		return fromUint(scalar), nil
	case string:
		return fromText(scalar), nil
	case cbor.SimpleValue:
		return nil, fmt.Errorf("the CBOR simple value %d has no JSON form", scalar)
	}
	return scalar, nil
}

// AppendCBOR writes tree with definite lengths and no tags.
func AppendCBOR(out []byte, tree any) ([]byte, error) {
	var parts []any
	var head any
	var major byte
	switch tree := tree.(type) {
	case []any:
		parts, head, major = tree, len(tree), cborArray
	case Map:
		for _, pair := range tree {
			parts = append(parts, pair.Key, pair.Value)
		}
		head, major = len(tree), cborMap
	case nil, bool, int64, uint64, *big.Int, float32, float64, string, []byte:
		head = tree
	default:
		return nil, fmt.Errorf("a %T has no CBOR form", tree)
	}
	encoded, err := cbor.Marshal(head)
	if err != nil {
		return nil, err
	}
	if encoded[0]&cborMajor == cborTag {
		return nil, errBeyond64Bits(tree)
	}
	encoded[0] |= major
	out = append(out, encoded...)
	for i := 0; i < len(parts) && err == nil; i++ {
		out, err = AppendCBOR(out, parts[i])
	}
	return out, err
}

func errBeyond64Bits(n any) error {
	return fmt.Errorf("the integer %.40s does not fit 64 bits: add .0 to send it as a float", fmt.Sprint(n))
}
