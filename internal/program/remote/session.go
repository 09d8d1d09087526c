package remote

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// Console is the local end of a command.
type Console interface {
	// Show passes on an item of the type screen, stdout or stderr.
	Show(kind api.JobItemType, data []byte) error
	// Dropped says that so many bytes of output are missing here. The console may ask
	// to go on from the terminal's present screen, and not from the oldest byte.
	Dropped(count int64) (wantsScreen bool)
	// Connected says that the command is in reach, at first and after each break.
	// The controls are good until ctx ends.
	Connected(ctx context.Context, controls Controls)
	// Broken says that the command is out of reach, once for each break.
	Broken(cause error)
}

// Controls act on a running command. They block, and report no failure: one that
// matters ends the session.
type Controls struct {
	Signal func(name string)
	// Resize is nil for a command that has no terminal.
	Resize func(size api.Terminal, redraw bool)
}

// Session joins one command to a console. It is used once.
type Session struct {
	Node
	Console Console
	// Stdin is nil if there is no input to pass on.
	Stdin io.Reader
	// Skip, if set, says that Stdin holds the job's input from its first byte, and that
	// the job has at least so many of them. Otherwise all of Stdin is added to its input.
	Skip *int64
	// ReadAhead is how much input may be on its way, which sets the pace of a pipe over
	// a long round trip. It defaults to 8 MiB.
	ReadAhead int
	// Patience is how long a break may last.
	Patience time.Duration
	// UpToNow ends the session at the output that there is when it begins.
	UpToNow bool

	position api.JobOutputInput // of the next try
	job      api.Job            // as it was when last connected
	until    int64              // for UpToNow
	outage   outage
	stopping bool // the worker has said so
	missed   int64

	input  *backlog // stays empty without Stdin
	writer string
	// shown is the offset of the output that the console has taken.
	shown    atomic.Int64
	progress chan struct{} // is signalled when that grows
	// showing is set while the console takes output, which may be for long.
	showing atomic.Bool

	// life ends with the session, and its cause is a failure beside the output's.
	life context.Context
	fail context.CancelCauseFunc
}

var (
	// errReachedEnd ends a try that has shown all there is to show.
	errReachedEnd = errors.New("the end of the output")
	// errMoved ends a try so that the next begins at another position.
	errMoved  = errors.New("the position has changed")
	errNoExit = errors.New("the node did not say how the command ended")
)

// Follow shows a job's output from a position on, passes it input, and returns the
// job as it ended. Each byte crosses once, however often the connection breaks.
func (s *Session) Follow(ctx context.Context, from api.JobOutputInput) (api.Job, error) {
	s.life, s.fail = context.WithCancelCause(ctx)
	defer s.fail(nil)
	s.position, s.outage = from, outage{patience: s.Patience}
	s.progress = make(chan struct{}, 1)
	s.prepareInput()
	if from.Attach {
		go s.keepAlive(from.ID)
	}
	for {
		taken, err := s.tryWithStream()
		if !taken { // by an older head or worker, or under narrower rules; or else this fails too
			err = s.tryWithCalls()
		}
		switch {
		case errors.Is(err, errReachedEnd):
			return s.job, nil
		case errors.Is(err, errMoved):
			continue
		case s.life.Err() != nil:
			return s.job, mayHaveRun(context.Cause(s.life))
		case s.job.ID != "" && (callproto.CodeOf(err) == callproto.CodeNotFound || s.stopping && s.isBreak(err)):
			return s.job, callproto.Errorf(api.CodeJobLost, "the worker of %s stopped while the job ran: the job was lost, and how it ended is unknown", s.Name)
		case !s.isBreak(err):
			return s.job, mayHaveRun(err)
		}
		if !s.outage.begun() && s.Patience > 0 {
			s.Console.Broken(err)
		}
		if !s.outage.pause(s.life) && s.life.Err() == nil {
			return s.job, s.giveUp(err)
		}
	}
}

// Missed returns how many bytes of output the job had dropped before Follow came to them.
func (s *Session) Missed() int64 { return s.missed }

func (s *Session) giveUp(cause error) error {
	if s.Patience == 0 {
		return callproto.Errorf(callproto.CodeUnavailable, "the command on %s was cut off, and how it ended is unknown (%s)", s.Name, callproto.AsError(cause).Message)
	}
	return callproto.Errorf(callproto.CodeUnavailable, "job %s on %s was out of reach for %s: it may be lost, and how it ended is unknown (%s)",
		s.position.ID, s.Name, s.Patience, callproto.AsError(cause).Message)
}

// receive takes an item of the job's output, whose data is decoded.
func (s *Session) receive(item api.JobItem, data []byte) error {
	if item.Job == nil && (item.Type == api.JobItemStart || item.Type == api.JobItemExit) {
		return fmt.Errorf("the node's %s item describes no job", item.Type)
	}
	switch item.Type {
	case api.JobItemStart:
		s.begin(*item.Job)
	case api.JobItemScreen, api.JobItemStdout, api.JobItemStderr:
		if len(data) == 0 {
			break
		}
		s.showing.Store(true)
		err := s.Console.Show(item.Type, data)
		s.showing.Store(false)
		if err != nil {
			return err
		}
	case api.JobItemDropped:
		s.missed += item.Dropped
		if s.Console.Dropped(item.Dropped) {
			s.position.Offset, s.position.Screen = 0, true
			return errMoved
		}
	case api.JobItemStopping:
		s.stopping = true
	case api.JobItemExit:
		s.job = *item.Job
		return errReachedEnd
	}
	if s.position.Screen && item.Type != api.JobItemScreen {
		return nil // a try after a break must still ask for the screen
	}
	s.position.Offset, s.position.TailLines, s.position.Screen = item.Next, nil, false
	s.shown.Store(item.Next)
	select {
	case s.progress <- struct{}{}:
	default:
	}
	if s.UpToNow && item.Next >= s.until {
		return errReachedEnd
	}
	return nil
}

