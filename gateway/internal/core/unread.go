package core

import (
	"net/http"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// EventStream is the media type of server-sent events.
const EventStream = "text/event-stream"

const (
	// patience is how long a write may take before its output counts as unread.
	patience = 500 * time.Millisecond
	// writeStep is how much of an answer must be taken within the silence timeout.
	writeStep = 64 << 10
)

// unread bounds the output that waits for slow readers. It has left the router,
// whose own limits no longer count it.
type unread struct {
	mostEach, mostInAll int

	mu         sync.Mutex
	byIdentity map[string]*backlog
	bytes      int
}

type backlog struct {
	writes []*write // oldest first
	bytes  int
}

// A write is one Write or Flush, with the memory that waits on it.
type write struct {
	to    *outlet
	bytes int
	ended bool // guarded by unread.mu
}

// add makes room by cutting off the oldest writes of whoever holds the most.
func (u *unread) add(w *write) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if w.ended {
		return
	}
	own := u.byIdentity[w.to.identity]
	if own == nil {
		own = &backlog{}
		u.byIdentity[w.to.identity] = own
	}
	own.writes, own.bytes, u.bytes = append(own.writes, w), own.bytes+w.bytes, u.bytes+w.bytes
	for own.bytes > u.mostEach || u.bytes > u.mostInAll {
		largest := own
		for _, other := range u.byIdentity {
			if other.bytes > largest.bytes {
				largest = other
			}
		}
		oldest := largest.writes[0]
		oldest.to.cutOff() // under the lock, so that its handler cannot have returned
		u.removeLocked(oldest)
	}
}

func (u *unread) remove(w *write) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.removeLocked(w)
}

func (u *unread) removeLocked(w *write) {
	w.ended = true
	own := u.byIdentity[w.to.identity]
	if own == nil {
		return
	}
	if i := slices.Index(own.writes, w); i >= 0 {
		own.writes, own.bytes, u.bytes = slices.Delete(own.writes, i, i+1), own.bytes-w.bytes, u.bytes-w.bytes
	}
	if len(own.writes) == 0 {
		delete(u.byIdentity, w.to.identity)
	}
}

// An outlet is the response to an admitted request. A stream's reader may pause
// for as long as there is room; any other is also dropped when it falls silent.
type outlet struct {
	http.ResponseWriter
	guard    *Guard
	identity string
	cut      atomic.Bool
}

func (o *outlet) Unwrap() http.ResponseWriter { return o.ResponseWriter }

func (o *outlet) Write(p []byte) (written int, err error) {
	defer o.watch(len(p))()
	if o.isStream() {
		return o.ResponseWriter.Write(p)
	}
	for part := range slices.Chunk(p, writeStep) {
		o.setDeadline(time.Now().Add(o.guard.Limits.SilenceTimeout))
		if o.cut.Load() { // the line above may have undone cutOff
			return written, os.ErrDeadlineExceeded
		}
		n, err := o.ResponseWriter.Write(part)
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}

func (o *outlet) FlushError() error {
	defer o.watch(0)()
	return http.NewResponseController(o.ResponseWriter).Flush()
}

// watch counts a write as unread from when it has lasted too long until it ends.
func (o *outlet) watch(bytes int) (ended func()) {
	if o.isStream() {
		bytes += o.guard.Limits.Window // the items that are queued behind this one
	}
	// One write alone always fits, however a gateway has wrapped its frame.
	w := &write{to: o, bytes: min(bytes, o.guard.unread.mostEach)}
	timer := time.AfterFunc(patience, func() { o.guard.unread.add(w) })
	return func() {
		if !timer.Stop() {
			o.guard.unread.remove(w)
		}
	}
}

func (o *outlet) isStream() bool { return o.Header().Get("Content-Type") == EventStream }

func (o *outlet) cutOff() {
	o.cut.Store(true)
	o.setDeadline(time.Now())
}

func (o *outlet) setDeadline(deadline time.Time) {
	_ = http.NewResponseController(o.ResponseWriter).SetWriteDeadline(deadline) // fails only once closed
}
