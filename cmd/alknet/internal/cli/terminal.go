package cli

import (
	"context"
	"fmt"
	"sync"

	"golang.org/x/term"

	"github.com/alknet-go/alknet/internal/wire/api"
)

// rawTerminal hands every key to the reader of stdin. restore may be called
// more than once.
func (a *app) rawTerminal() (restore func(), err error) {
	descriptor := int(a.stdin.Fd())
	before, err := term.MakeRaw(descriptor)
	if err != nil {
		return nil, fmt.Errorf("cannot take over the terminal: %w", err)
	}
	restoreOutput := enableEscapes(a.stdout.File)
	return sync.OnceFunc(func() {
		restoreOutput()
		_ = term.Restore(descriptor, before) // it fails only once the terminal is gone
	}), nil
}

func (a *app) terminalSize() api.Terminal {
	screen := a.stdout
	if !screen.terminal {
		screen = a.stderr
	}
	columns, rows := screen.size()
	return api.Terminal{Cols: columns, Rows: rows}
}

// followSize calls resize at once, asking for the screen to be drawn anew, and then
// whenever the terminal is no longer the size it was.
func (a *app) followSize(ctx context.Context, resize func(size api.Terminal, redraw bool)) {
	changes, stop := sizeChanges()
	defer stop()
	size := a.terminalSize()
	resize(size, true)
	for {
		if now := a.terminalSize(); now != size {
			size = now
			resize(size, false)
		}
		select {
		case <-changes:
		case <-ctx.Done():
			return
		}
	}
}
