package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/alknet-go/alknet/internal/pipe"
)

const (
	prefixSize = 4
	// readAhead is the most that a connection buffers beyond the frame that it is on.
	readAhead = 64 << 10
)

// TooLongError is the failure to read a frame that is over the limit.
type TooLongError struct {
	// Size is what the frame claimed, or zero for a message without a length.
	Size int64
	// Unprefixed says that the length looks like the start of JSON.
	Unprefixed bool
}

func (e *TooLongError) Error() string {
	if e.Size == 0 {
		return "the message is too long"
	}
	return fmt.Sprintf("a frame of %d bytes is too long", e.Size)
}

// CutShortError is the failure to read a frame in whose middle the input ends.
type CutShortError struct {
	// Got is how many of its Size bytes came. Both are zero if its length is incomplete.
	Got, Size int
}

func (e *CutShortError) Error() string { return "the input ended in the middle of a frame" }

// Unwrap returns io.ErrUnexpectedEOF.
func (e *CutShortError) Unwrap() error { return io.ErrUnexpectedEOF }

// ReadFrame returns the body of one frame, and reads nothing beyond it. It
// returns io.EOF only between frames.
func ReadFrame(source io.Reader, limit int) ([]byte, error) {
	r := frameReader{source: source, limit: limit}
	defer r.release()
	if err := r.open(); err != nil {
		return nil, err
	}
	body, err := r.next()
	return bytes.Clone(body), err
}

// frameReader cuts a stream into frames. Its buffer follows the traffic: an idle
// connection holds half a kilobyte, and a large frame's grows as it arrives.
type frameReader struct {
	source io.Reader
	limit  int
	ahead  int        // how far it may read beyond the frame that it is on
	events readEvents // may be nil

	messages pipe.Messenger // set if each message is one frame, without a length
	buf      *buffer        // its length is how much has been read
	start    int            // of the bytes not yet handed out
	recent   int            // a decaying maximum of the sizes of reads
	proven   int            // the size of the last large frame that really arrived
	lent     bool           // buf holds a huge frame that has been handed out
}

// readEvents lets a connection act between the steps of its frameReader.
type readEvents interface {
	// willWait comes before each read, and didRead after one that brought bytes.
	willWait()
	// willRead comes last before a read, with how much of the frame is there already.
	willRead(have, frameSize int) error
	didRead(n int)
	// willResize comes before the buffer gets a new capacity, for a frame that will
	// take frameSize bytes, or zero if that is unknown. Its error stops the reading.
	willResize(capacity, frameSize int) error
}

// open waits, if it must, to learn how the stream marks its frames.
func (r *frameReader) open() error {
	r.buf = getBuffer(1)
	messages, ok := r.source.(pipe.Messenger)
	if !ok {
		return nil
	}
	bare, err := messages.Bare()
	if bare {
		r.messages = messages
	}
	return err
}

func (r *frameReader) release() { putBuffer(r.buf) }

// next returns the next frame's body, which is good until the call after, or for
// ever if it is huge.
func (r *frameReader) next() ([]byte, error) {
	if r.messages != nil {
		return r.nextMessage()
	}
	for {
		rest, wanted := r.buf.bytes[r.start:], prefixSize
		if len(rest) >= prefixSize {
			size := int64(binary.BigEndian.Uint32(rest))
			if size > int64(r.limit) {
				return nil, &TooLongError{Size: size, Unprefixed: rest[0] == '{'}
			}
			wanted += int(size)
			if len(rest) >= wanted {
				return r.take(wanted)[prefixSize:], nil
			}
		}
		err := r.read(r.source, wanted)
		if errors.Is(err, io.EOF) && len(r.buf.bytes) > 0 {
			err = &CutShortError{Got: max(len(r.buf.bytes)-prefixSize, 0), Size: wanted - prefixSize}
		}
		if err != nil {
			return nil, err
		}
	}
}

func (r *frameReader) nextMessage() ([]byte, error) {
	if err := r.prepare(1); err != nil {
		return nil, err
	}
	message, err := r.messages.NextMessage()
	for err == nil {
		if len(r.buf.bytes) > r.limit {
			return nil, &TooLongError{}
		}
		err = r.read(message, r.limit+1)
		if errors.Is(err, io.EOF) {
			return r.take(len(r.buf.bytes)), nil
		}
	}
	return nil, err
}

func (r *frameReader) take(n int) []byte {
	if n > readAhead {
		r.proven = min(n, 1<<largestClass)
	}
	r.start += n
	r.lent = r.lent || n > HugeFrame
	return r.buf.bytes[r.start-n : r.start]
}

// read adds to a frame that will be wanted bytes long at most.
func (r *frameReader) read(source io.Reader, wanted int) error {
	if err := r.prepare(wanted); err != nil {
		return err
	}
	have := r.buf.bytes
	if r.events != nil {
		if err := r.events.willRead(len(have), wanted); err != nil {
			return err
		}
	}
	space := have[len(have):min(cap(have), max(wanted, r.ahead))]
	n, err := source.Read(space)
	if n == 0 {
		return err
	}
	// An error that came with data comes again on the next read.
	r.buf.bytes = have[:len(have)+n]
	if r.events != nil {
		r.events.didRead(n)
	}
	if n == len(space) {
		n *= 2
	}
	r.recent = max(n, r.recent/2)
	return nil
}

// prepare moves the start of the next frame to the front of a buffer that has
// room for more of it.
func (r *frameReader) prepare(wanted int) error {
	if r.events != nil {
		r.events.willWait()
	}
	rest, capacity := r.buf.bytes[r.start:], cap(r.buf.bytes)
	size := min(r.recent+1, readAhead)
	if len(rest) > 0 {
		size = max(size, min(wanted, capacity))
		if len(rest) >= size || (len(rest) >= readAhead/2 && r.proven > size) {
			size = min(wanted, max(4*len(rest), r.proven))
		}
	}
	if r.lent || size > capacity || capacity > max(2*size, capacityFor(size)) {
		return r.resize(size, wanted, rest)
	}
	if r.start > 0 {
		r.buf.bytes, r.start = append(r.buf.bytes[:0], rest...), 0
	}
	return nil
}

func (r *frameReader) resize(size, wanted int, rest []byte) error {
	if r.messages != nil {
		wanted = 0
	}
	if r.events != nil {
		if err := r.events.willResize(capacityFor(size), wanted); err != nil {
			return err
		}
	}
	next := getBuffer(size)
	next.bytes = append(next.bytes, rest...)
	putBuffer(r.buf)
	r.buf, r.start, r.lent = next, 0, false
	return nil
}
