package wire

import "encoding/binary"

const (
	// SmallFrame is the size up to which frames of different senders share a chunk.
	SmallFrame = 16 << 10
	smallChunk = 64 << 10
	largeChunk = 256 << 10
)

// chunk is what one write takes: some whole frames, or a part of a large one.
// In a lane it may also be a huge frame, which is cut up as it leaves.
type chunk struct {
	buf      *buffer // nil if it is huge
	huge     *divided
	freed    chan struct{} // if set, closed when it has been written or dropped
	payer    *Meter
	receipts []receipt
	tag      any   // set if it holds one frame alone, which may be recalled
	number   int64 // says which of two waiting chunks came first
	latest   int64 // in a lane, the number of the last frame that ends in it
	partial  bool  // its frame goes on in the next chunk
}

// Receipt learns when frames have left the queue. cost sums their costs.
type Receipt interface {
	Written(cost int, b *Batch)
}

type receipt struct {
	to   Receipt
	cost int
}

// queue is frames that leave in the order in which they came.
type queue struct {
	chunks FIFO[chunk]
	bytes  int
}

func (q *queue) tail() *chunk {
	if chunks := q.chunks.Items(); len(chunks) > 0 {
		return &chunks[len(chunks)-1]
	}
	return nil
}

// add copies a frame in, and returns the chunk in which it ends. A new chunk is
// made after the pattern, with room for at least so many bytes.
func (q *queue) add(e *Encoded, pattern chunk, room int) *chunk {
	if pattern.tag == nil && q.addToTail(e, pattern.payer) {
		return q.tail()
	}
	size := prefixSize + e.Size()
	q.grow(pattern, min(max(size, room), largeChunk))
	q.bytes += size
	var prefix [prefixSize]byte
	binary.BigEndian.PutUint32(prefix[:], uint32(e.Size()))
	spill(q, prefix[:], &size)
	spill(q, e.Head, &size)
	spill(q, e.Body, &size)
	spill(q, e.Tail, &size)
	return q.tail()
}

// gather is add with room in a new chunk for more frames like this one.
func (q *queue) gather(e *Encoded, payer *Meter) *chunk {
	switch {
	case q.addToTail(e, payer):
		return q.tail()
	case e.Size() > smallChunk/2:
		return q.add(e, chunk{payer: payer}, largeChunk)
	}
	return q.add(e, chunk{payer: payer}, smallChunk)
}

// addToTail reports whether the last chunk could take the whole frame.
func (q *queue) addToTail(e *Encoded, payer *Meter) bool {
	tail, size := q.tail(), e.Size()
	if tail == nil || tail.payer != payer || tail.huge != nil || tail.tag != nil || tail.free() < prefixSize+size {
		return false
	}
	filled := binary.BigEndian.AppendUint32(tail.buf.bytes, uint32(size))
	filled = append(append(append(filled, e.Head...), e.Body...), e.Tail...)
	tail.buf.bytes = tail.buf.bytes[:len(filled)]
	q.bytes += prefixSize + size
	return true
}

func (c *chunk) free() int { return cap(c.buf.bytes) - len(c.buf.bytes) }

// size returns the bytes that it will take on the wire.
func (c *chunk) size() int {
	if c.huge != nil {
		return c.huge.size()
	}
	return len(c.buf.bytes)
}

// whenFreed returns nil for a nil chunk.
func (c *chunk) whenFreed() chan struct{} {
	if c == nil {
		return nil
	}
	if c.freed == nil {
		c.freed = make(chan struct{})
	}
	return c.freed
}

// release gives its memory back.
func (c *chunk) release() {
	if c.huge != nil {
		c.payer.Charge(-c.huge.price)
	} else {
		c.payer.Charge(-cap(c.buf.bytes))
		putBuffer(c.buf)
	}
	if c.freed != nil {
		close(c.freed)
	}
}

func (q *queue) grow(pattern chunk, room int) *chunk {
	pattern.buf = getBuffer(room)
	pattern.payer.Charge(cap(pattern.buf.bytes))
	q.chunks.Push(pattern)
	return q.tail()
}

// spill adds a piece of a frame of which so many bytes are left to add.
func spill[Text string | []byte](q *queue, piece Text, left *int) {
	for len(piece) > 0 {
		tail := q.tail()
		if tail.free() == 0 {
			tail.partial = true
			tail = q.grow(chunk{payer: tail.payer, tag: tail.tag, number: tail.number}, min(*left, largeChunk))
		}
		n := min(len(piece), tail.free())
		tail.buf.bytes, piece = append(tail.buf.bytes, piece[:n]...), piece[n:]
		*left -= n
	}
}

func (c *chunk) track(to Receipt, cost int) {
	if n := len(c.receipts); n > 0 && c.receipts[n-1].to == to {
		c.receipts[n-1].cost += cost
	} else {
		c.receipts = append(c.receipts, receipt{to, cost})
	}
}

func (q *queue) push(c chunk) {
	q.chunks.Push(c)
	q.bytes += c.size()
}

func (q *queue) pop() chunk {
	c := q.chunks.Pop()
	q.bytes -= c.size()
	return c
}

// moveFirst hands over the first chunk, with the rest of any frame that begins in it.
func (q *queue) moveFirst(to *queue) {
	for partial := true; partial; {
		c := q.pop()
		to.push(c)
		partial = c.partial
	}
}

func (q *queue) first() *chunk { return &q.chunks.Items()[0] }

// movePiece hands over the next piece of the first chunk, which is huge. It reports
// whether that was the last.
func (q *queue) movePiece(to *queue) (last bool) {
	whole := q.first()
	whole.tag = nil // it has begun, so it cannot be recalled
	piece := chunk{buf: whole.huge.cut(), payer: whole.payer}
	piece.payer.Charge(cap(piece.buf.bytes))
	q.bytes -= piece.size()
	last = whole.size() == 0
	if last {
		piece.receipts, piece.freed = whole.receipts, whole.freed
		piece.payer.Charge(-whole.huge.price)
		q.pop()
	}
	to.push(piece)
	return last
}

func (q *queue) moveAll(to *queue) {
	for q.bytes > 0 {
		to.push(q.pop())
	}
}

// remove takes out the chunks that are unwanted.
func (q *queue) remove(unwanted func(*chunk) bool) (removed []chunk) {
	for range q.chunks.Len() {
		if c := q.pop(); unwanted(&c) {
			removed = append(removed, c)
		} else {
			q.push(c)
		}
	}
	return removed
}
