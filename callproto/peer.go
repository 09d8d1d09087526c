package callproto

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/wire"
)

// sendBacklog is how much may be queued before senders wait. It is small, so
// that a short call is never far behind a large transfer.
const sendBacklog = 256 << 10

// PeerConfig configures a [Peer]. The zero value calls and serves nothing.
type PeerConfig struct {
	// Handler serves the other side's calls.
	Handler Handler
	// Dialect is the one that both sides speak.
	Dialect Dialect
	Limits  Limits
	// Logger gets handlers' panics. It defaults to slog.Default.
	Logger *slog.Logger
}

// Peer calls and serves over one connection, in both directions at once. It is
// safe for concurrent use.
type Peer struct {
	conn    *wire.Conn
	dialect wire.Dialect
	handler Handler
	limits  Limits
	logger  *slog.Logger

	pending  PendingRequestMap // the calls that it has made
	inputs   inputs
	idPrefix string // keeps our ids apart from the other side's, which aborts share
	lastID   atomic.Uint64
	active   atomic.Int32 // calls in either direction

	closed  chan struct{}
	runners *runners

	mu         sync.Mutex
	served     map[string]*servedCall
	running    int           // handlers that have not returned
	quiet      chan struct{} // closed when running falls to zero
	lastCaller any           // shared by calls, since most come from the same one
	lastPayer  *wire.Meter   // of lastCaller
	payers     payers
	lastWords  *Error
	err        error
}

// NewPeer starts to read from stream, and owns it from now on.
func NewPeer(stream io.ReadWriteCloser, config PeerConfig) *Peer {
	p := &Peer{
		dialect:  wire.Dialect(config.Dialect),
		handler:  config.Handler,
		limits:   config.Limits.WithDefaults(),
		logger:   config.Logger,
		idPrefix: `"` + rand.Text()[:4],
		closed:   make(chan struct{}),
		runners:  newRunners(),
		served:   map[string]*servedCall{},
	}
	if p.logger == nil {
		p.logger = slog.Default()
	}
	p.pending.onDue = p.inquire
	p.inputs.budget, p.inputs.senders = wire.NewBudget(p.limits.MaxConnectionQueue), map[string]*sender{}
	p.conn = wire.NewConn(pipe.Of(stream), wire.Config{
		MaxFrame:       p.limits.MaxFrame,
		MaxDepth:       p.limits.MaxDepth,
		PingInterval:   p.limits.PingInterval,
		SilenceTimeout: p.limits.SilenceTimeout,
		Dialer:         true,
		OwnLane:        true,
	}, (*peerEvents)(p))
	p.conn.FixDialect(p.dialect)
	p.conn.Start()
	return p
}

// Done is closed when the connection has ended.
func (p *Peer) Done() <-chan struct{} { return p.closed }

// Err says why the connection ended, as an *Error. It is nil until then.
func (p *Peer) Err() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.err
}

// Close fails the calls that wait, cancels the handlers that run, and closes
// the connection. It does not wait for handlers to return; Wait does.
func (p *Peer) Close() error {
	p.conn.Close(nil, errClosed)
	<-p.conn.Done()
	return nil
}

var errClosed = errors.New("closed by this side")

