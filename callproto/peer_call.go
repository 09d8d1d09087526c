package callproto

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"iter"
	"strconv"
	"time"

	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/internal/wire/callctx"
)

const (
	// abortDelay is how long after a call's deadline the other side is told to abort
	// it. Its own timeout normally comes first, so the call is on record as timed out.
	abortDelay = 250 * time.Millisecond
	// bulkInput is the size from which an input gets a stream of its own.
	bulkInput = 256 << 10
)

// CallOption changes how one call is sent.
type CallOption struct{ bulk bool }

// Bulk marks a large transfer. On QUIC and WebTransport it gets a stream of its
// own, so that it does not hold up small calls. A large input implies it.
func Bulk() CallOption { return CallOption{bulk: true} }

// Call sends input, which is marshalled unless it is a json.RawMessage, and
// returns the first answer. nil is sent as {}. The end of ctx reaches the
// handler. Every error is an *Error.
func (p *Peer) Call(ctx context.Context, name string, input any, options ...CallOption) (json.RawMessage, error) {
	r, err := p.request(ctx, name, input, wire.ModeCall, nil, options)
	if err != nil {
		return nil, returned(err)
	}
	answer, err := r.next(ctx.Done(), nil)
	if err == nil { // the answer has ended the call, so there is nothing to abort
		p.active.Add(-1)
		p.releaseLink(r)
		p.pending.recycle(r)
		return answer.JSON(), nil
	}
	defer p.leave(r)
	switch err {
	case io.EOF: //nolint:errorlint // never wrapped
		err = Errorf(CodeAborted, "%s ended without a result", name)
	case errInterrupted:
		err = r.abandon(ctx)
	}
	return nil, returned(err)
}

// Subscribe is Call for every answer. The request is sent when the loop starts
// and aborted if it stops early. An error is the last thing yielded. The
// producer is slowed to the loop's pace.
func (p *Peer) Subscribe(ctx context.Context, name string, input any, options ...CallOption) iter.Seq2[json.RawMessage, error] {
	return func(yield func(json.RawMessage, error) bool) {
		r, err := p.request(ctx, name, input, wire.ModeSubscribe, nil, options)
		if err != nil {
			yield(nil, returned(err))
			return
		}
		p.consume(ctx, r, yield)
	}
}

// Listen is Subscribe, but sends the request at once, and returns when the
// other side has read it. Range over the result once, or end ctx.
func (p *Peer) Listen(ctx context.Context, name string, input any) (iter.Seq2[json.RawMessage, error], error) {
	r, err := p.request(ctx, name, input, wire.ModeSubscribe, nil, nil)
	if err != nil {
		return nil, returned(err)
	}
	p.conn.Barrier(ctx)
	if err := r.refusal(); err != nil {
		p.leave(r)
		return nil, returned(err)
	}
	unread := context.AfterFunc(ctx, func() { p.leave(r) })
	return func(yield func(json.RawMessage, error) bool) {
		if unread() {
			p.consume(ctx, r, yield)
		} else {
			yield(nil, Errorf(CodeAborted, "the subscription to %s is over", name))
		}
	}, nil
}

func (p *Peer) consume(ctx context.Context, r *PendingRequest, yield func(json.RawMessage, error) bool) {
	defer p.leave(r)
	answers := receiver{request: r, pace: wire.Pace{Size: p.limits.Window}, credit: p.dialect.Credit}
	for ctx.Err() == nil {
		answer, err := answers.next(ctx)
		switch err {
		case nil:
			if !yield(answer.JSON(), nil) {
				return
			}
		case errInterrupted: //nolint:errorlint // never wrapped
		case io.EOF:
			return
		default:
			yield(nil, returned(err))
			return
		}
	}
	yield(nil, returned(r.abandon(ctx)))
}

// abandon ends a request because its ctx has ended, and returns the caller's error.
func (r *PendingRequest) abandon(ctx context.Context) *Error {
	r.owner.mu.Lock()
	defer r.owner.mu.Unlock()
	failure := Errorf(CodeAborted, "the caller gave up: %w", ctx.Err())
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		failure = noAnswerInTime(r.repeatable)
	}
	switch {
	case r.end == nil:
		r.owner.endLocked(r, givenUp{failure})
	case failure.Code == CodeTimeout && CodeOf(r.end) == CodeTimeout:
		return AsError(r.end) // the other side's own verdict has just come
	}
	return failure
}

// inquire asks a head whether a call whose deadline draws near could safely be
// sent again. The head's own TIMEOUT would say so too, but only after the deadline.
func (p *Peer) inquire(r *PendingRequest) {
	if p.conn.Supports(wire.FeatureInquiry) {
		var scratch wire.Scratch
		r.link.Send(nil, p.dialect.Inquired(scratch[:], []byte(r.id)))
	}
}

// inquiryTime leaves room for the answer, and spares the calls that end quickly.
func inquiryTime(timeout time.Duration) time.Duration {
	if timeout == 0 {
		return 0
	}
	return wire.Now() + min(timeout, wire.Forever) - min(timeout-timeout/4, time.Second)
}

