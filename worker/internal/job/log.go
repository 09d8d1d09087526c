package job

import (
	"encoding/binary"
	"sort"
	"sync"

	"github.com/alknet-go/alknet/internal/wire/api"
)

const (
	blockSize = 16 << 10
	// A record is one byte for the stream, two for the length, and then the output.
	headerSize = 3
)

// A stream is stdout or stderr.
type stream byte

const (
	stdout stream = iota
	stderr
)

func (s stream) itemType() api.JobItemType {
	if s == stderr {
		return api.JobItemStderr
	}
	return api.JobItemStdout
}

// A block holds records. The headers lie among the output, so a command that
// changes stream at every byte costs no memory beyond its blocks.
type block struct {
	start, end int64 // offsets in the output
	used       int
	last       int // where the newest record begins
	data       *[blockSize]byte
}

var spareBlocks = sync.Pool{New: func() any { return new([blockSize]byte) }}

// records yields each record's stream and output.
func (b *block) records(yield func(stream, []byte) bool) {
	for rest := b.data[:b.used]; len(rest) > 0; {
		end := headerSize + int(binary.BigEndian.Uint16(rest[1:]))
		if !yield(stream(rest[0]), rest[headerSize:end]) {
			return
		}
		rest = rest[end:]
	}
}

// A log is the newest part of a job's output, from start up to end. It lends out
// no memory, so a block can be used again as soon as it is dropped.
type log struct {
	start, end int64
	blocks     []block
}

// fill adds as much as fits the last block, and returns how much that was.
func (l *log) fill(from stream, data []byte) int {
	if len(l.blocks) == 0 {
		return 0
	}
	b := &l.blocks[len(l.blocks)-1]
	if b.used+headerSize >= blockSize {
		return 0
	}
	if b.used == 0 || stream(b.data[b.last]) != from {
		b.last = b.used
		b.data[b.last] = byte(from)
		b.used += headerSize
	}
	n := copy(b.data[b.used:], data)
	b.used += n
	binary.BigEndian.PutUint16(b.data[b.last+1:], uint16(b.used-b.last-headerSize))
	l.end += int64(n)
	b.end = l.end
	return n
}

func (l *log) grow() {
	l.blocks = append(l.blocks, block{start: l.end, end: l.end, data: spareBlocks.Get().(*[blockSize]byte)})
}

func (l *log) dropOldest() {
	oldest := l.blocks[0]
	spareBlocks.Put(oldest.data)
	l.blocks[0] = block{}
	l.start, l.blocks = oldest.end, l.blocks[1:]
}

// read appends up to limit bytes of one stream to buffer. The offset must be of
// a byte that is kept.
func (l *log) read(buffer []byte, offset int64, limit int) (stream, []byte) {
	var found stream
	first := sort.Search(len(l.blocks), func(i int) bool { return l.blocks[i].end > offset })
	skip := int(offset - l.blocks[first].start)
	for _, b := range l.blocks[first:] {
		for from, data := range b.records {
			if skip >= len(data) {
				skip -= len(data)
				continue
			}
			if len(buffer) == limit || len(buffer) > 0 && from != found {
				return found, buffer
			}
			data, skip = data[skip:], 0
			found, buffer = from, append(buffer, data[:min(len(data), limit-len(buffer))]...)
		}
	}
	return found, buffer
}

// tail returns the offset at which the last lines begin, as tail(1) counts them.
// It is 0 if fewer are kept, so that the reader learns what was dropped.
func (l *log) tail(lines int) int64 {
	if lines == 0 {
		return l.end
	}
	text := make([]byte, 0, blockSize)
	for i := len(l.blocks) - 1; i >= 0; i-- {
		text = text[:0]
		for _, data := range l.blocks[i].records {
			text = append(text, data...)
		}
		for at := len(text) - 1; at >= 0; at-- {
			next := l.blocks[i].start + int64(at) + 1
			if text[at] != '\n' || next == l.end {
				continue
			}
			lines--
			if lines == 0 {
				return next
			}
		}
	}
	return 0
}
