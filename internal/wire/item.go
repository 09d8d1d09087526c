package wire

import (
	"bytes"
	"encoding/base64"
	"errors"
	"math"
)

// A binary frame carries one item that is bytes. No JSON text begins as it does:
//
//	u8   1 for call.published, 2 for call.responded
//	u8   the length of the call's id
//	...  the id, without quotes
//	...  the bytes
//
// It means the same as that event with the bytes as a base64 string.
const (
	binaryPublished = 1
	binaryResponded = 2
)

// Item is an answer, or a piece of streamed input.
type Item struct {
	// Data is JSON, unless Raw says that it is the bytes themselves.
	Data []byte
	Raw  bool
}

// JSON returns the item as a peer without binary frames gets it.
func (i Item) JSON() []byte {
	if !i.Raw {
		return i.Data
	}
	text := append(make([]byte, 0, base64.StdEncoding.EncodedLen(len(i.Data))+2), '"')
	return append(base64.StdEncoding.AppendEncode(text, i.Data), '"')
}

func isBinary(body []byte) bool {
	return len(body) > 0 && (body[0] == binaryPublished || body[0] == binaryResponded)
}

func (p *Parser) parseBinary(body []byte) (*Frame, error) {
	if len(body) < 2 || len(body) < 2+int(body[1]) {
		return nil, errors.New("the frame is not JSON, and too short for a binary frame: that has a kind, an id's length, and the id")
	}
	f, end := &p.frame, 2+int(body[1])
	f.Kind, f.raw = Responded, body[end:]
	if body[0] == binaryPublished {
		f.Kind = Published
	}
	p.binaryID = append(append(append(p.binaryID[:0], '"'), body[2:end]...), '"')
	if !fitsBinary(p.binaryID) {
		return nil, errors.New("the frame is not JSON, and its id does not suit a binary frame: that takes printable ASCII without quotes or backslashes")
	}
	f.ID = p.binaryID
	return f, nil
}

// fitsBinary reports whether an id, as JSON, is a string that needs no escapes.
func fitsBinary(id []byte) bool {
	if len(id) <= len(NoID) || len(id) > len(NoID)+math.MaxUint8 || id[0] != '"' {
		return false
	}
	return !bytes.ContainsFunc(id[1:len(id)-1], func(c rune) bool { return c < ' ' || c > '~' || c == '"' || c == '\\' })
}

func (c *Conn) takesBinary(id []byte, item Item) bool {
	return item.Raw && c.Supports(FeatureBinary) && !c.textOnly.Load() && fitsBinary(id)
}

func binaryFrame(buf []byte, kind byte, id, data []byte) Encoded {
	id = id[1 : len(id)-1]
	return Encoded{Head: append(append(buf[:0], kind, byte(len(id))), id...), Body: data}
}

// EncodeAnswer is [Dialect.Response] in the best form that the peer reads.
func (c *Conn) EncodeAnswer(buf, id []byte, item Item, meta, name []byte) Encoded {
	if c.takesBinary(id, item) {
		return binaryFrame(buf, binaryResponded, id, item.Data)
	}
	return c.Dialect().Response(buf, id, item.JSON(), meta, name)
}

// EncodeInput encodes call.published in the best form that the peer reads.
func (c *Conn) EncodeInput(buf, id []byte, item Item) Encoded {
	switch d := c.Dialect(); {
	case c.takesBinary(id, item):
		return binaryFrame(buf, binaryPublished, id, item.Data)
	case d == Plain || d == Flat:
		return Encoded{append(begin(buf, "call.published", id), `,"payload":`...), item.JSON(), "}"}
	default:
		return Encoded{append(d.open(buf, "call.published", id), `"input":`...), item.JSON(), "}}"}
	}
}

// Answer decodes a call.responded. meta is set in the operations dialect only.
func (f *Frame) Answer(d Dialect) (item Item, meta []byte) {
	if f.raw != nil {
		return Item{Data: f.raw, Raw: true}, nil
	}
	item.Data, meta = f.Output(d)
	return item, meta
}

// Input decodes a call.published.
func (f *Frame) Input(d Dialect) Item {
	if f.raw != nil {
		return Item{Data: f.raw, Raw: true}
	}
	input := f.inner.input
	if d == Plain || d == Flat {
		input = f.Payload
	}
	if input == nil {
		input = null
	}
	return Item{Data: input}
}
