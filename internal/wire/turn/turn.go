package schema

import (
	"context"
	"sync"
)

// Lanes runs slow checks, and other heavy work, one at a time for each caller. However
// much a caller asks for, it keeps at most one core busy, and only its own calls wait.
// The zero value is ready for use.
type Lanes struct {
	mu    sync.Mutex
	lanes map[string]*lane
}

type lane struct {
	turn  chan struct{} // full while a check runs
	users int           // guarded by Lanes.mu
}

// Validate waits for the caller's turn, and then returns the verdict of
// [Schema.Validate]. If ctx ends first, it returns ctx's error.
func (l *Lanes) Validate(ctx context.Context, caller string, s *Schema, input []byte) error {
	leave, err := l.Enter(ctx, caller)
	if err != nil {
		return err
	}
	defer leave()
	return s.Validate(input)
}

// Enter waits for the caller's turn, which lasts until leave is called. If ctx
// ends first, it returns ctx's error.
func (l *Lanes) Enter(ctx context.Context, caller string) (leave func(), err error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	own := l.join(caller)
	select {
	case own.turn <- struct{}{}:
		return func() {
			<-own.turn
			l.leave(caller, own)
		}, nil
	case <-ctx.Done():
		l.leave(caller, own)
		return nil, ctx.Err()
	}
}

func (l *Lanes) join(caller string) *lane {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.lanes == nil {
		l.lanes = map[string]*lane{}
	}
	own := l.lanes[caller]
	if own == nil {
		own = &lane{turn: make(chan struct{}, 1)}
		l.lanes[caller] = own
	}
	own.users++
	return own
}

func (l *Lanes) leave(caller string, own *lane) {
	l.mu.Lock()
	defer l.mu.Unlock()
	own.users--
	if own.users == 0 {
		delete(l.lanes, caller)
	}
}
