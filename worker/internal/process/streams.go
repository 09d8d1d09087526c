package process

import (
	"context"
	"errors"
	"io"
	"iter"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/record"
	"github.com/alknet-go/alknet/worker/internal/resources"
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
	buffers   *registry.Share // pays for wide pieces
	draining  bool
	remaining int
	ended     bool // every writer has gone
	// These two stand in for a deadline, where pipes have none.
	reading, expired atomic.Bool

	recording *record.Terminal // nil unless it is a terminal that is recorded
	stop      func()           // ends the command, if the recording fails
	cutOff    bool
}

func (p *Process) newOutput(file *os.File) *Output {
	return &Output{file: file, buffers: p.buffers, remaining: maxBuffered}
}

// control uses a file's descriptor without making it blocking, as Fd would.
func control(file *os.File, use func(fd int)) {
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { use(int(fd)) })
	}
}

var wideBuffers = sync.Pool{New: func() any { return new([resources.WidePiece]byte) }}

// Pieces yields the output to its end. A piece is valid until the next, and its
// reader may have so many copies of it in memory.
func (o *Output) Pieces(copies int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		gauge := resources.Gauge{Share: o.buffers, Copies: 1 + copies}
		narrow := make([]byte, resources.NarrowPiece)
		pass := func(buffer []byte) bool {
			n, err := o.Read(buffer)
			more := err == nil && yield(buffer[:n])
			gauge.Saw(n)
			return more
		}
		for more := true; more; {
			if gauge.Size() == len(narrow) {
				more = pass(narrow)
				continue
			}
			wide := wideBuffers.Get().(*[resources.WidePiece]byte)
			more = pass(wide[:])
			wideBuffers.Put(wide)
		}
	}
}

// WriteTo copies the output to its end.
func (o *Output) WriteTo(w io.Writer) (total int64, err error) {
	for piece := range o.Pieces(0) {
		n, err := w.Write(piece)
		total += int64(n)
		if err != nil {
			return total, err
		}
	}
	return total, nil
}

// readOrExpire waits for output, and fails as at a deadline once the output has expired.
func (o *Output) readOrExpire(p []byte) (int, error) {
	o.reading.Store(true)
	defer o.reading.Store(false)
	if o.expired.Load() {
		return 0, os.ErrDeadlineExceeded
	}
	n, err := o.file.Read(p)
	if err != nil && o.expired.Load() {
		err = os.ErrDeadlineExceeded
	}
	return n, err
}

// expire interrupts again and again, since a read may be just about to begin.
func (o *Output) expire() {
	o.expired.Store(true)
	for o.reading.Load() {
		interruptRead(o.file)
		time.Sleep(time.Millisecond)
	}
}

func (o *Output) read(p []byte) (int, error) {
	if !o.draining {
		n, err := o.readOrExpire(p)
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
	if o != nil && errors.Is(o.file.SetReadDeadline(time.Now().Add(drainTime)), os.ErrNoDeadline) {
		time.AfterFunc(drainTime, o.expire)
	}
}

// abandon discards what background jobs still write, and returns when they have
// ended. Closing the pipe would kill them with SIGPIPE.
func (o *Output) abandon() {
	if !o.ended {
		_ = o.file.SetReadDeadline(time.Time{})
		_, _ = io.Copy(io.Discard, o.file)
	}
	_ = o.file.Close()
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
