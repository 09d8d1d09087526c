package cluster

import (
	"bytes"
	"maps"
	"slices"
	"sync"

	"github.com/alknet-go/alknet/router/internal/core"
)

const (
	// quickList is the largest list of operations that is compiled on a trunk's reader.
	quickList = 128 << 10
	// maxBacklog is how many bytes of notices may wait before the reader waits too.
	maxBacklog = 64 << 20
	// waitingNotice is what a notice costs while it waits, beyond its texts.
	waitingNotice = 8 << 10
)

// A subject is what a notice is about. Notices about one subject keep their order.
type subject struct{ kind, name string }

// backlog keeps a large list, which may take seconds to compile, from holding up
// anything on its trunk but the notices that depend on it. Only the trunk's reader
// adds to it. A waiting notice is a channel, which is closed once it has been acted on.
type backlog struct {
	mu     sync.Mutex
	newest map[subject]chan struct{}          // the last that waits and is about it
	needed map[subject]map[chan struct{}]bool // those since then that wait and need it
	bytes  int
	room   chan struct{} // if set, closed when bytes falls
}

// everything returns the subjects of all notices that still wait.
func (b *backlog) everything() []subject {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Collect(maps.Keys(b.newest))
}

// inOrder acts on a notice at once if it can. Otherwise it comes after the earlier ones
// that are about a subject which it needs, and those that are about or need one of its own.
func (b *backlog) inOrder(n core.Notice, about, needs []subject, act func(core.Notice)) {
	b.mu.Lock()
	for b.bytes > maxBacklog {
		room := make(chan struct{})
		b.room = room
		b.mu.Unlock()
		<-room
		b.mu.Lock()
	}
	before := b.beforeLocked(about, needs)
	if len(before) == 0 && len(n.Body) <= quickList {
		b.mu.Unlock()
		act(n)
		return
	}
	done, size := make(chan struct{}), waitingNotice+len(n.Header)+len(n.Body)
	b.addLocked(done, size, about, needs)
	b.mu.Unlock()

	n.Header, n.Body = bytes.Clone(n.Header), bytes.Clone(n.Body)
	go func() {
		defer b.remove(done, size, about, needs)
		for _, earlier := range before {
			<-earlier
		}
		act(n)
	}()
}

func (b *backlog) beforeLocked(about, needs []subject) (before []chan struct{}) {
	for _, s := range slices.Concat(about, needs) {
		if done := b.newest[s]; done != nil {
			before = append(before, done)
		}
	}
	for _, s := range about {
		before = slices.AppendSeq(before, maps.Keys(b.needed[s]))
	}
	return before
}

func (b *backlog) addLocked(done chan struct{}, size int, about, needs []subject) {
	if b.newest == nil {
		b.newest, b.needed = map[subject]chan struct{}{}, map[subject]map[chan struct{}]bool{}
	}
	b.bytes += size
	for _, s := range about {
		b.newest[s] = done
		delete(b.needed, s)
	}
	for _, s := range needs {
		if b.needed[s] == nil {
			b.needed[s] = map[chan struct{}]bool{}
		}
		b.needed[s][done] = true
	}
}

func (b *backlog) remove(done chan struct{}, size int, about, needs []subject) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.bytes -= size
	for _, s := range about {
		if b.newest[s] == done {
			delete(b.newest, s)
		}
	}
	for _, s := range needs {
		delete(b.needed[s], done)
		if len(b.needed[s]) == 0 {
			delete(b.needed, s)
		}
	}
	close(done)
	if b.room != nil {
		close(b.room)
		b.room = nil
	}
}
