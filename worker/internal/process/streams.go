package process

import (
	"context"
	"errors"
	"io"
	"os"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

const (
	// drainTime lets a helper such as `> >(tee log)` finish after the command.
	drainTime = 200 * time.Millisecond
	// maxBuffered is the most that a pipe can be made to hold without privileges.
	maxBuffered = 1 << 20
)

// Output is a command's stdout or stderr. It ends soon after the command does,
// even if a background job keeps the pipe open, but never before all that the
// command wrote has been read, however slow the reader.
type Output struct {
	file      *os.File
	draining  bool
	remaining int
	ended     bool // every writer has gone
}

func newOutput(file *os.File) *Output { return &Output{file: file, remaining: maxBuffered} }

// Read fails only with io.EOF.
func (o *Output) Read(p []byte) (int, error) {
	if !o.draining {
		n, err := o.file.Read(p)
		if err == nil {
			return n, nil
		}
		if o.ended = !errors.Is(err, os.ErrDeadlineExceeded); o.ended { // a terminal ends with EIO
			return 0, io.EOF
		}
		o.draining = true
		_ = o.file.SetReadDeadline(time.Time{})
	}
	n := readBuffered(o.file, p[:min(len(p), o.remaining)])
	if o.remaining -= n; n == 0 {
		o.remaining = 0
		return 0, io.EOF
	}
	return n, nil
}

func (o *Output) finish() {
	if o != nil && o.file.SetReadDeadline(time.Now().Add(drainTime)) != nil {
		time.AfterFunc(10*drainTime, func() { _ = o.file.Close() }) // Windows pipes have no deadlines
	}
}

// abandon discards what background jobs still write. Closing the pipe would
// kill them with SIGPIPE. The goroutine ends when they do.
func (o *Output) abandon() {
	if o.ended {
		_ = o.file.Close()
		return
	}
	_ = o.file.SetReadDeadline(time.Time{})
	go func() {
		_, _ = io.Copy(io.Discard, o.file)
		_ = o.file.Close()
	}()
}

// Input is a command's stdin. Several goroutines may use it.
type Input struct {
	file     *os.File
	terminal bool
	turn     chan struct{} // held for a whole write, so that writes do not mix
	midLine  bool
}

func newInput(file *os.File, terminal bool) *Input {
	return &Input{file: file, terminal: terminal, turn: make(chan struct{}, 1)}
}

// Write returns once the system has taken all of data. With eof, it then ends
// the input. It returns how much of data was taken, also with an error.
func (in *Input) Write(ctx context.Context, data []byte, eof bool) (int, error) {
	select {
	case in.turn <- struct{}{}:
		defer func() { <-in.turn }()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	size := len(data)
	if size > 0 {
		in.midLine = data[len(data)-1] != '\n' && data[len(data)-1] != '\r'
	}
	if eof && in.terminal {
		data = append(data[:size:size], ctrlD)
		if in.midLine { // the first only hands over the unfinished line
			data, in.midLine = append(data, ctrlD), false
		}
	}
	n, err := in.writeAll(ctx, data)
	if eof && err == nil {
		in.close()
	}
	return min(n, size), err
}

const ctrlD = 4

func (in *Input) writeAll(ctx context.Context, data []byte) (int, error) {
	if len(data) == 0 {
		return 0, nil
	}
	interrupted := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		_ = in.file.SetWriteDeadline(time.Now())
		close(interrupted)
	})
	n, err := in.file.Write(data)
	if !stop() {
		<-interrupted
		_ = in.file.SetWriteDeadline(time.Time{})
	}
	switch {
	case err == nil:
		return n, nil
	case ctx.Err() != nil:
		return n, ctx.Err()
	}
	return n, callproto.Errorf(api.CodeStdinClosed, "the process's stdin is closed: it has ended, was sent eof, or was spawned without openStdin")
}

// close leaves a terminal open, since output comes through it too.
func (in *Input) close() {
	if !in.terminal {
		_ = in.file.Close()
	}
}
