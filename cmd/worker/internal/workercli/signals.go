package workercli

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
)

// onSignals returns a context that the first signal ends, and a channel that the
// second closes. It listens for as long as the process lives.
func onSignals(ctx context.Context, logger *slog.Logger) (draining context.Context, second <-chan struct{}) {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) { // as under nohup
		signal.Notify(signals, syscall.SIGHUP)
	}
	// A closed stdout or stderr must not kill the worker before it has ended its
	// commands. They would inherit an ignored signal, so these are caught instead.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE, syscall.SIGHUP)

	draining, drain := context.WithCancel(ctx)
	again := make(chan struct{})
	go func() {
		logger.Info("draining; a second signal stops at once", "signal", (<-signals).String())
		drain()
		<-signals
		close(again)
	}()
	return draining, again
}
