package elohim

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/tinylib/msgp/msgp"

	"github.com/alknet-go/alknet/bridge/internal/p2p"
	"github.com/alknet-go/alknet/bridge/internal/value"
)

// A stream carries one request and one reply, each a big-endian u32 length and
// then a Rust enum in positional MessagePack: "Name", {"Name": value} or
// {"Name": [fields]}.
type protocol struct {
	id                   string
	maxRequest, maxReply int
}

// The two programs give one id to different messages.
var (
	shardProtocol = protocol{"/elohim/shard/1.0.0", 64 << 20, 64 << 20} // elohim-storage; it sets no limit
	docsProtocol  = protocol{"/elohim/sync/1.0.0", 16 << 20, 64 << 20}  // elohim-storage
	feedProtocol  = protocol{"/elohim/sync/1.0.0", 10 << 20, 10 << 20}  // elohim-node
)

// maxItems bounds the entries of all lists in one message, bytes aside.
const maxItems = 1 << 18

// encodeFrame writes bytes as bin, which Rust takes in place of its own longer form.
func encodeFrame(variant string, fields ...any) ([]byte, error) {
	frame, err := value.AppendMessagePack(make([]byte, 4), value.Map{{Key: variant, Value: fields}})
	if err != nil {
		return nil, err
	}
	binary.BigEndian.PutUint32(frame, uint32(len(frame)-4))
	return frame, nil
}

func readFrame(stream io.Reader, limit int) ([]byte, error) {
	var length uint32
	if err := binary.Read(stream, binary.BigEndian, &length); err != nil {
		return nil, err
	}
	return p2p.ReadBody(stream, uint64(length), limit)
}

// reader takes fields in order. After its first error it returns zero values.
// It builds no [value] tree, in which a shard would take sixteen times its size.
type reader struct {
	rest  []byte
	items int
	err   error
}

func take[T any](r *reader, read func([]byte) (T, []byte, error)) (field T) {
	if r.err == nil {
		field, r.rest, r.err = read(r.rest)
	}
	return field
}

func (r *reader) check(ok bool, problem string) {
	if r.err == nil && !ok {
		r.err = errors.New(problem)
	}
}

func (r *reader) uint() uint64 { return take(r, msgp.ReadUint64Bytes) }

func (r *reader) bool() bool { return take(r, msgp.ReadBoolBytes) }

func (r *reader) text() string {
	text := take(r, msgp.ReadStringBytes)
	r.check(utf8.ValidString(text), "text is not UTF-8")
	return text
}

func (r *reader) variant() string {
	if msgp.NextType(r.rest) == msgp.MapType {
		r.check(take(r, msgp.ReadMapHeaderBytes) == 1, "an enum must have exactly one variant")
	}
	return r.text()
}

// fields begins a struct.
func (r *reader) fields(want uint32) {
	got := take(r, msgp.ReadArrayHeaderBytes)
	r.check(got == want, fmt.Sprintf("a struct has %d fields where %d belong", got, want))
}

// length begins a list. An entry takes at least a byte, which bounds the claim.
func (r *reader) length() int {
	length := take(r, msgp.ReadArrayHeaderBytes)
	if r.check(uint64(length) <= uint64(len(r.rest)), "a list is cut short"); r.err != nil {
		return 0
	}
	return int(length)
}

// bytes takes an array of integers, which Rust writes, or bin.
func (r *reader) bytes() []byte {
	if msgp.NextType(r.rest) == msgp.BinType {
		return take(r, msgp.ReadBytesZC)
	}
	data := make([]byte, r.length())
	for i := range data {
		data[i] = take(r, msgp.ReadUint8Bytes)
	}
	return data
}

func list[T any](r *reader, entry func() T) []T {
	length := r.length()
	r.items += length
	r.check(r.items <= maxItems, "the message lists too many entries")
	entries := []T{}
	for i := 0; i < length && r.err == nil; i++ {
		entries = append(entries, entry())
	}
	return entries
}

func (r *reader) finish() error {
	r.check(len(r.rest) == 0, "more data follows the message")
	return r.err
}
