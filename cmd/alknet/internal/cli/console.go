package cli

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/display"
	"github.com/alknet-go/alknet/internal/program/remote"
	"github.com/alknet-go/alknet/internal/program/screen"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// console joins a command on a node to this process's streams, signals and
// terminal. Only the goroutine that runs the session calls its methods.
type console struct {
	app  *app
	node string
	// forwardsCtrlC sends Ctrl-C to the command. Otherwise it ends this program alone.
	forwardsCtrlC bool
	// drives makes the command's terminal follow the size of this one.
	drives bool

	screen  *screen.Screen // set if a remote terminal is shown on a local one
	keys    bool           // the keys for leaving work
	restore func()
	broken  bool
}

// input returns stdin for a session. From a terminal, the keys for leaving end
// the context, and a command that has a terminal itself gets every other key.
func (c *console) input(ctx context.Context, hasTerminal bool) (context.Context, io.Reader, error) {
	if !isTerminal(c.app.stdin) {
		return ctx, c.app.stdin, nil
	}
	if hasTerminal {
		restore, err := c.app.rawTerminal()
		if err != nil {
			return ctx, nil, err
		}
		c.restore = restore
		context.AfterFunc(ctx, restore) // in case stdout is stuck
	} else if c.forwardsCtrlC { // as if the command ran here, where those keys mean nothing
		return ctx, c.app.stdin, nil
	}
	c.keys = true
	ctx, leave := context.WithCancelCause(ctx)
	return ctx, newKeyboard(c.app.stdin, func() { leave(errLeft) }), nil
}

// showsTerminal says that the output is that of a terminal.
func (c *console) showsTerminal() {
	if c.app.stdout.terminal {
		c.screen = &screen.Screen{}
	}
}

// close gives the terminal back. A program that was cut off has not tidied up.
func (c *console) close(cutOff bool) {
	c.app.interrupts.forward.Store(nil)
	switch {
	case c.screen != nil && cutOff:
		_ = c.app.print(string(c.screen.Leave()) + "\r\n")
	case c.broken:
		_, _ = c.app.stderr.WriteString("\r\n")
	}
	if c.restore != nil {
		c.restore()
	}
}

func (c *console) Show(kind api.JobItemType, data []byte) error {
	out := c.app.stdout
	if kind == api.JobItemStderr {
		out = c.app.stderr
	} else if c.screen != nil {
		_, _ = c.screen.Write(data)
	}
	_, err := out.Write(data)
	return err
}

// Dropped starts a terminal afresh, since what is missing may have changed its modes.
func (c *console) Dropped(count int64) (wantsScreen bool) {
	notice := fmt.Sprintf("alknet: %d bytes of output were dropped here: a job keeps only its newest", count)
	if c.screen == nil {
		c.app.note("%s", notice)
		return false
	}
	if c.drives {
		notice = "alknet: output was dropped here; what follows is the newest"
	}
	_ = c.app.print(string(c.screen.Leave()) + "\r\n" + notice + "\r\n")
	c.screen = &screen.Screen{}
	return c.drives
}

// Broken begins a line that Connected ends. Where no person watches, stderr stays
// the command's own.
func (c *console) Broken(error) {
	c.app.interrupts.forward.Store(nil)
	if !c.app.stderr.terminal {
		return
	}
	c.broken = true
	way := "Ctrl-C"
	if c.keys {
		way = "Enter ~ ."
	}
	notice := fmt.Sprintf("alknet: lost %s; reconnecting (%s leaves)...", c.node, way)
	switch {
	case c.screen == nil:
	case c.screen.FullScreen(): // over the last row, so that nothing scrolls
		notice = "\x1b7\x1b[999H\x1b[m\x1b[2K" + display.Fit(notice, c.app.stderr.columns()-1) + "\x1b8"
	default:
		notice = "\r\n" + notice
	}
	_, _ = c.app.stderr.WriteString(notice)
}

func (c *console) Connected(ctx context.Context, controls remote.Controls) {
	if c.broken {
		c.broken = false
		var text strings.Builder
		if c.screen == nil || !c.screen.FullScreen() {
			text.WriteString(" back.\r\n")
		}
		if c.screen != nil {
			text.Write(c.screen.Resume())
		}
		_, _ = c.app.stderr.WriteString(text.String())
	}
	if c.forwardsCtrlC {
		interrupt := func() { go controls.Signal("SIGINT") }
		c.app.interrupts.forward.Store(&interrupt)
	}
	if c.drives && controls.Resize != nil {
		go c.app.followSize(ctx, controls.Resize)
	}
}
