//go:build unix

package cli

import (
	"os"
	"os/signal"
	"syscall"
)

func sizeChanges() (changes <-chan os.Signal, stop func()) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGWINCH)
	return signals, func() { signal.Stop(signals) }
}

func enableEscapes(*os.File) (restore func()) { return func() {} }
