// Package turn makes each caller's heavy work wait in a line of its own. Go runs
// goroutines in the order in which they became ready, so a caller with a thousand
// ready ones would delay everybody else a thousand times over.
package turn

import (
	"context"
	"runtime"
	"sync"
	"time"
)

// Lines lets one piece of work run at a time for each key. However much a caller
// asks for, only its own work waits. The zero value is ready for use.
type Lines[Key comparable] struct {
	// Width, if set, is how many may run at a time instead.
	Width int

	mu    sync.Mutex
	lines map[Key]*line
}

// HalfTheCores is the Width for work that may use much of the machine, but never all.
func HalfTheCores() int { return max(runtime.GOMAXPROCS(0)/2, 1) }

type line struct {
	running chan struct{}
	users   int // guarded by Lines.mu
}

// Enter waits for the key's turn, which lasts until leave is called, once. If ctx
// ends first, it returns ctx's error.
func (l *Lines[Key]) Enter(ctx context.Context, key Key) (leave func(), err error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	own := l.join(key)
	select {
	case own.running <- struct{}{}:
		return func() {
			<-own.running
			l.leave(key, own)
		}, nil
	case <-ctx.Done():
		l.leave(key, own)
		return nil, ctx.Err()
	}
}

// EnterFor is Enter for work that may have to wait for a peer. The turn passes on
// after the longest time, even if the work has not ended. leave may be called again.
func (l *Lines[Key]) EnterFor(ctx context.Context, key Key, longest time.Duration) (leave func(), err error) {
	leaveOnce, err := l.Enter(ctx, key)
	if err != nil {
		return nil, err
	}
	timer := time.AfterFunc(longest, leaveOnce)
	return func() {
		if timer.Stop() {
			leaveOnce()
		}
	}, nil
}

func (l *Lines[Key]) join(key Key) *line {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.lines == nil {
		l.lines = map[Key]*line{}
	}
	own := l.lines[key]
	if own == nil {
		own = &line{running: make(chan struct{}, max(l.Width, 1))}
		l.lines[key] = own
	}
	own.users++
	return own
}

func (l *Lines[Key]) leave(key Key, own *line) {
	l.mu.Lock()
	defer l.mu.Unlock()
	own.users--
	if own.users == 0 {
		delete(l.lines, key)
	}
}
