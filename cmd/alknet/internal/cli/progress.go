package cli

import (
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/display"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/transfer"
)

const (
	redrawInterval = 100 * time.Millisecond
	barWidth       = 20
)

// progressBar redraws one line of a terminal. Until start it draws nothing.
type progressBar struct {
	out      *output
	progress func() transfer.Progress

	mu      sync.Mutex // guards the line on the screen, and the fields below
	began   time.Time
	timer   *time.Timer // nil unless the bar is running
	columns int         // of the line last drawn
}

// newProgressBar returns a bar that is running, if there is a person to see it.
func (a *app) newProgressBar(progress func() transfer.Progress, quiet bool) *progressBar {
	bar := &progressBar{out: a.stderr, progress: progress}
	if a.stderr.terminal && !quiet && !a.json {
		bar.start()
	}
	return bar
}

func (b *progressBar) start() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.began = time.Now()
	b.timer = time.AfterFunc(redrawInterval, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		if b.timer != nil {
			b.drawLocked(progressLine(b.progress(), time.Since(b.began)))
			b.timer.Reset(redrawInterval)
		}
	})
}

// interrupt clears the line for something else to be printed.
func (b *progressBar) interrupt(show func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.drawLocked("")
	show()
}

// finish leaves the last figures on the screen if the copy succeeded.
func (b *progressBar) finish(succeeded bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.timer == nil {
		return
	}
	b.timer.Stop()
	b.timer = nil
	if !succeeded {
		b.drawLocked("")
		return
	}
	b.drawLocked(progressLine(b.progress(), time.Since(b.began)))
	_, _ = b.out.WriteString("\n")
}

func (b *progressBar) drawLocked(line string) {
	if line == "" && b.columns == 0 {
		return
	}
	line = display.Fit(line, b.out.columns()-1)
	width := display.Width(line)
	_, _ = b.out.WriteString("\r" + line + strings.Repeat(" ", max(b.columns-width, 0)) + "\r")
	b.columns = width
}

func progressLine(progress transfer.Progress, elapsed time.Duration) string {
	share := 0.0
	switch {
	case progress.TotalBytes > 0:
		share = min(float64(progress.Bytes)/float64(progress.TotalBytes), 1)
	case progress.Files > 0:
		share = 1
	}
	filled := int(share * barWidth)
	rate := float64(progress.Bytes) / max(elapsed.Seconds(), 0.001)
	return fmt.Sprintf("[%s%s] %3d%%  %s of %s  %s/s  %s",
		strings.Repeat("#", filled), strings.Repeat("-", barWidth-filled), int(share*100),
		display.Bytes(progress.Bytes), display.Bytes(progress.TotalBytes), display.Bytes(int64(rate)), plural(progress.Files, "file"))
}
