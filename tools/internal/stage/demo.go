// Package stage runs the built binaries for the demos.
package stage

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strconv"
	"syscall"
)

const defaultPort = "7420"

// Demo is one arrangement of processes, which runs from the checkout's top.
type Demo struct {
	// Title is the command that the user typed.
	Title string
	// Arrange starts the processes from that port up, and says how to use them.
	Arrange func(ctx context.Context, s *Stage, port int, out io.Writer) error
}

// Main runs the demo until a signal comes, and exits if it fails.
func (d Demo) Main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := d.Run(ctx, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, d.Title+":", err)
		os.Exit(1)
	}
}

// Run runs the demo until ctx or one of its processes ends.
func (d Demo) Run(ctx context.Context, out io.Writer) error {
	setting := cmp.Or(os.Getenv("PORT"), defaultPort)
	port, err := strconv.ParseUint(setting, 10, 16)
	if err != nil || port == 0 {
		return fmt.Errorf("PORT=%s is not a port: give a number from 1 to 65535", setting)
	}
	checkout, err := os.Getwd()
	if err != nil {
		return err
	}
	s := newStage(d.Title, checkout)
	err = d.Arrange(ctx, s, int(port), out)
	if err == nil {
		err = s.children.wait(ctx)
	}
	s.children.stop()
	for _, cleanup := range s.cleanups {
		cleanup()
	}
	if ctx.Err() != nil {
		_, _ = fmt.Fprintln(out, "\nStopped.")
		return nil
	}
	return err
}