// begin is called each time that the job is in reach.
func (s *Session) begin(job api.Job) {
	first := s.job.ID == ""
	s.job, s.outage = job, outage{patience: s.Patience}
	if first {
		s.until = job.OutputEnd
		s.readInput()
	}
}

// connected starts what goes on beside the output, until the try's ctx ends.
func (s *Session) connected(ctx context.Context, helpers *sync.WaitGroup, sendInput func()) {
	id, offset, window := s.job.ID, s.position.Offset, s.job.Window
	s.Console.Connected(ctx, s.controls(ctx, id, s.job.Terminal))
	helpers.Go(sendInput)
	if s.position.Attach && window > 0 {
		helpers.Go(func() { s.acknowledge(ctx, id, offset, window) })
	}
}

// acknowledge lets a job that is held back go on. It makes calls of its own even
// beside a stream, where it could be stuck behind input that the job is not reading.
func (s *Session) acknowledge(ctx context.Context, id string, acknowledged, window int64) {
	for {
		select {
		case <-s.progress:
		case <-ctx.Done():
			return
		}
		if shown := s.shown.Load(); shown-acknowledged >= window/api.AcksPerWindow {
			acknowledged = shown
			s.send(ctx, api.OpJobAck, api.JobAckInput{ID: id, Offset: shown}, true)
		}
	}
}

func (s *Session) prepareInput() {
	size := cmp.Or(s.ReadAhead, defaultReadAhead)
	if s.Skip != nil {
		s.input = newBacklog(*s.Skip, size)
	} else {
		s.input, s.writer = newBacklog(0, size), rand.Text()
	}
}

// readInput begins to read Stdin. That waits until the command is in reach, so
// that a failed start takes nothing from a pipe.
func (s *Session) readInput() {
	if s.Stdin == nil {
		return
	}
	skip := s.input.oldest()
	go func() {
		_, err := io.CopyN(io.Discard, s.Stdin, skip)
		if err != nil {
			s.fail(fmt.Errorf("cannot skip the %d bytes of standard input that the job has already: %w", skip, err))
			return
		}
		if err := s.input.fill(s.life, s.Stdin); err != nil {
			s.fail(err)
		}
	}()
}

// keepAliveInterval is well within the least time that a worker waits for a reader.
const keepAliveInterval = 5 * time.Second

// keepAlive tells the worker that the caller is still there while the console is
// stuck, as behind a pager. The session cannot notice a break then.
func (s *Session) keepAlive(id string) {
	ticker := time.NewTicker(min(keepAliveInterval, max(s.Patience/3, time.Second)))
	defer ticker.Stop()
	for before := int64(-1); ; {
		select {
		case <-ticker.C:
		case <-s.life.Done():
			return
		}
		shown := s.shown.Load()
		if s.showing.Load() && shown == before {
			_, _ = call[api.Done](s.life, s.Node, api.OpJobAck, api.JobAckInput{ID: id, Offset: shown})
		}
		before = shown
	}
}

// controls acts on the process or job with that id. Only a job can be redrawn.
func (s *Session) controls(ctx context.Context, id string, terminal bool) Controls {
	c := Controls{Signal: func(name string) {
		// It is not repeated, since a second one may mean something else.
		_, err := call[api.Done](ctx, s.Node, api.OpSignal, api.SignalInput{ID: id, Signal: name})
		if !s.isBreak(err) {
			s.check(ctx, err)
		}
	}}
	isJob := s.job.ID != ""
	if terminal {
		c.Resize = func(size api.Terminal, redraw bool) {
			s.send(ctx, api.OpResize, api.ResizeInput{ID: id, Terminal: size, Redraw: redraw && isJob}, true)
		}
	}
	return c
}

// send makes a call beside the output's, and reports whether it succeeded. One that
// is safe to repeat is repeated until ctx ends. Giving up the output instead would
// look to the worker like a caller that has left.
func (s *Session) send(ctx context.Context, op string, input any, repeat bool) bool {
	const asLongAsTheTry = 1<<63 - 1
	for waiting := (outage{patience: asLongAsTheTry}); ; {
		_, err := call[api.Done](ctx, s.Node, op, input)
		if !repeat || !s.isBreak(err) || !waiting.pause(ctx) {
			s.check(ctx, err)
			return err == nil
		}
	}
}

// check ends the session after a failure that would leave the command waiting for
// ever. Where the command is gone, the output has the news.
func (s *Session) check(ctx context.Context, err error) {
	switch callproto.CodeOf(err) {
	case "", api.CodeStdinClosed, api.CodeProcessNotFound, api.CodeJobNotFound, api.CodeJobLost:
	default:
		if ctx.Err() == nil {
			s.fail(err)
		}
	}
}
