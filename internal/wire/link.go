package wire

import (
	"sync"
	"sync/atomic"

	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/wire/turn"
)

// A link counts as behind when so many bytes wait, and frames then take turns.
// Bulk frames begin sooner, so that little of a transfer is ever ahead of a small call.
const (
	behind        = 256 << 10
	behindForBulk = 32 << 10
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
	waiters   turn.Lines[waiter]

	// mu is a leaf: no other lock is taken, and no I/O done, while it is held.
	mu        sync.Mutex
	stream    pipe.Stream // nil until the writer has opened it
	ready     queue       // written next, in this order
	turns     *turns      // nil unless frames wait behind ready
	backlog   int         // bytes in both, and in the chunk that is being written
	gone      int64       // bytes that have left the queue
	batch     *Batch      // the last one that promised to flush
	company   company
	room      chan struct{} // closed when more has been written
	writing   bool          // somebody owns the right to write
	lending   bool          // that is a loan, which counts as being behind
	finishing bool          // close once the queue is empty
	dead      bool
}

// Conn returns the connection that l belongs to.
func (l *Link) Conn() *Conn { return l.conn }

// Send queues a frame behind all that is queued already, unless the connection has an
// OwnLane. With a Batch, it leaves when that is flushed; with nil, a writer goroutine
// sees to it. A link that has ended drops it.
func (l *Link) Send(b *Batch, e Encoded) { l.send(b, e, false) }

// SendNow is Send with a batch of its own. The caller holds no lock.
func (l *Link) SendNow(e Encoded) {
	b := soloBatches.Get().(*Batch)
	l.Send(b, e)
	b.Flush()
	soloBatches.Put(b)
}

// DeliverNow is Deliver with a batch of its own. The caller holds no lock.
func (l *Link) DeliverNow(e Encoded, d Delivery) {
	b := soloBatches.Get().(*Batch)
	l.Deliver(b, e, d)
	b.Flush()
	soloBatches.Put(b)
}

var soloBatches = sync.Pool{New: func() any { return new(Batch) }}

// send lets an urgent frame pass those that wait for their turn.
func (l *Link) send(b *Batch, e Encoded, urgent bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.dead || l.finishing {
		return
	}
	own := &l.conn.meter
	switch {
	case l.turns != nil && l.conn.config.OwnLane:
		l.turns.add(&e, chunk{payer: own}, false)
	case l.turns != nil && !urgent:
		l.turns.addLast(&e, own)
	default:
		l.ready.gather(&e, own)
	}
	l.addedLocked(b, own, prefixSize+e.Size())
}

// Delivery says on whose behalf a frame is sent.
type Delivery struct {
	// Payer is charged for the frame until it is written. Frames of one account
	// keep their order, except as Bulk says. Those of different accounts need not.
	Payer *Meter
	// Bulk lets the account's later frames pass this one, unless they are Bulk too.
	Bulk bool
	// Receipt, if set, is told Cost once the frame has been written.
	Receipt Receipt
	Cost    int
	// Tag, if set, names the frame for Recall. It cannot go with Bulk or a Receipt.
	Tag any
}

// Deliver is Send for a frame that takes turns with other accounts' when the
// link is behind.
func (l *Link) Deliver(b *Batch, e Encoded, d Delivery) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case b == nil:
		l.deliverLocked(nil, &e, nil, &d)
	case b.lent == nil || !b.lendLocked(l, &e, &d):
		l.deliverLocked(b, &e, b.lasting, &d)
	}
}

