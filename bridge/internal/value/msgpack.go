package value

import (
	"fmt"
	"math/big"

	"github.com/tinylib/msgp/msgp"
)

// FromMessagePack reads one value. It refuses extension types.
func FromMessagePack(data []byte) (any, error) {
	decoder := msgpackDecoder{rest: data}
	tree, err := decoder.next(0)
	if err == nil && len(decoder.rest) > 0 {
		return nil, errTrailing
	}
	return tree, err
}

type msgpackDecoder struct {
	rest []byte
	budget
}

func (d *msgpackDecoder) next(depth int) (tree any, err error) {
	if len(d.rest) == 0 {
		return nil, errTruncated
	}
	switch kind := msgp.NextType(d.rest); kind {
	case msgp.ArrayType:
		return d.container(msgp.ReadArrayHeaderBytes, false, depth)
	case msgp.MapType:
		return d.container(msgp.ReadMapHeaderBytes, true, depth)
	case msgp.NilType, msgp.BoolType, msgp.IntType, msgp.UintType, msgp.Float32Type, msgp.Float64Type, msgp.StrType, msgp.BinType:
		tree, d.rest, err = msgp.ReadIntfBytes(d.rest)
	default:
		return nil, fmt.Errorf("the MessagePack type %#x has no JSON form", d.rest[0])
	}
	switch scalar := tree.(type) {
	case uint64:
		tree = fromUint(scalar)
	case string:
		tree = fromText(scalar)
	case []byte:
		if scalar == nil {
			tree = []byte{} // CBOR would write nil as null
		}
	}
	return tree, err
}

func (d *msgpackDecoder) container(readHead func([]byte) (uint32, []byte, error), isMap bool, depth int) (any, error) {
	if depth >= MaxDepth {
		return nil, errTooDeep
	}
	length, rest, err := readHead(d.rest)
	if err != nil {
		return nil, err
	}
	d.rest = rest
	return d.decodeContainer(isMap, uint64(length), len(rest), func() (any, error) { return d.next(depth + 1) })
}

// AppendMessagePack writes tree, each integer in its shortest form.
func AppendMessagePack(out []byte, tree any) ([]byte, error) {
	if n, ok := Uint(tree); ok {
		return msgp.AppendUint64(out, n), nil
	}
	var err error
	switch tree := tree.(type) {
	case []any:
		out = msgp.AppendArrayHeader(out, uint32(len(tree)))
		for i := 0; i < len(tree) && err == nil; i++ {
			out, err = AppendMessagePack(out, tree[i])
		}
		return out, err
	case Map:
		out = msgp.AppendMapHeader(out, uint32(len(tree)))
		for _, pair := range tree {
			if out, err = AppendMessagePack(out, pair.Key); err == nil {
				out, err = AppendMessagePack(out, pair.Value)
			}
			if err != nil {
				return nil, err
			}
		}
		return out, nil
	case *big.Int:
		return nil, errBeyond64Bits(tree)
	case nil, bool, int64, float32, float64, string, []byte:
		return msgp.AppendIntf(out, tree)
	}
	return nil, fmt.Errorf("a %T has no MessagePack form", tree)
}

// JSONToMessagePack converts a caller's JSON.
func JSONToMessagePack(data []byte) ([]byte, error) {
	tree, err := FromJSON(data)
	if err != nil {
		return nil, err
	}
	return AppendMessagePack(nil, tree)
}

// MessagePackToJSON is the inverse of [JSONToMessagePack].
func MessagePackToJSON(data []byte) ([]byte, error) {
	tree, err := FromMessagePack(data)
	if err != nil {
		return nil, err
	}
	return ToJSON(tree)
}
