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
	mu        sync.Mutex
	entries   map[string]*PendingRequest
	failure   error // once set, ends every request
	sweeper   *time.Timer
	nextSweep time.Time
}

// PendingRequest is a call or subscription that waits for answers. One
// goroutine reads it.
type PendingRequest struct {
	owner        *PendingRequestMap
	id           string
	subscription bool
	deadline     time.Time
	link         *wire.Link
	wake         chan struct{}

	// Guarded by owner.mu.
	arrived []item
	unread  int   // bytes in arrived
	end     error // io.EOF after a normal end

	taken []item // the reader's
	first [1]item
}

type item struct {
	output json.RawMessage
	cost   int
}

// Add starts to wait for id. A call ends with its first answer, a subscription
// with Complete. A zero deadline means none.
func (m *PendingRequestMap) Add(id string, subscription bool, deadline time.Time) (*PendingRequest, error) {
	return m.add(id, subscription, deadline, nil)
}

func (m *PendingRequestMap) add(id string, subscription bool, deadline time.Time, link *wire.Link) (*PendingRequest, error) {
	r := &PendingRequest{owner: m, id: id, subscription: subscription, deadline: deadline, link: link, wake: make(chan struct{}, 1)}
	r.arrived = r.first[:0]
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.failure != nil:
		return nil, m.failure
	case m.entries == nil:
		m.entries = map[string]*PendingRequest{}
	case m.entries[id] != nil:
		return nil, Errorf(CodeInvalidInput, "id %s belongs to a call in flight: use a new one", id)
	}
	m.entries[id] = r
	m.scheduleLocked(deadline)
	return r, nil
}

// Len returns how many requests are waiting.
func (m *PendingRequestMap) Len() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.entries)
}

// Respond delivers one answer.
func (m *PendingRequestMap) Respond(id string, output json.RawMessage) {
	m.respond([]byte(id), item{output: output}, 0)
}

// respond ends a subscription that has more than a positive limit unread.
func (m *PendingRequestMap) respond(id []byte, answer item, limit int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	r := m.entries[string(id)]
	switch {
	case r == nil:
	case limit > 0 && r.unread > 0 && r.unread+answer.cost > limit:
		slow := Errorf(CodeSlowConsumer, "more than %d bytes of output were left unread: read faster", limit)
		slow.Retryable = true
		m.endLocked(r, givenUp{slow})
	default:
		r.arrived = append(r.arrived, answer)
		r.unread += answer.cost
		if !r.subscription {
			m.endLocked(r, io.EOF)
		} else if len(r.arrived) == 1 {
			r.signal()
		}
	}
}

// Complete ends a request normally.
func (m *PendingRequestMap) Complete(id string) { m.Fail(id, io.EOF) }

// Fail ends a request with err, after the answers that it already has.
func (m *PendingRequestMap) Fail(id string, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if r := m.entries[id]; r != nil {
		m.endLocked(r, err)
	}
}

// Close fails every waiting request with err, and every later Add.
func (m *PendingRequestMap) Close(err error) {
	m.mu.Lock()
	m.failure = err
	if m.sweeper != nil {
		m.sweeper.Stop()
	}
	m.mu.Unlock()
	m.failWhere(err, func(*PendingRequest) bool { return true })
}

func (m *PendingRequestMap) failWhere(err error, matches func(*PendingRequest) bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, r := range m.entries {
		if matches(r) {
			m.endLocked(r, err)
		}
	}
}

func (m *PendingRequestMap) endLocked(r *PendingRequest, err error) {
	delete(m.entries, r.id)
	r.end = err
	r.signal()
}

func (m *PendingRequestMap) scheduleLocked(deadline time.Time) {
	const closest = 10 * time.Millisecond // bounds the cost of sweeping
	if deadline.IsZero() || (!m.nextSweep.IsZero() && m.nextSweep.Before(deadline)) {
		return
	}
	m.nextSweep = deadline
	if wait := max(time.Until(deadline), closest); m.sweeper == nil {
		m.sweeper = time.AfterFunc(wait, m.sweep)
	} else {
		m.sweeper.Reset(wait)
	}
}

func (m *PendingRequestMap) sweep() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.nextSweep = time.Time{}
	now := time.Now()
	for _, r := range m.entries {
		if !r.deadline.IsZero() && !r.deadline.After(now) {
			m.endLocked(r, givenUp{cutOff(Errorf(CodeTimeout, "no answer in time: %w", context.DeadlineExceeded))})
		} else {
			m.scheduleLocked(r.deadline)
		}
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
	return answer.output, err
}

var errInterrupted = Errorf(CodeAborted, "interrupted")

// next calls idle, if set, before it waits.
func (r *PendingRequest) next(interrupt <-chan struct{}, idle func()) (item, error) {
	for len(r.taken) == 0 {
		r.owner.mu.Lock()
		end := r.end
		if len(r.arrived) > 0 {
			r.taken, r.arrived, r.unread = r.arrived, nil, 0
		}
		r.owner.mu.Unlock()
		if len(r.taken) > 0 {
			break
		}
		if end != nil {
			return item{}, end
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
			return item{}, errInterrupted
		}
	}
	answer := r.taken[0]
	r.taken[0] = item{}
	r.taken = r.taken[1:]
	return answer, nil
}

// leave stops waiting, and reports whether the other side still has to be told.
func (r *PendingRequest) leave() bool {
	r.owner.mu.Lock()
	defer r.owner.mu.Unlock()
	if r.end == nil {
		r.owner.endLocked(r, errInterrupted)
		return true
	}
	_, ours := r.end.(givenUp) //nolint:errorlint // never wrapped
	return ours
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
