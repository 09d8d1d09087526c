package wire

import (
	"runtime"
	"time"
)

// slowWrite is how long a write must take to show that it waited for the peer.
const slowWrite = 50 * time.Millisecond

// Batch collects the links that one goroutine has sent on, so that it can write
// to each once, when it holds no lock and has nothing more to add.
type Batch struct {
	// Now is when the frames being handled were read.
	Now time.Duration
	// Then, if set, is called by the next Flush, and cleared.
	Then  func()
	links []*Link
	// reader is the number of the reader that it belongs to, or zero.
	reader uint64
	// lasting is the frame being handled, if it is huge.
	lasting []byte
	// lent is that frame if it is large. It stays unchanged until loan has been settled.
	lent []byte
	loan *loan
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

// company notices when several readers send on one link in quick succession. Each
// would make a system call for its one frame, where a writer makes one for them all.
type company struct {
	last uint64 // a pointer would keep that reader's memory after its end
	at   time.Duration
	run  int // flushes in a row, each by another batch than the one before
}

// joinedBy notes a flush, and reports whether the link is shared in that way.
func (c *company) joinedBy(b *Batch) bool {
	const soon, several = 5 * time.Millisecond, 4
	if b.reader == 0 || b.reader == c.last || b.Now-c.at > soon {
		c.run = 0
	} else {
		c.run++
	}
	c.last, c.at = b.reader, b.Now
	return c.run >= several
}

func (l *Link) startWriterLocked() {
	l.writing = true
	go l.writeLoop()
}

// flush writes on the calling goroutine when that is quick and cannot block.
func (l *Link) flush(b *Batch) {
	l.mu.Lock()
	if l.batch == b {
		l.batch = nil
	}
	if l.writing || !l.hasFramesLocked() {
		l.mu.Unlock()
		return
	}
	if l.socket == nil || l.backlog > smallChunk+envelopeRoom || l.company.joinedBy(b) || !l.socket.TryCork() {
		l.startWriterLocked()
		l.mu.Unlock()
		return
	}
	l.writing = true
	taken := l.takeLocked()
	l.mu.Unlock()

	_, err := l.stream.Write(taken.buf.bytes)
	if !l.socket.Uncork() || err != nil {
		go l.resume(taken, err)
		return
	}
	l.wrote(taken, b)
	l.mu.Lock()
	l.stopWritingLocked()
	l.mu.Unlock()
}

// stopWritingLocked gives up the right to write, and leaves what waits to a writer goroutine.
func (l *Link) stopWritingLocked() {
	l.writing = false
	if l.hasFramesLocked() || l.finishing {
		l.startWriterLocked()
	}
}

// resume waits out the part of a corked write that the socket did not take.
func (l *Link) resume(taken chunk, err error) {
	if err == nil {
		err = l.socket.Drain()
	}
	l.wrote(taken, nil)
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
	yields := 1
	switch {
	case l.conn.HasStreams():
		yields = 4 // a write costs more on QUIC, so it pays to gather more
	case l.conn.pipe.Buffered:
		yields = 0
	}
	var batch Batch
	for gather, unbroken := true, 0; ; {
		if unbroken >= longestRun {
			unbroken = 0
			runtime.Gosched() // as a flooded reader does
		}
		// Goroutines that are ready to run may have frames for this write.
		for i := 0; gather && i < yields; i++ {
			runtime.Gosched()
		}
		l.mu.Lock()
		if !l.hasFramesLocked() {
			finish := l.finishing && !l.dead
			l.writing = finish // for good: nothing may follow the end
			l.mu.Unlock()
			if finish {
				l.conn.linkFlushed(l)
			}
			return
		}
		taken := l.takeLocked()
		gather = !l.hasFramesLocked()
		l.mu.Unlock()

		unbroken += taken.size()
		err := l.write(taken.buf.bytes)
		l.wrote(taken, &batch)
		batch.Flush()
		if err != nil {
			l.conn.linkFailed(l, err)
			return
		}
	}
}

// write blocks until the transport has taken p.
func (l *Link) write(p []byte) error {
	if len(p) > SmallFrame {
		// A peer behind a slow link cannot answer a ping that waits behind large
		// frames, but its taking them shows that it lives.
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
	stream, err := l.conn.pipe.Mux.OpenStream(l.conn.life)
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

// wrote frees a chunk that has left, and gives out its receipts.
func (l *Link) wrote(taken chunk, b *Batch) {
	l.mu.Lock()
	l.freeLocked(taken)
	l.mu.Unlock()
	for _, r := range taken.receipts {
		r.to.Written(r.cost, b)
	}
}
