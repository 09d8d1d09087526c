package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"syscall"
)

const (
	defaultReadAhead = 8 << 20
	readSize         = 256 << 10
)

// A backlog reads input ahead, and keeps it until the command has taken it, so
// that it can be sent again after a break. One goroutine fills it, and one at a
// time sends from it.
type backlog struct {
	ring []byte // the byte at an offset is at that offset modulo the length

	mutex      sync.Mutex
	changed    sync.Cond
	start, end int64 // offsets in the input
	ended      bool
}

// newBacklog returns a backlog whose first byte will have that offset.
func newBacklog(offset int64, size int) *backlog {
	b := &backlog{ring: make([]byte, size), start: offset, end: offset}
	b.changed.L = &b.mutex
	return b
}

// fill reads r until it ends or ctx does. Only the end of r ends the backlog, so
// that input which was cut off never passes for whole.
func (b *backlog) fill(ctx context.Context, r io.Reader) error {
	for {
		var room []byte
		hasRoom := b.await(ctx, func() bool {
			room = b.span(b.end, min(b.start+int64(len(b.ring)), b.end+readSize))
			return len(room) > 0
		})
		if !hasRoom {
			return nil
		}
		n, err := r.Read(room)
		// nohup leaves a stdin that is not open for reading.
		ended := errors.Is(err, io.EOF) || errors.Is(err, syscall.EBADF)
		b.change(func() { b.end, b.ended = b.end+int64(n), ended })
		switch {
		case ended:
			return nil
		case err != nil:
			return fmt.Errorf("cannot read standard input: %w", err)
		}
	}
}

// next waits for the input from offset on, and returns up to limit bytes of it.
// They stay as they are until release is called with an offset past their start.
func (b *backlog) next(ctx context.Context, offset int64, limit int) (data []byte, last bool, err error) {
	b.await(ctx, func() bool {
		data = b.span(offset, min(b.end, offset+int64(limit)))
		last = b.ended && offset+int64(len(data)) == b.end
		return len(data) > 0 || last
	})
	return data, last, ctx.Err()
}

// release frees the input before offset.
func (b *backlog) release(offset int64) {
	b.change(func() { b.start = min(max(b.start, offset), b.end) })
}

// oldest returns the offset of the first byte that has not been released.
func (b *backlog) oldest() int64 {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.start
}

// span returns the ring between two offsets, or as much as comes before it wraps.
func (b *backlog) span(from, to int64) []byte {
	rest := b.ring[from%int64(len(b.ring)):]
	return rest[:min(int64(len(rest)), to-from)]
}

func (b *backlog) change(do func()) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	do()
	b.changed.Broadcast()
}

// await calls holds with the mutex held until it returns true, or ctx ends.
func (b *backlog) await(ctx context.Context, holds func() bool) bool {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if ctx.Err() == nil && !holds() {
		defer context.AfterFunc(ctx, func() { b.change(func() {}) })()
		for ctx.Err() == nil && !holds() {
			b.changed.Wait()
		}
	}
	return ctx.Err() == nil
}
