package wire

import (
	"context"
	"encoding/binary"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/internal/pipe"
)

const (
	prefixSize = 4
	smallChunk = 64 << 10
	largeChunk = 256 << 10
	// slowWrite is how long a write must take to show that it waited for the peer.
	slowWrite = 200 * time.Millisecond
)

// Link is one stream of a connection, with its queue of outgoing frames.
// Sending never blocks, and a link with nothing to write has no writer
// goroutine and no write buffer.
type Link struct {
	conn   *Conn
	socket *pipe.Socket
	opened bool // by this side, for one call

	readEnded bool // guarded by conn.mu
	failed    atomic.Bool

	// Owed and Ending are the Handler's, to tell when to Finish the link.
	Owed   int
	Ending bool

	// mu is a leaf: no other lock is taken, and no I/O done, while it is held.
	mu        sync.Mutex
	stream    pipe.Stream // nil until the writer has opened it
	chunks    []*buffer
	receipts  []receipt
	enqueued  int64 // bytes ever accepted
	written   int64
	batch     *Batch        // the last one that promised to flush
	room      chan struct{} // closed when more has been written
	writing   bool          // somebody owns the right to write
	finishing bool          // close once the queue is empty
	dead      bool
}

// Receipt learns when frames have left the queue. n sums their costs.
type Receipt interface {
	Written(n int, b *Batch)
}

type receipt struct {
	to   Receipt
	end  int64
	cost int
}

// Batch collects the links that one goroutine has sent on, so that it can write
// to each once, when it holds no lock and has nothing more to add.
type Batch struct {
	// Now is when the frames being handled were read.
	Now time.Duration
	// Then, if set, is called by the next Flush, and cleared.
	Then  func()
	links []*Link
}

// Flush writes what the sockets take at once, and leaves the rest to writer
// goroutines. It never waits for a peer.
func (b *Batch) Flush() {
	for i := 0; i < len(b.links); i++ { // receipts may add more
		b.links[i].flush(b)
	}
	clear(b.links)
	b.links = b.links[:0]
	if then := b.Then; then != nil {
		b.Then = nil
		then()
	}
}

// Conn returns the connection that l belongs to.
func (l *Link) Conn() *Conn { return l.conn }

// Backlog returns the bytes that are queued on l and not yet written.
func (l *Link) Backlog() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return int(l.enqueued - l.written)
}

// Send queues a frame. With a Batch, it leaves when that is flushed; with nil,
// a writer goroutine sees to it. A link that has ended drops it.
func (l *Link) Send(b *Batch, e Encoded) { l.SendTracked(b, e, nil, 0) }

// SendNow is Send with a batch of its own. The caller holds no lock.
func (l *Link) SendNow(e Encoded) {
	b := soloBatches.Get().(*Batch)
	l.Send(b, e)
	b.Flush()
	soloBatches.Put(b)
}

var soloBatches = sync.Pool{New: func() any { return new(Batch) }}

// SendTracked is Send, and tells to when the frame has been written.
func (l *Link) SendTracked(b *Batch, e Encoded, to Receipt, cost int) {
	size := e.Size()
	var prefix [prefixSize]byte
	binary.BigEndian.PutUint32(prefix[:], uint32(size))
	size += prefixSize

	l.mu.Lock()
	defer l.mu.Unlock()
	if l.dead || l.finishing {
		return
	}
	if tail := l.tailLocked(size); cap(tail.bytes)-len(tail.bytes) >= size {
		tail.bytes = append(append(append(append(tail.bytes, prefix[:]...), e.Head...), e.Body...), e.Tail...)
	} else {
		spill(l, prefix[:], size)
		spill(l, e.Head, size)
		spill(l, e.Body, size)
		spill(l, e.Tail, len(e.Tail))
	}
	l.enqueued += int64(size)
	l.conn.queued.Add(int64(size))
	if to != nil {
		l.trackLocked(to, cost)
	}
	switch {
	case l.writing:
	case b == nil:
		l.startWriterLocked()
	case l.batch != b:
		l.batch = b
		b.links = append(b.links, l)
	}
}

// tailLocked returns a chunk with at least one free byte.
func (l *Link) tailLocked(wanted int) *buffer {
	if n := len(l.chunks); n > 0 && len(l.chunks[n-1].bytes) < cap(l.chunks[n-1].bytes) {
		return l.chunks[n-1]
	}
	size := smallChunk
	if wanted > smallChunk {
		size = largeChunk
	}
	chunk := getBuffer(size)
	l.conn.Charge(size)
	l.chunks = append(l.chunks, chunk)
	return chunk
}

func spill[Text string | []byte](l *Link, piece Text, wanted int) {
	for len(piece) > 0 {
		tail := l.tailLocked(wanted)
		n := min(len(piece), cap(tail.bytes)-len(tail.bytes))
		tail.bytes, piece = append(tail.bytes, piece[:n]...), piece[n:]
	}
}

func (l *Link) trackLocked(to Receipt, cost int) {
	if n := len(l.receipts); n > 0 && l.receipts[n-1].to == to && l.receipts[n-1].cost < smallChunk {
		l.receipts[n-1].end = l.enqueued
		l.receipts[n-1].cost += cost
		return
	}
	l.receipts = append(l.receipts, receipt{to, l.enqueued, cost})
}

func (l *Link) startWriterLocked() {
	l.writing = true
	go l.writeLoop()
}