// Wait blocks until no handler is running, or ctx ends.
func (p *Peer) Wait(ctx context.Context) error {
	p.mu.Lock()
	if p.running == 0 {
		p.mu.Unlock()
		return nil
	}
	if p.quiet == nil {
		p.quiet = make(chan struct{})
	}
	quiet := p.quiet
	p.mu.Unlock()
	select {
	case <-quiet:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Drain asks a head to send no new calls, and blocks until those that it has
// sent are answered, or ctx ends.
func (p *Peer) Drain(ctx context.Context) error {
	primary := p.conn.Primary()
	primary.Send(nil, wire.Signal("__drain", wire.NoID))
	p.conn.Barrier(ctx)
	for p.Wait(ctx) == nil {
		p.conn.WaitFlushed(ctx)
		p.conn.Barrier(ctx)
		p.mu.Lock()
		quiet := p.running == 0 // or a call came late, as those about a handle may
		p.mu.Unlock()
		if quiet {
			break
		}
	}
	return ctx.Err()
}

// TakesStreamedInput reports whether the other side knows calls with streamed
// input. Just after connecting, it may take a round trip to find out.
func (p *Peer) TakesStreamedInput(ctx context.Context) bool {
	if !p.conn.Supports(wire.FeatureInput) && p.conn.RTT() == 0 {
		p.conn.Barrier(ctx)
	}
	return p.conn.Supports(wire.FeatureInput)
}

// send queues a frame. When nothing else is going on there is nothing to gather
// it with, so it is written at once.
func (p *Peer) send(link *wire.Link, frame wire.Encoded) {
	if p.active.Load() > 1 {
		link.Send(nil, frame)
	} else {
		link.SendNow(frame)
	}
}

// peerEvents keeps the wire.Handler methods out of the public API.
type peerEvents Peer

func (e *peerEvents) HandleFrame(link *wire.Link, f *wire.Frame, batch *wire.Batch) {
	p := (*Peer)(e)
	id := f.CallID(p.dialect)
	switch f.Kind { //nolint:exhaustive // events and the rest are for heads
	case wire.Requested:
		p.accept(link, f, batch)
	case wire.Responded:
		answer, _ := f.Answer(p.dialect)
		p.arrive(&p.pending, id, answer, f)
	case wire.Published:
		p.arrive(&p.inputs.waiting, id, f.Input(p.dialect), f)
	case wire.Completed:
		// Each side's ids are its own, so at most one of the two knows this one.
		p.pending.Complete(string(id))
		p.inputs.waiting.Complete(string(id))
	case wire.Failed:
		p.failed(id, errorOf(f.Fault(p.dialect)))
	case wire.Aborted:
		if call := p.servedCall(id); call != nil {
			call.abort(abortCause(Code(f.AbortCode())))
		} else {
			p.pending.Fail(string(id), Errorf(CodeAborted, "the other side gave the call up"))
		}
	case wire.Credit:
		if call := p.servedCall(id); call != nil && call.window != nil {
			call.window.Apply(f.CreditNote())
		}
	case wire.InputCredit:
		p.pending.with(id, func(r *PendingRequest) {
			if r.stream != nil {
				r.stream.window.Apply(f.CreditNote())
			}
		})
	case wire.Pending:
		p.pending.with(id, func(r *PendingRequest) { r.repeatable = f.Repeatable() })
	}
}

// arrive keeps an answer or an item of input for whoever waits for it.
func (p *Peer) arrive(waiting *PendingRequestMap, id []byte, item wire.Item, f *wire.Frame) {
	if f.Flaw == "" {
		waiting.deliver(id, kept(item, f), max(p.limits.MaxCallQueue, p.limits.Window))
		return
	}
	failure := Errorf(CodeInternal, "the answer %s", f.Flaw)
	if f.Kind == wire.Published {
		failure = Errorf(CodeInvalidInput, "an item of the input %s", f.Flaw)
	}
	waiting.Fail(string(id), givenUp{failure})
}

func (p *Peer) failed(id []byte, failure *Error) {
	if len(jsonscan.Unquote(id)) > 0 {
		p.pending.Fail(string(id), failure)
		p.inputs.waiting.Fail(string(id), failure)
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lastWords = failure
}

// InputEnded comes only for a stream of a single call, which is then over.
func (e *peerEvents) InputEnded(link *wire.Link) {
	e.LinkLost(link)
	link.Finish()
}

func (e *peerEvents) LinkLost(link *wire.Link) {
	p := (*Peer)(e)
	p.pending.failWhere(cutOff(Errorf(CodeUnavailable, "the call's stream was lost")), func(r *PendingRequest) bool { return r.link == link })
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, call := range p.served {
		if call.link == link {
			call.abort(abortCause(CodeUnavailable))
		}
	}
}

func (e *peerEvents) Closed(cause error) {
	p := (*Peer)(e)
	p.mu.Lock()
	ended := p.lastWords
	if known, ok := errors.AsType[*Error](cause); ended == nil && ok && known.Code == CodeUnauthenticated {
		ended = known
	}
	if ended == nil {
		if errors.Is(cause, io.EOF) {
			cause = errors.New("closed by the other side")
		}
		ended = retryable(CodeUnavailable, "the connection ended: %w", cause)
	}
	p.err = ended
	loginRefused := ended.Code == CodeUnauthenticated && !p.conn.Answers() // so nothing ran
	for _, call := range p.served {
		call.abort(abortCause(CodeUnavailable))
	}
	p.runners.dismiss()
	p.mu.Unlock()

	if loginRefused {
		p.pending.Close(ended)
	} else {
		p.pending.Close(cutOff(ended))
	}
	close(p.closed)
}
