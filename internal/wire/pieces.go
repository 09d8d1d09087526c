package wire

import (
	"encoding/binary"
	"errors"
)

// A huge frame would hold up everything behind it. So it may travel in pieces, with
// whole frames between them. A piece is a binary frame:
//
//	u8   3
//	...  the next bytes of the huge frame, which begins with its length
//
// A link has one frame in pieces at a time, and a piece holds nothing of the next.
const (
	binaryPiece = 3
	pieceHeader = prefixSize + 1
	pieceBytes  = largeChunk - pieceHeader

	// HugeFrame is the size above which a frame gets memory of its own, which no pool
	// takes back. That memory is passed on, and not copied.
	HugeFrame = 1<<largestClass + envelopeRoom
)

// partOf returns part as a slice of whole, if it is one and fills most of it.
// Keeping a small part would keep all the rest too.
func partOf(whole, part []byte) []byte {
	if len(part) <= HugeFrame || len(part) < len(whole)/4*3 {
		return nil
	}
	return sliceOf(whole, part)
}

// sliceOf returns part, which is not empty, as a slice of whole, or nil if it is none.
func sliceOf(whole, part []byte) []byte {
	start := cap(whole) - cap(part)
	if start < 0 {
		return nil
	}
	same := whole[start : start+len(part)]
	if &same[0] != &part[0] {
		return nil
	}
	return same
}

// divided is what is left of a frame that is cut into pieces as their turns come.
type divided struct {
	parts [3][]byte // its length and head, its body, and its tail
	price int       // of the memory that it keeps
}

// divide returns nil unless the frame's body is huge, and lies in lasting.
func divide(e *Encoded, lasting []byte) *divided {
	body := partOf(lasting, e.Body)
	if body == nil {
		return nil
	}
	parts := partsOf(e, body)
	return &divided{parts: parts, price: cap(lasting) + len(parts[0])}
}

// size returns how many bytes the remaining pieces take on the wire.
func (d *divided) size() int {
	left := len(d.parts[1]) + len(d.parts[2])
	size := left + pieceHeader*((left+pieceBytes-1)/pieceBytes)
	if head := d.parts[0]; len(head) > 0 {
		size += pieceHeader + len(head)
	}
	return size
}

// cut returns the next piece. The first is just the head, so that a receiver holds next
// to nothing while it waits for room.
func (d *divided) cut() *buffer {
	size := min(d.size(), largeChunk)
	if head := d.parts[0]; len(head) > 0 {
		size = pieceHeader + len(head)
	}
	piece := getBuffer(size)
	piece.bytes = append(binary.BigEndian.AppendUint32(piece.bytes, uint32(size-prefixSize)), binaryPiece)
	for i, part := range d.parts {
		n := min(len(part), size-len(piece.bytes))
		piece.bytes, d.parts[i] = append(piece.bytes, part[:n]...), part[n:]
	}
	return piece
}

func isPiece(body []byte) bool { return len(body) > 0 && body[0] == binaryPiece }

var (
	errFirstPiece = errors.New("the first piece of a frame must begin with that frame's 4-byte length")
	errLastPiece  = errors.New("the pieces of a frame hold more bytes than its length says")
)

// assembly is a frame whose pieces are arriving. Its zero value awaits a first piece.
type assembly struct {
	bytes []byte
	size  int
}

// begin takes the frame's length from its first piece, and returns the rest of that.
func (a *assembly) begin(piece []byte, limit int) (rest []byte, err error) {
	if len(piece) < prefixSize || binary.BigEndian.Uint32(piece) == 0 {
		return nil, errFirstPiece
	}
	size := int64(binary.BigEndian.Uint32(piece))
	if size > int64(limit) {
		return nil, &TooLongError{Size: size}
	}
	a.size = int(size)
	return piece[prefixSize:], nil
}

// add returns the frame once it is whole, and forgets it.
func (a *assembly) add(piece []byte) (frame []byte, err error) {
	const growth = 8
	have := len(a.bytes) + len(piece)
	if have > a.size {
		return nil, errLastPiece
	}
	if have > cap(a.bytes) {
		// Counting down from the whole keeps the last copy small.
		capacity := a.size
		for capacity/growth >= have {
			capacity /= growth
		}
		a.bytes = append(make([]byte, 0, capacity), a.bytes...)
	}
	a.bytes = append(a.bytes, piece...)
	if have == a.size {
		frame, *a = a.bytes, assembly{}
	}
	return frame, nil
}
