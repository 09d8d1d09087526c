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
	// verdictGrace is how long past its deadline a call waits for the other
	// side's TIMEOUT, which says whether a retry is safe.
	verdictGrace = 250 * time.Millisecond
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
	r, err := p.request(ctx, name, input, wire.ModeCall, options)
	if err != nil {
		return nil, returned(err)
	}
	defer p.leave(r)
	answer, err := await(ctx, r, nil)
	if err == io.EOF { //nolint:errorlint // never wrapped
		return nil, Errorf(CodeAborted, "%s ended without a result", name)
	}
	return answer.output, err
}

// Subscribe is Call for every answer. The request is sent when the loop starts
// and aborted if it stops early. An error is the last thing yielded. The
// producer is slowed to the loop's pace.
func (p *Peer) Subscribe(ctx context.Context, name string, input any, options ...CallOption) iter.Seq2[json.RawMessage, error] {
	return func(yield func(json.RawMessage, error) bool) {
		r, err := p.request(ctx, name, input, wire.ModeSubscribe, options)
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
	r, err := p.request(ctx, name, input, wire.ModeSubscribe, nil)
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
	consumed := 0
	returnCredit := func() {
		if consumed > 0 {
			var scratch wire.Scratch
			r.link.SendNow(p.dialect.Credit(scratch[:], []byte(r.id), consumed))
			consumed = 0
		}
	}
	for {
		if err := ctx.Err(); err != nil {
			yield(nil, AsError(err))
			return
		}
		answer, err := await(ctx, r, returnCredit)
		if err == io.EOF || !yield(answer.output, err) || err != nil { //nolint:errorlint // never wrapped
			return
		}
		if consumed += answer.cost; consumed >= p.limits.Window/4 {
			returnCredit()
		}
	}
}

// await returns the next answer, io.EOF or an *Error.
func await(ctx context.Context, r *PendingRequest, idle func()) (item, error) {
	answer, err := r.next(ctx.Done(), idle)
	if err == error(errInterrupted) { //nolint:errorlint // never wrapped
		if !errors.Is(ctx.Err(), context.DeadlineExceeded) || r.deadline.IsZero() {
			return item{}, Errorf(CodeAborted, "the caller gave up: %w", ctx.Err())
		}
		answer, err = r.next(nil, nil)
	}
	if err == nil || err == io.EOF { //nolint:errorlint // never wrapped
		return answer, err
	}
	return item{}, returned(err)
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

func (p *Peer) request(ctx context.Context, name string, input any, mode wire.Mode, options []CallOption) (*PendingRequest, error) {
	var nameBuf, traceBuf [96]byte
	var idBuf [32]byte
	request := wire.Request{
		ID:   append(strconv.AppendUint(append(idBuf[:0], p.idPrefix...), p.lastID.Add(1), 36), '"'),
		Name: appendName(nameBuf[:0], name),
		Mode: mode,
	}
	var err error
	if request.Input = emptyObject; input != nil {
		if request.Input, err = wire.Marshal(input, p.limits.MaxDepth); err != nil {
			return nil, Errorf(CodeInvalidInput, "cannot send the input of %s: %w", name, err)
		}
	}
	if mode == wire.ModeSubscribe {
		request.Window = p.limits.Window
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
		_ = link.WaitRoom(ctx, backlogFor(request.Input))
	}
	deadline, err := timeLeft(ctx, &request)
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
	r, err := p.pending.add(string(request.ID), mode == wire.ModeSubscribe, deadline, link)
	if err != nil {
		return nil, p.Err() // never sent, so as retryable as the connection's end
	}
	p.active.Add(1)
	p.send(link, frame)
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
	if len(body) < 16<<10 {
		return 16 * sendBacklog
	}
	return sendBacklog
}

// timeLeft puts ctx's deadline into the request, and returns when to stop waiting.
func timeLeft(ctx context.Context, request *wire.Request) (time.Time, error) {
	deadline, limited := ctx.Deadline()
	if limited {
		request.Timeout = time.Until(deadline)
		deadline = deadline.Add(verdictGrace)
	}
	err := ctx.Err()
	if err == nil && limited && request.Timeout <= 0 {
		err = context.DeadlineExceeded
	}
	if err != nil {
		unsent := Errorf(CodeOf(err), "the call was not sent: %w", err)
		unsent.Retryable = unsent.Code == CodeTimeout
		return time.Time{}, unsent
	}
	return deadline, nil
}

func (p *Peer) leave(r *PendingRequest) {
	if r.leave() {
		var scratch wire.Scratch
		r.link.Send(nil, p.dialect.Aborted(scratch[:], []byte(r.id)))
	}
	if r.link != p.conn.Primary() {
		r.link.Finish()
	}
	p.active.Add(-1)
}
