package cli

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// A second Ctrl-C this soon is not passed on: it ends the command.
	insistWithin = time.Second
	// Cleaning up may be stuck behind a full pipe or a lost head.
	cleanUpGrace = 5 * time.Second
)

// interrupts turns signals into the end of a context.
type interrupts struct {
	// forward, while set, takes Ctrl-C instead. It must not block.
	forward atomic.Pointer[func()]
}

// run calls do. After a signal it lets do clean up, and returns that signal's
// exit code.
func (i *interrupts) run(do func(context.Context) error) error {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) { // as under nohup
		signal.Notify(signals, syscall.SIGHUP)
	}
	defer signal.Stop(signals)
	// Dying of it would leave the terminal raw and, over UDP, the head untold.
	signal.Ignore(syscall.SIGPIPE)
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	done := make(chan error, 1)
	go func() { done <- do(ctx) }()

	var forwarded time.Time
	for {
		var received os.Signal
		select {
		case err := <-done:
			return err
		case received = <-signals:
		}
		if forward := i.forward.Load(); forward != nil && received == os.Interrupt && time.Since(forwarded) > insistWithin {
			forwarded = time.Now()
			(*forward)()
			continue
		}
		cancel()
		select {
		case <-done:
		case <-signals:
		case <-time.After(cleanUpGrace):
		}
		number, _ := received.(syscall.Signal)
		return killedBy(number)
	}
}

// killedBy returns the exit code that a shell gives a process killed by a signal.
func killedBy(signal syscall.Signal) exitCode { return exitCode(128 + int(signal)) }

// interrupted tells a signal, after which errors are only noise, from a timeout.
func interrupted(ctx context.Context) bool { return errors.Is(ctx.Err(), context.Canceled) }
