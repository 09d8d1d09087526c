package callproto

import (
	"context"
	"encoding/json"
	"io"
	"sync"
	"time"

	"github.com/alknet-go/alknet/internal/wire"
)

// PendingRequestMap matches answers to the requests that wait for them, and
// sweeps out those whose time is up, with one timer for them all. Answers for
// an unknown id are dropped. The zero value is ready, and safe for concurrent use.
type PendingRequestMap struct {
	// onDue, if set, is called with mu held in place of failing a request that is due.
	onDue func(*PendingRequest)

	mu       sync.Mutex
	requests wire.PendingMap[string, *PendingRequest]
	failure  error             // once set, ends every request
	spare    []*PendingRequest // for reuse, with their channels
}

// PendingRequest is a call or subscription that waits for answers. One
// goroutine reads it.
type PendingRequest struct {
	owner        *PendingRequestMap
	id           string
	subscription bool
	link         *wire.Link
	stream       *Stream // set if the call has streamed input
	wake         chan struct{}

	// Guarded by owner.mu.
	due        time.Duration // by wire.Now, or zero
	arrived    []arrival
	unread     int         // the cost of those in arrived
	meter      *wire.Meter // if set, it pays for those in arrived and in taken
	end        error       // io.EOF after a normal end
	repeatable bool        // a head has said that the call is safe to send again

	taken []arrival // the reader's, of which it has used so many
	used  int
	first [1]arrival
}

// arrival is an item, with what it took of the sender's window.
type arrival struct {
	wire.Item
	cost int
}

// Add starts to wait for id. A call ends with its first answer, a subscription
// with Complete. A zero deadline means none.
func (m *PendingRequestMap) Add(id string, subscription bool, deadline time.Time) (*PendingRequest, error) {
	wanted := PendingRequest{id: id, subscription: subscription}
	if !deadline.IsZero() {
		wanted.due = wire.Now() + min(time.Until(deadline), wire.Forever)
	}
	return m.add(&wanted, false)
}

// add enters a copy of wanted. With idIsNew, it does not look for another of that id.
func (m *PendingRequestMap) add(wanted *PendingRequest, idIsNew bool) (*PendingRequest, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.failure != nil:
		return nil, m.failure
	case !idIsNew && m.requests.Get(wanted.id) != nil:
		return nil, Errorf(CodeInvalidInput, "id %s belongs to a call in flight: use a new one", wanted.id)
	case m.requests.Guard == nil:
		m.requests.Guard, m.requests.Check = &m.mu, m.checkLocked
	}
	var r *PendingRequest
	if last := len(m.spare) - 1; last >= 0 {
		r, m.spare[last] = m.spare[last], nil
		m.spare = m.spare[:last]
	} else {
		r = &PendingRequest{wake: make(chan struct{}, 1)}
	}
	wake := r.wake // a signal left in it only makes the reader look once more
	*r = *wanted
	r.owner, r.wake, r.arrived = m, wake, r.first[:0]
	m.requests.Add(r.id, r)
	m.requests.Watch(r.due)
	return r, nil
}

// recycle takes back a request that has ended, and to which nobody else refers.
func (m *PendingRequestMap) recycle(r *PendingRequest) {
	const mostSpare = 64
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.spare) < mostSpare {
		m.spare = append(m.spare, r)
	}
}

func (m *PendingRequestMap) checkLocked(r *PendingRequest, now time.Duration) (due time.Duration) {
	if r.due == 0 || r.due > now {
		return r.due
	}
	r.due = 0
	if m.onDue != nil {
		m.onDue(r)
	} else {
		m.endLocked(r, givenUp{noAnswerInTime(false)})
	}
	return 0
}

func noAnswerInTime(repeatable bool) *Error {
	failure := retryable(CodeTimeout, "the timeout passed with no answer in time: %w", context.DeadlineExceeded)
	if repeatable {
		return failure
	}
	return cutOff(failure)
}

// Len returns how many requests are waiting.
func (m *PendingRequestMap) Len() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.requests.Len()
}

// Respond delivers one answer.
func (m *PendingRequestMap) Respond(id string, output json.RawMessage) {
	m.deliver([]byte(id), arrival{Item: wire.Item{Data: output}}, 0)
}

