package core

import (
	"container/list"
	"sync"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
)

// caller is the side of a session that makes calls.
type caller struct {
	*Session

	// mu guards the fields below, and every call that the peer has made.
	mu       sync.Mutex
	calls    wire.PendingMap[string, *call] // by the peer's own id
	inFlight int                            // those of calls that are not parked
	parked   list.List                      // the others, oldest first
	grants   map[string]*grant              // by the name as the peer wrote it
	primary  origin
	others   map[*wire.Link]*origin // further streams, while they have calls
	closed   bool

	// These are for the detailed audit log.
	activities map[handle]*activity
	lastOver   handle // of the last activity that was seen to finish
}

// origin is a stream on which calls have come, and on which their answers go.
type origin struct {
	link     *wire.Link
	calls    int  // parked ones too
	inFlight int  // the stream stays open for these
	silent   bool // the peer has ended its side of it
}

func (cr *caller) init(s *Session) {
	cr.Session = s
	cr.primary.link = s.conn.Primary()
	cr.calls.Guard, cr.calls.Check = &cr.mu, (*call).checkTimeLocked
}

func (cr *caller) originLocked(link *wire.Link) *origin {
	if link == cr.primary.link {
		return &cr.primary
	}
	if cr.others[link] == nil {
		if cr.others == nil {
			cr.others = map[*wire.Link]*origin{}
		}
		cr.others[link] = &origin{link: link}
	}
	return cr.others[link]
}

// admitLocked enters a call in the table, at its payer's cost.
func (cr *caller) admitLocked(in *arrival, g *grant, b *wire.Batch) (*call, *wire.Fault) {
	request := &in.request
	old := wire.Find(&cr.calls, request.ID)
	switch {
	case cr.closed:
		return nil, retryable(callproto.CodeUnavailable, "the connection is closing")
	case g.policy != cr.policy.Load():
		return nil, decideAgain
	case old != nil && old.state != parked:
		return nil, refuse(callproto.CodeInvalidInput, "id %s belongs to a call in flight: use a new one", string(request.ID))
	case cr.inFlight >= cr.terms.maxCalls:
		return nil, retryable(callproto.CodeOverloaded, "this connection has its limit of %d calls in flight: wait for some to end", cr.terms.maxCalls)
	case request.Timeout < 0:
		return nil, retryable(callproto.CodeTimeout, "the deadline had passed when the call arrived: check the caller's clock")
	case old != nil:
		old.endLocked("", b)
	}
	if refusal := in.payer.addCallLocked(); refusal != nil {
		return nil, refusal
	}
	c := &call{
		caller: cr, origin: cr.originLocked(in.link), payer: in.payer,
		id: string(request.ID), grant: g, mode: request.Mode, started: b.Now,
	}
	if request.TraceParent != nil && cr.router.observe != nil {
		c.traceParent = string(jsonscan.Unquote(request.TraceParent))
	}
	cr.calls.Add(c.id, c)
	cr.inFlight++
	c.origin.calls++
	c.origin.inFlight++
	return c, nil
}

// hear takes what the peer says about a call of its own, and reports whether the
// frame was about one.
func (cr *caller) hear(f *wire.Frame, b *wire.Batch) bool {
	cr.mu.Lock()
	defer cr.mu.Unlock()
	c := wire.Find(&cr.calls, f.CallID(cr.conn.Dialect()))
	if c == nil {
		return false
	}
	switch f.Kind { //nolint:exhaustive // no other is given to this side
	case wire.Aborted:
		c.abandonLocked(cr.role.whyAborted(f), b)
	case wire.Credit:
		c.creditAnswersLocked(f.CreditNote(), b)
	case wire.Inquired:
		var scratch wire.Scratch
		c.tellCaller(cr.conn.Dialect().Pending(scratch[:], []byte(c.id), c.repeatable()), b)
	case wire.Completed:
		c.endInputLocked(b)
	case wire.Failed:
		c.cutInputLocked("the caller ended it with an error", b)
	}
	return true
}

// inputEnded is for a stream on which the peer will say no more. It is still sent
// what it is owed there.
func (cr *caller) inputEnded(link *wire.Link) {
	cr.mu.Lock()
	defer cr.mu.Unlock()
	o := cr.originLocked(link)
	if o.calls > 0 {
		for c := range cr.calls.All() {
			if c.origin == o {
				c.cutInputLocked("its stream ended without call.completed", nil)
			}
			if !cr.conn.HasStreams() { // or else credit can come on another
				c.liftWindowLocked()
			}
		}
	}
	o = cr.originLocked(link) // it may have lost its last call just now
	o.silent = true
	cr.settleLocked(o)
}

// settleLocked ends a silent stream on which nothing more is owed, and forgets a
// further stream that has no calls.
func (cr *caller) settleLocked(o *origin) {
	if o.silent && o.inFlight == 0 {
		o.silent = false
		for next := cr.parked.Front(); next != nil; {
			c := next.Value.(*call)
			next = next.Next()
			if c.origin == o {
				c.endLocked("", nil)
			}
		}
		o.link.Finish()
	}
	if o.calls == 0 && o != &cr.primary {
		delete(cr.others, o.link)
	}
}

// failCalls fails each of the peer's calls for which verdict gives a fault.
func (cr *caller) failCalls(verdict func(*call) *wire.Fault) {
	cr.mu.Lock()
	defer cr.mu.Unlock()
	for c := range cr.calls.All() {
		if fault := verdict(c); fault != nil {
			c.failLocked(fault, nil)
		}
	}
}

// abandonCalls ends the calls that came on link, or on any if link is nil. Their
// workers are told why.
func (cr *caller) abandonCalls(link *wire.Link, why callproto.Code) {
	cr.mu.Lock()
	defer cr.mu.Unlock()
	for c := range cr.calls.All() {
		if link == nil || c.origin.link == link {
			c.abandonLocked(why, nil)
		}
	}
}

func (cr *caller) close(why callproto.Code) {
	cr.mu.Lock()
	cr.closed = true
	cr.forgetGrantsLocked()
	cr.calls.StopSweeping()
	cr.mu.Unlock()
	cr.abandonCalls(nil, why)
	cr.detachActivities()
}

func (cr *caller) hasCallToWaitFor() bool {
	cr.mu.Lock()
	defer cr.mu.Unlock()
	for c := range cr.calls.All() {
		if c.state != parked && !c.resumable() {
			return true
		}
	}
	return false
}

// record tells the router's observer how something that the peer asked for has ended.
func (cr *caller) record(g *grant, traceParent string, code callproto.Code, took time.Duration) {
	cr.recordInput(g.record(traceParent, code, took), nil)
}

// recordInput is record with the marked fields of the input.
func (cr *caller) recordInput(r Record, marked []byte) {
	if cr.router.observe != nil {
		cr.role.record(r)
	}
	if cr.terms.detailed {
		cr.tell(Detail{Record: r, Input: marked})
	}
}

func (g *grant) record(traceParent string, code callproto.Code, took time.Duration) Record {
	return Record{Path: g.text, Operation: g.operation, Code: code, Duration: took, TraceParent: traceParent}
}
