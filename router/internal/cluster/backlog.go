package cluster

import (
	"bytes"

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

// backlog keeps a large list, which may take seconds to compile, from holding up the
// calls and events on its trunk. Only the trunk's reader uses it.
type backlog struct {
	newest chan struct{} // closed once all that waited has been acted on; nil if nothing has
	bytes  int
}

// inOrder acts on a notice after all that it was given before, and at once if it can.
func (b *backlog) inOrder(n core.Notice, act func(core.Notice)) {
	if b.bytes > maxBacklog {
		<-b.newest
	}
	select {
	case <-b.newest:
		*b = backlog{}
	default:
	}
	if b.newest == nil && len(n.Body) <= quickList {
		act(n)
		return
	}
	n.Header, n.Body = bytes.Clone(n.Header), bytes.Clone(n.Body)
	before, done := b.newest, make(chan struct{})
	b.newest = done
	b.bytes += waitingNotice + len(n.Header) + len(n.Body)
	go func() {
		defer close(done)
		if before != nil {
			<-before
		}
		act(n)
	}()
}