// takeLocked removes the first chunk. Its taker calls wrote.
func (l *Link) takeLocked() *buffer {
	chunk := l.chunks[0]
	l.chunks[0] = nil
	if len(l.chunks) == 1 {
		l.chunks = l.chunks[:0]
	} else {
		l.chunks = l.chunks[1:]
	}
	return chunk
}

// flush writes on the calling goroutine when that cannot block.
func (l *Link) flush(b *Batch) {
	l.mu.Lock()
	if l.batch == b {
		l.batch = nil
	}
	if l.writing || len(l.chunks) == 0 {
		l.mu.Unlock()
		return
	}
	if l.socket == nil || l.enqueued-l.written > smallChunk || !l.socket.TryCork() {
		l.startWriterLocked()
		l.mu.Unlock()
		return
	}
	l.writing = true
	chunk := l.takeLocked()
	l.mu.Unlock()

	_, err := l.stream.Write(chunk.bytes)
	if !l.socket.Uncork() || err != nil {
		go l.resume(chunk, err)
		return
	}
	l.wrote(chunk, b)
	l.mu.Lock()
	if l.writing = false; len(l.chunks) > 0 || l.finishing {
		l.startWriterLocked()
	}
	l.mu.Unlock()
}

// resume waits out the part of a corked write that the socket did not take.
func (l *Link) resume(chunk *buffer, err error) {
	if err == nil {
		err = l.socket.Drain()
	}
	l.wrote(chunk, nil)
	if err != nil {
		l.conn.linkFailed(l, err)
		return
	}
	l.writeLoop()
}

func (l *Link) writeLoop() {
	if l.opened && !l.open() {
		return
	}
	turns := 1
	if l.conn.HasStreams() {
		turns = 4 // a write costs more on QUIC, so it pays to gather more
	}
	var batch Batch
	for {
		// Goroutines that are ready to run may have frames for this write.
		for range turns {
			runtime.Gosched()
		}
		l.mu.Lock()
		if len(l.chunks) == 0 {
			finish := l.finishing && !l.dead
			l.writing = finish // for good: nothing may follow the end
			l.mu.Unlock()
			if finish {
				l.conn.linkFlushed(l)
			}
			return
		}
		chunk := l.takeLocked()
		l.mu.Unlock()

		err := l.write(chunk.bytes)
		l.wrote(chunk, &batch)
		batch.Flush()
		if err != nil {
			l.conn.linkFailed(l, err)
			return
		}
	}
}

// write blocks until the transport has taken p.
func (l *Link) write(p []byte) error {
	if len(p) > smallChunk {
		// A peer behind a slow link cannot answer a ping that waits behind a
		// large frame, but its taking the frame shows that it lives.
		defer func(start time.Duration) {
			if now := Now(); now-start > slowWrite {
				l.conn.heard.Store(int64(now))
			}
		}(Now())
	}
	// Corking joins TLS records and WebSocket fragments into one system call.
	corked := l.socket != nil && l.conn.layered && l.socket.TryCork()
	_, err := l.stream.Write(p)
	if corked && !l.socket.Uncork() && err == nil {
		err = l.socket.Drain()
	}
	return err
}

// open gives a link made by OpenLink its stream.
func (l *Link) open() bool {
	if l.stream != nil {
		return true
	}
	stream, err := l.conn.pipe.Mux.OpenStream(l.conn.streams)
	if err != nil {
		l.conn.linkFailed(l, err)
		return false
	}
	l.mu.Lock()
	l.stream = stream
	dead := l.dead
	l.mu.Unlock()
	if dead {
		_ = stream.Close()
		return false
	}
	l.conn.startReader(l)
	return true
}

// wrote settles the accounts for a chunk that has left.
func (l *Link) wrote(chunk *buffer, b *Batch) {
	n := len(chunk.bytes)
	l.conn.Charge(-cap(chunk.bytes))
	putBuffer(chunk)
	l.conn.queued.Add(int64(-n))

	l.mu.Lock()
	l.written += int64(n)
	l.wakeLocked()
	for len(l.receipts) > 0 && l.receipts[0].end <= l.written {
		due := l.receipts[0]
		l.receipts[0] = receipt{}
		l.receipts = l.receipts[1:]
		l.mu.Unlock()
		due.to.Written(due.cost, b)
		l.mu.Lock()
	}
	l.mu.Unlock()
}

func (l *Link) wakeLocked() {
	if l.room != nil {
		close(l.room)
		l.room = nil
	}
}

// WaitRoom blocks while more than limit bytes are queued on a live link.
func (l *Link) WaitRoom(ctx context.Context, limit int) error {
	for l.conn.Queued() > limit {
		l.mu.Lock()
		if l.dead || l.enqueued-l.written <= int64(limit) {
			l.mu.Unlock()
			break
		}
		if l.room == nil {
			l.room = make(chan struct{})
		}
		room := l.room
		l.mu.Unlock()
		select {
		case <-room:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// Finish ends the stream once what is queued has been written. Where that is
// the connection's only stream, the connection ends with it.
func (l *Link) Finish() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.finishing || l.dead {
		return
	}
	if l.finishing = true; !l.writing {
		l.startWriterLocked()
	}
}

// discard drops the queue and returns the stream, the first time only.
func (l *Link) discard() (stream pipe.Stream, first bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.dead {
		return nil, false
	}
	for _, chunk := range l.chunks {
		l.conn.queued.Add(int64(-len(chunk.bytes)))
		l.conn.Charge(-cap(chunk.bytes))
		putBuffer(chunk)
	}
	l.dead, l.chunks, l.receipts = true, nil, nil
	l.wakeLocked()
	return l.stream, true
}
