package core

import (
	"bytes"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
)

// worker is the side of a session that is sent calls.
type worker struct {
	*Session
	gauge gauge
	// requests is the stream on which it is sent them, or nil if each gets its own.
	requests      atomic.Pointer[wire.Link]
	registrations registrations
	asking        atomic.Bool // its operations are being fetched

	// mu guards the fields below, and retired in each of its members.
	mu         sync.Mutex
	pending    wire.PendingMap[uint64, *leg] // by the head's id; their callers watch the time
	lastID     uint64
	lastCaller string // the identity that it was last sent a call of
	gone       bool   // it can answer nothing more

	// Guarded by table.mu.
	members  map[string]*member // by key
	unlisted bool               // it may register nothing more
}

// leg is the part of a call that lies between the head and a worker. Its owner
// guards it, except that link and owner are fixed while it is in worker.pending.
type leg struct {
	owner  legOwner
	worker *worker // nil before the leg opens, and after it closes
	link   *wire.Link
	id     uint64
	payer  *wire.Meter
	gauge  *gauge

	ownStream  bool // link is for this leg alone
	recallable bool // its request is large, and may still be waiting for its turn
	tellWhy    bool // the worker reads the code in an abort
}

// legOwner is a call, or a question of the head's own. Its methods are called
// with no lock held, and may come after the leg has closed.
type legOwner interface {
	// heard takes a frame that the worker has sent about the leg.
	heard(f *wire.Frame, dialect wire.Dialect, b *wire.Batch)
	// lost says that no more will come, because the leg's stream or the whole
	// connection has ended.
	lost(onlyTheStream bool)
}

// dispatch opens a leg and sends its request, unless the member that was chosen for
// it has been replaced since. The lock that guards the leg is held, so an abort
// cannot overtake the request.
func (m *member) dispatch(l *leg, request *wire.Request, p *payer, b *wire.Batch) *wire.Fault {
	w, limits := m.worker, &m.worker.router.limits
	w.mu.Lock()
	defer w.mu.Unlock()
	if m.retired {
		return decideAgain
	}
	if w.gone {
		return notConnected(m.Node)
	}
	if caller := p.account.id; caller != w.lastCaller {
		if w.lastCaller != "" {
			w.conn.NoteShared()
		}
		w.lastCaller = caller
	}
	w.lastID++
	var id headID
	var scratch wire.Scratch
	out := *request
	out.ID = id.format(w.lastID)
	out.Bulk = request.Bulk && m.mirrored // only another head has a use for the hint
	frame := w.conn.Dialect().Request(scratch[:], &out)
	if frame.Size() > limits.MaxFrame {
		return refuse(callproto.CodeTooLarge,
			"with the head's additions the request takes %d bytes, and a frame holds at most %d: send less", frame.Size(), limits.MaxFrame)
	}

	const bulkInput = 256 << 10
	link := w.requests.Load()
	ownStream := link == nil || (m.features.streams && (request.Bulk || len(request.Input) >= bulkInput) && w.conn.HasSpareStream())
	if link == nil {
		link = w.conn.Primary()
	}
	switch p.roomOn(link, frame.Size(), limits.MaxConnectionQueue) {
	case queueIsFull:
		return retryable(callproto.CodeOverloaded,
			"node %s is not keeping up, and %s has its max_connection_queue of requests waiting there: try again later", m.Node, p.account.id)
	case shareIsUsed:
		return p.account.overShare(frame.Size())
	case noShortage:
	}
	if ownStream {
		link = w.conn.OpenLink()
	}

	l.worker, l.link, l.id, l.payer, l.gauge = w, link, w.lastID, p.meter, m.gauge
	l.ownStream, l.recallable, l.tellWhy = ownStream, frame.Size() > wire.SmallFrame, m.features.input
	w.pending.Add(l.id, l)
	l.gauge.calls.Add(1)
	delivery := wire.Delivery{Payer: l.payer}
	if l.recallable {
		delivery.Tag = l
	}
	link.Deliver(b, frame, delivery)
	return nil
}

func (l *leg) isOpen() bool { return l.worker != nil }

// send queues a frame behind the leg's request.
func (l *leg) send(frame wire.Encoded, bulk bool, b *wire.Batch) {
	l.link.Deliver(b, frame, wire.Delivery{Payer: l.payer, Bulk: bulk})
}

// close is for an open leg on which the worker has said its last.
func (l *leg) close() {
	w := l.worker
	l.worker = nil
	w.mu.Lock()
	w.pending.Remove(l.id)
	w.mu.Unlock()
	l.gauge.calls.Add(-1)
	if l.ownStream {
		l.link.Finish()
	}
}

// abort stops the worker's work and closes the leg, unless it is closed already.
// why may be empty.
func (l *leg) abort(why callproto.Code, b *wire.Batch) {
	w := l.worker
	if w == nil {
		return
	}
	defer l.close()
	if l.recallable && l.link.Recall(l.payer, l) {
		return
	}
	if !l.tellWhy {
		why = ""
	}
	var id headID
	var scratch wire.Scratch
	frame := w.conn.Dialect().Aborted(scratch[:], id.format(l.id), string(why))
	l.send(frame, false, b)
	if l.ownStream && w.requests.Load() == nil {
		// Such a worker reads no further on a stream until its call has ended.
		fresh := w.conn.OpenLink()
		fresh.Send(b, frame)
		fresh.Finish()
	}
}

// hear takes what the peer says about a call that it was sent, and reports whether
// the frame was about one. Only this connection's table is consulted, so nobody can
// answer another's call.
func (w *worker) hear(f *wire.Frame, b *wire.Batch) bool {
	dialect := w.conn.Dialect()
	id := parseHeadID(f.CallID(dialect))
	w.mu.Lock()
	l := w.pending.Get(id)
	w.mu.Unlock()
	if l != nil {
		l.owner.heard(f, dialect, b)
	}
	return l != nil
}

// loseLegs ends the calls sent to this worker on link, or on any if link is nil.
func (w *worker) loseLegs(link *wire.Link) {
	var owners []legOwner
	w.mu.Lock()
	w.gone = w.gone || link == nil
	for l := range w.pending.All() {
		if link == nil || l.link == link {
			owners = append(owners, l.owner)
		}
	}
	w.mu.Unlock()
	for _, owner := range owners {
		owner.lost(link != nil)
	}
}

// streamGone handles the end of one of several streams. If requests went there,
// each gets a stream of its own from now on.
func (w *worker) streamGone(link *wire.Link) {
	w.requests.CompareAndSwap(link, nil)
	w.loseLegs(link)
}

// drain stops new calls from reaching a worker that is shutting down.
func (w *worker) drain() {
	if w.gauge.draining.Swap(true) {
		return
	}
	w.caller.record(&grant{text: "/head/services/drain", operation: "/services/drain"}, "", "", 0)
	for _, m := range w.router.table.membersOf(w) {
		m.cluster.Drain(m.Node, m.Key)
	}
}

// headID is room for the id that the head gives a leg. The tilde keeps it apart
// from the worker's own ids, which aborts share.
type headID [24]byte

func (id *headID) format(n uint64) []byte {
	return append(strconv.AppendUint(append(id[:0], `"~`...), n, 10), '"')
}

// parseHeadID returns zero, which no leg has, for an id that the head did not give.
func parseHeadID(raw []byte) (n uint64) {
	if len(raw) < 4 || !bytes.HasPrefix(raw, []byte(`"~`)) {
		return 0
	}
	for _, digit := range raw[2 : len(raw)-1] {
		if digit-'0' > 9 {
			return 0
		}
		n = n*10 + uint64(digit-'0')
	}
	return n
}
