package cluster

import (
	"bytes"
	"maps"
	"slices"
	"sync/atomic"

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
// anything on its trunk but the notices that depend on it. Only the trunk's reader uses it.
type backlog struct {
	newest     map[subject]chan struct{} // closed once the last notice about it has been acted on
	unfinished atomic.Int64
	bytes      int
}

// everything returns the subjects of all notices that may still wait.
func (b *backlog) everything() []subject { return slices.Collect(maps.Keys(b.newest)) }

// inOrder acts on a notice at once if it can, and otherwise after the earlier ones
// about its own subjects, and about those that it needs.
func (b *backlog) inOrder(n core.Notice, about, needs []subject, act func(core.Notice)) {
	if b.bytes > maxBacklog {
		for _, done := range b.newest {
			<-done
		}
	}
	if b.unfinished.Load() == 0 {
		b.newest, b.bytes = nil, 0
	}
	var before []chan struct{}
	for _, s := range slices.Concat(about, needs) {
		if done := b.newest[s]; done != nil {
			before = append(before, done)
		}
	}
	if len(before) == 0 && len(n.Body) <= quickList {
		act(n)
		return
	}
	if b.newest == nil {
		b.newest = map[subject]chan struct{}{}
	}
	done := make(chan struct{})
	for _, s := range about {
		b.newest[s] = done
	}
	n.Header, n.Body = bytes.Clone(n.Header), bytes.Clone(n.Body)
	b.bytes += waitingNotice + len(n.Header) + len(n.Body)
	b.unfinished.Add(1)
	go func() {
		defer close(done)
		defer b.unfinished.Add(-1)
		for _, earlier := range before {
			<-earlier
		}
		act(n)
	}()
}
