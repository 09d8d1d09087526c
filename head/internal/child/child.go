// Package child keeps a command running whose standard input and output are a
// connection.
package child

import (
	"bufio"
	"context"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"os"
	"os/exec"
	"time"

	"github.com/alknet-go/alknet/internal/pipe"
)

const (
	firstBackoff = 200 * time.Millisecond
	lastBackoff  = 30 * time.Second
	// steadyRun is how long a command must last for its backoff to start over.
	steadyRun = 30 * time.Second
	// patience is how long a command gets to act on the end of its input, and
	// then on SIGTERM.
	patience = 2 * time.Second
	// moment is the same wait once there is a hurry, and the wait for last output.
	moment = 200 * time.Millisecond
)

// Command is what [Command.Supervise] runs.
type Command struct {
	Args []string
	Dir  string
	Env  []string
	// MaxFrame is the limit of the connection, by which text is told from frames.
	MaxFrame int
	// Attach takes over each run's connection, and returns a channel that closes
	// once it has finished with it. That ends the run.
	Attach func(*pipe.Conn) (done <-chan struct{})
	// Hurry, once closed, cuts short the waits for a command to end.
	Hurry  <-chan struct{}
	Logger *slog.Logger
}

// Supervise runs the command again whenever it ends. Once ctx has ended it
// returns at the end of the current run, with the command's process group gone.
func (c Command) Supervise(ctx context.Context) {
	for backoff := firstBackoff; ctx.Err() == nil; backoff = min(2*backoff, lastBackoff) {
		started := time.Now()
		err := c.run()
		if ctx.Err() != nil {
			return
		}
		if time.Since(started) >= steadyRun {
			backoff = firstBackoff
		}
		delay := backoff/2 + rand.N(backoff/2)
		c.Logger.Warn("child command ended", "cause", err, "restart_in", delay.Round(time.Millisecond).String())
		select {
		case <-time.After(delay):
		case <-ctx.Done():
		}
	}
}

// run returns how the command ended.
func (c Command) run() error {
	command := exec.Command(c.Args[0], c.Args[1:]...)
	command.Dir, command.Env = c.Dir, c.Env
	ours, err := start(command)
	if err != nil {
		return err
	}
	c.Logger.Info("child command started", "pid", command.Process.Pid)
	exited, logged := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(exited)
		_ = command.Wait()
		kill(command.Process) // whatever it left behind would hold the pipes open
	}()
	go func() {
		defer close(logged)
		c.logLines(ours.stderr)
	}()

	frames := &framesOnly{source: bufio.NewReader(ours.stdout), maxFrame: c.MaxFrame, logger: c.Logger}
	done := c.Attach(&pipe.Conn{Transport: "stdio", Remote: c.Args[0], Stream: stream{frames, ours}})
	select {
	case <-done:
	case <-exited:
		c.wait(done, patience) // its last answers may still be in the pipe
	}
	_ = ours.Close()
	if !c.wait(exited, patience) {
		terminate(command.Process)
		if !c.wait(exited, patience) {
			kill(command.Process)
		}
	}
	<-exited
	c.wait(logged, moment)
	_ = ours.stderr.Close()
	return errors.New(command.ProcessState.String())
}

// wait reports whether event came in time.
func (c Command) wait(event <-chan struct{}, limit time.Duration) bool {
	select {
	case <-event:
		return true
	case <-time.After(limit):
		return false
	case <-c.Hurry:
	}
	select {
	case <-event:
		return true
	case <-time.After(moment):
		return false
	}
}

// logLines cuts a long line into several, so that memory stays bounded.
func (c Command) logLines(stderr io.Reader) {
	for reader := bufio.NewReader(stderr); ; {
		line, _, err := reader.ReadLine()
		if err != nil {
			return
		}
		c.Logger.Info("child command wrote", "stderr", string(line))
	}
}

// pipes are our ends of a command's standard streams. Unlike those of
// exec.Cmd, they stay readable after Wait.
type pipes struct{ stdin, stdout, stderr *os.File }

func (p pipes) Write(b []byte) (int, error) { return p.stdin.Write(b) }
func (p pipes) Close() error                { return errors.Join(p.stdin.Close(), p.stdout.Close()) }

func (p pipes) closeAll() { _, _ = p.Close(), p.stderr.Close() }

func start(command *exec.Cmd) (pipes, error) {
	var ours, theirs pipes
	var inErr, outErr, logErr error
	theirs.stdin, ours.stdin, inErr = os.Pipe()
	ours.stdout, theirs.stdout, outErr = os.Pipe()
	ours.stderr, theirs.stderr, logErr = os.Pipe()
	defer theirs.closeAll()
	err := errors.Join(inErr, outErr, logErr)
	if err == nil {
		command.Stdin, command.Stdout, command.Stderr = theirs.stdin, theirs.stdout, theirs.stderr
		isolate(command)
		err = command.Start()
	}
	if err != nil {
		ours.closeAll()
	}
	return ours, err
}
