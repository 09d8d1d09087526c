package cli

import (
	"os"
	"time"

	"golang.org/x/sys/windows"
)

// Windows has no signal for a resize, so the size is polled.
func sizeChanges() (changes <-chan time.Time, stop func()) {
	ticker := time.NewTicker(250 * time.Millisecond)
	return ticker.C, ticker.Stop
}

// enableEscapes makes the console obey a Unix program's escape sequences.
func enableEscapes(file *os.File) (restore func()) {
	console := windows.Handle(file.Fd())
	var mode uint32
	if windows.GetConsoleMode(console, &mode) != nil {
		return func() {}
	}
	_ = windows.SetConsoleMode(console, mode|windows.ENABLE_VIRTUAL_TERMINAL_PROCESSING|windows.DISABLE_NEWLINE_AUTO_RETURN)
	return func() { _ = windows.SetConsoleMode(console, mode) }
}