// deliver ends a subscription that has more than a positive limit unread.
func (m *PendingRequestMap) deliver(id []byte, item arrival, limit int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	r := wire.Find(&m.requests, id)
	switch {
	case r == nil:
	case limit > 0 && r.unread > 0 && r.unread+item.cost > limit:
		m.endLocked(r, givenUp{retryable(CodeSlowConsumer, "more than %d bytes were left unread: read faster", limit)})
	case r.meter != nil && !r.meter.Account.MayHold(item.cost):
		m.endLocked(r, givenUp{Errorf(CodeOverloaded,
			"this caller has %d bytes of streamed input waiting here, which is its share: send less at once", r.meter.Account.Held())})
	default:
		r.arrived = append(r.arrived, item)
		r.unread += item.cost
		if r.meter != nil {
			r.meter.Charge(item.cost)
		}
		if !r.subscription {
			m.endLocked(r, io.EOF)
		} else if len(r.arrived) == 1 {
			r.signal()
		}
	}
}

// with runs act on a waiting request, with the lock held.
func (m *PendingRequestMap) with(id []byte, act func(*PendingRequest)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if r := wire.Find(&m.requests, id); r != nil {
		act(r)
	}
}

// Complete ends a request normally.
func (m *PendingRequestMap) Complete(id string) { m.Fail(id, io.EOF) }

// Fail ends a request with err, after the answers that it already has.
func (m *PendingRequestMap) Fail(id string, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if r := m.requests.Get(id); r != nil {
		m.endLocked(r, err)
	}
}

// Close fails every waiting request with err, and every later Add.
func (m *PendingRequestMap) Close(err error) {
	m.mu.Lock()
	m.failure = err
	m.requests.StopSweeping()
	m.mu.Unlock()
	m.failWhere(err, func(*PendingRequest) bool { return true })
}

func (m *PendingRequestMap) failWhere(err error, matches func(*PendingRequest) bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for r := range m.requests.All() {
		if matches(r) {
			m.endLocked(r, err)
		}
	}
}

func (m *PendingRequestMap) endLocked(r *PendingRequest, err error) {
	m.requests.Remove(r.id)
	r.end = err
	r.signal()
	if r.stream != nil {
		close(r.stream.ended)
	}
}

// givenUp marks an end that this side decided on, so the other must be told.
type givenUp struct{ cause *Error }

func (g givenUp) Error() string { return g.cause.Error() }
func (g givenUp) Unwrap() error { return g.cause }

func (r *PendingRequest) signal() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

// Next returns the next answer. After the last it returns io.EOF, or the error
// that the request failed with. If ctx ends first, the request goes on waiting.
func (r *PendingRequest) Next(ctx context.Context) (json.RawMessage, error) {
	answer, err := r.next(ctx.Done(), nil)
	if err == errInterrupted { //nolint:errorlint // never wrapped
		return nil, ctx.Err()
	}
	return answer.JSON(), err
}

var errInterrupted = Errorf(CodeAborted, "interrupted")

// next calls idle, if set, before it waits.
func (r *PendingRequest) next(interrupt <-chan struct{}, idle func()) (arrival, error) {
	for r.used == len(r.taken) {
		end := r.takeArrived()
		if len(r.taken) > 0 {
			break
		}
		if end != nil {
			return arrival{}, end
		}
		if idle != nil {
			idle()
		}
		if interrupt == nil {
			<-r.wake
			continue
		}
		select {
		case <-r.wake:
		case <-interrupt:
			return arrival{}, errInterrupted
		}
	}
	answer := r.taken[r.used]
	r.taken[r.used] = arrival{}
	r.used++
	return answer, nil
}

// takeArrived is for a reader that has used up what it took before. It returns
// how the request has ended, if it has.
func (r *PendingRequest) takeArrived() error {
	r.owner.mu.Lock()
	defer r.owner.mu.Unlock()
	if r.meter != nil {
		r.meter.Charge(r.unread - r.meter.Used())
	}
	r.taken, r.used = r.taken[:0], 0
	if len(r.arrived) > 0 {
		r.taken, r.arrived, r.unread = r.arrived, r.taken, 0
	}
	return r.end
}

// giveUp ends a request that still waits, and returns how it has ended.
func (r *PendingRequest) giveUp(reason func() *Error) error {
	r.owner.mu.Lock()
	defer r.owner.mu.Unlock()
	if r.end == nil {
		r.owner.endLocked(r, givenUp{reason()})
	}
	return r.end
}

// refusal returns the error of a request that failed before any answer.
func (r *PendingRequest) refusal() error {
	r.owner.mu.Lock()
	defer r.owner.mu.Unlock()
	if len(r.arrived) > 0 || r.end == io.EOF { //nolint:errorlint // never wrapped
		return nil
	}
	return r.end
}