// returned gives a caller its own copy of a failure, with the causes that it may ask about.
func returned(err error) *Error {
	failure := *AsError(err)
	if failure.Code == CodeTimeout && failure.cause == nil {
		failure.cause = context.DeadlineExceeded
	}
	if failure.Retryable {
		failure.cause = errors.Join(failure.cause, callctx.ErrOfACall)
	}
	return &failure
}

// request sends a call, whose input is streamed if stream is not nil. The caller must leave it.
func (p *Peer) request(ctx context.Context, name string, input any, mode wire.Mode, stream *Stream, options []CallOption) (*PendingRequest, error) {
	var nameBuf, traceBuf [96]byte
	var idBuf [32]byte
	request := wire.Request{
		ID:   append(strconv.AppendUint(append(idBuf[:0], p.idPrefix...), p.lastID.Add(1), 36), '"'),
		Name: appendName(nameBuf[:0], name),
		Mode: mode,
	}
	var err error
	body := emptyObject
	if input != nil {
		body, err = wire.Marshal(input, p.limits.MaxDepth)
		if err != nil {
			return nil, Errorf(CodeInvalidInput, "cannot send the input of %s: %w", name, err)
		}
	}
	request.Input = body
	if mode == wire.ModeSubscribe {
		request.Window = p.limits.Window
	}
	if stream != nil {
		request.InputWindow = p.limits.Window
	}
	if traceParent := TraceParent(ctx); traceParent != "" {
		request.TraceParent = append(append(append(traceBuf[:0], '"'), traceParent...), '"')
	}
	for _, option := range options {
		request.Bulk = request.Bulk || option.bulk
	}
	link := p.conn.Primary()
	ownStream := (request.Bulk || len(request.Input) >= bulkInput) && p.conn.HasSpareStream()
	if !ownStream {
		_ = link.WaitRoom(ctx, p.conn.Meter(), backlogFor(request.Input))
	}
	request.Timeout, err = timeLeft(ctx)
	if err != nil {
		return nil, err
	}
	var scratch wire.Scratch
	frame := p.dialect.Request(scratch[:], &request)
	if frame.Size() > p.limits.MaxFrame {
		return nil, tooLarge("input of "+name, frame.Size(), p.limits.MaxFrame)
	}
	if ownStream {
		link = p.conn.OpenLink()
	}
	r, err := p.pending.add(&PendingRequest{
		id: string(request.ID), subscription: mode == wire.ModeSubscribe, link: link, stream: stream, due: inquiryTime(request.Timeout),
	}, true)
	if err != nil {
		return nil, p.Err() // never sent, so as retryable as the connection's end
	}
	p.active.Add(1)
	if !link.SendLarge(frame, body) {
		p.send(link, frame)
	}
	return r, nil
}

var emptyObject = []byte("{}")

// appendName keeps the usual name, which needs no escapes, on the stack.
func appendName(buf []byte, name string) []byte {
	for i := range len(name) {
		if c := name[i]; c <= '"' || c == '\\' || c > '~' {
			return jsonscan.AppendQuoted(nil, name)
		}
	}
	return append(append(append(buf, '"'), name...), '"')
}

// backlogFor lets small frames queue while large ones wait their turn.
func backlogFor(body []byte) int {
	if len(body) < wire.SmallFrame {
		return 16 * sendBacklog
	}
	return sendBacklog
}

// timeLeft returns the time until ctx's deadline, or zero if it has none.
func timeLeft(ctx context.Context) (left time.Duration, err error) {
	err = ctx.Err()
	if deadline, limited := ctx.Deadline(); limited && err == nil {
		left = time.Until(deadline)
		if left <= 0 {
			err = context.DeadlineExceeded
		}
	}
	if err != nil {
		unsent := Errorf(CodeOf(err), "the call was not sent: %w", err)
		unsent.Retryable = unsent.Code == CodeTimeout
		return 0, unsent
	}
	return left, nil
}

// leave stops waiting for a call, and aborts it unless the other side has ended it.
func (p *Peer) leave(r *PendingRequest) {
	p.active.Add(-1)
	end := r.giveUp(func() *Error { return Errorf(CodeAborted, "the caller gave up") })
	ours, mustTell := end.(givenUp) //nolint:errorlint // never wrapped
	switch {
	case !mustTell:
		p.releaseLink(r)
	case ours.cause.Code == CodeTimeout:
		time.AfterFunc(abortDelay, func() { p.abort(r) })
	default:
		p.abort(r)
	}
}

func (p *Peer) abort(r *PendingRequest) {
	var scratch wire.Scratch
	r.link.Send(nil, p.dialect.Aborted(scratch[:], []byte(r.id), ""))
	p.releaseLink(r)
}

func (p *Peer) releaseLink(r *PendingRequest) {
	if r.link != p.conn.Primary() {
		r.link.Finish()
	}
}