// deliverLocked returns the chunk in which the frame ends, or nil if the link has
// ended. lasting is memory that will not change, and so need not be copied.
func (l *Link) deliverLocked(b *Batch, e *Encoded, lasting []byte, d *Delivery) (end *chunk) {
	if l.dead || l.finishing {
		return nil
	}
	var huge *divided
	if lasting != nil && l.conn.Supports(FeaturePieces) && !l.conn.textOnly.Load() {
		huge = divide(e, lasting)
	}
	if l.turns == nil && (huge != nil || l.lending || l.ready.bytes >= behind || (d.Bulk && l.ready.bytes >= behindForBulk)) {
		l.turns = &turns{lanes: map[*Account]*lane{}}
	}
	size := prefixSize + e.Size()
	switch own := &l.conn.meter; {
	case huge != nil:
		size, end = huge.size(), l.turns.addDivided(chunk{huge: huge, payer: d.Payer, tag: d.Tag}, d.Bulk)
	case l.turns != nil:
		end = l.turns.add(e, chunk{payer: d.Payer, tag: d.Tag}, d.Bulk)
	case d.Payer == own || e.Size() <= SmallFrame:
		// Gathering small frames in one write is worth the little that the receiver then pays for.
		end = l.ready.gather(e, own)
	default:
		end = l.ready.add(e, chunk{payer: d.Payer}, l.ready.bytes)
	}
	if d.Receipt != nil {
		end.track(d.Receipt, d.Cost)
	}
	l.addedLocked(b, end.payer, size)
	return end
}

// addedLocked counts a frame that has been queued, and sees that it will be written.
func (l *Link) addedLocked(b *Batch, payer *Meter, size int) {
	l.countLocked(payer, size)
	switch {
	case l.writing:
	case b == nil:
		l.startWriterLocked()
	case l.batch != b:
		l.batch = b
		b.links = append(b.links, l)
	}
}

func (l *Link) countLocked(payer *Meter, n int) {
	l.backlog += n
	if payer == &l.conn.meter {
		l.conn.queued.Add(int64(n))
	} else {
		l.conn.carried.Add(int64(n))
	}
}

// freeLocked settles the accounts of a chunk that has been written or dropped.
func (l *Link) freeLocked(c chunk) {
	l.countLocked(c.payer, -c.size())
	l.gone += int64(c.size())
	c.release()
	l.wakeLocked()
}

// Recall drops a frame that was delivered with a tag, unless its turn has come.
// It reports whether the peer will never see it.
func (l *Link) Recall(payer *Meter, tag any) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.turns == nil {
		return false
	}
	recalled := l.turns.recall(payer.Account, tag)
	for _, c := range recalled {
		l.freeLocked(c)
	}
	if l.turns.empty() {
		l.turns = nil
	}
	return len(recalled) > 0
}

// QueuedFor returns how many bytes a payer has waiting for the peer. For another
// connection's meter, that is zero unless its account waits for a turn.
func (l *Link) QueuedFor(payer *Meter) int {
	if payer == &l.conn.meter {
		return l.conn.Queued()
	}
	if l.conn.carried.Load() == 0 {
		return 0
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.turns == nil || l.turns.lanes[payer.Account] == nil {
		return 0
	}
	return l.ready.bytes + l.turns.lanes[payer.Account].bytes()
}

// Hold charges a payer for n bytes that are kept for the peer outside the queue.
// A negative n gives them back.
func (l *Link) Hold(payer *Meter, n int) {
	payer.Charge(n)
	if payer == &l.conn.meter {
		l.conn.queued.Add(int64(n))
	}
}

// Finish ends the stream once what is queued has been written. Where that is
// the connection's only stream, the connection ends with it.
func (l *Link) Finish() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.finishing || l.dead {
		return
	}
	l.finishing = true
	if !l.writing {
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
	l.dead = true
	if l.turns != nil {
		l.turns.moveAll(&l.ready)
		l.turns = nil
	}
	for l.ready.bytes > 0 {
		l.freeLocked(l.ready.pop())
	}
	l.wakeLocked()
	return l.stream, true
}

func (l *Link) hasFramesLocked() bool { return l.ready.bytes > 0 || l.turns != nil }

// takeLocked removes the chunk that is to be written next.
func (l *Link) takeLocked() chunk {
	if l.ready.bytes == 0 {
		l.turns.next(&l.ready)
		if l.turns.empty() {
			l.turns = nil
		}
	}
	return l.ready.pop()
}
