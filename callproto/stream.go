package callproto

import (
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"

	"github.com/alknet-go/alknet/internal/wire"
)

// Stream is a call whose input is streamed. One goroutine may send while another
// receives, and any may call Close.
//
// The ctx of Send and Receive bounds only that wait: the call goes on, and no
// item is lost. Every error but io.EOF is an *Error.
type Stream struct {
	peer    *Peer
	name    string
	answers receiver
	window  wire.BlockingWindow
	ended   chan struct{} // closed when the call has ended, though answers may be unread
	sentAll atomic.Bool
	leaving sync.Once
	unwatch func() bool
}

// Conn is a duplex call as a network connection. Each item is bytes, at most 64 KiB
// of them. The caller ends its direction by completing the input, and the handler
// by an empty item or by returning nil. Read returns io.EOF only then: a call that
// is cut off gives its *Error.
//
// A caller's Close cuts the call off, unless CloseWrite came first. What was written
// then has a minute to arrive, so long as the client stays open.
type Conn interface {
	net.Conn
	// CloseWrite ends what this side sends. The other side may go on sending.
	CloseWrite() error
}

// Open starts a call of an operation of the type "pub" or "duplex". It does not
// wait for the other side, so a refusal comes from Receive. The end of ctx aborts
// the call. Close the Stream, or read it to its end.
func (p *Peer) Open(ctx context.Context, name string, input any, options ...CallOption) (*Stream, error) {
	s := &Stream{peer: p, name: name, ended: make(chan struct{})}
	s.window.Init(p.limits.Window)
	r, err := p.request(ctx, name, input, wire.ModeSubscribe, s, options)
	if err != nil {
		return nil, returned(err)
	}
	s.answers = receiver{request: r, pace: p.limits.streamPace(p.limits.Window), credit: p.dialect.Credit}
	s.unwatch = context.AfterFunc(ctx, func() {
		_ = r.abandon(ctx)
		s.leave()
	})
	return s, nil
}

// Send sends one item of input, as [NewItem] makes it, and waits while the handler
// is behind. A []byte travels as it is wherever both sides can. Up to 64 KiB an item
// lets other calls pass. The item's memory is free again when Send returns.
//
// Once the call has ended, Send returns its failure, or io.EOF if it ended well.
func (s *Stream) Send(ctx context.Context, item any) error {
	p, r := s.peer, s.answers.request
	if s.sentAll.Load() {
		return Errorf(CodeInvalidInput, "the input of %s has been closed: send before CloseSend", s.name)
	}
	encoded, err := itemOf(item, p.limits.MaxDepth)
	if err != nil {
		return Errorf(CodeInvalidInput, "cannot send an item to %s: %w", s.name, err)
	}
	var scratch wire.Scratch
	frame := p.conn.EncodeInput(scratch[:], []byte(r.id), encoded)
	if frame.Size() > p.limits.MaxFrame {
		return tooLarge("item for "+s.name, frame.Size(), p.limits.MaxFrame)
	}
	ready := r.link.WaitRoom(ctx, p.conn.Meter(), backlogFor(encoded.Data)) == nil && s.window.Spend(frame.Size(), s.ended, ctx.Done())
	if err := s.end(); err != nil {
		return err
	}
	if !ready {
		return interrupted(ctx)
	}
	p.send(r.link, frame)
	return nil
}

// end returns how the call has ended, or nil if it has not.
func (s *Stream) end() error {
	select {
	case <-s.ended:
		return reported(s.answers.request.end) // it no longer changes
	default:
		return nil
	}
}

// CloseSend tells the handler that its input is complete. Nothing else does, so
// input that is cut off in any other way never looks whole. Answers go on.
func (s *Stream) CloseSend() {
	if r := s.answers.request; !s.sentAll.Swap(true) && s.end() == nil {
		var scratch wire.Scratch
		s.peer.send(r.link, s.peer.dialect.InputEnd(scratch[:], []byte(r.id)))
	}
}

// Receive returns the next answer. After the last it returns io.EOF, or the
// call's failure. The handler is slowed to the pace at which it is called.
func (s *Stream) Receive(ctx context.Context) (Item, error) {
	item, err := s.answers.next(ctx)
	switch err {
	case nil:
		return item, nil
	case errInterrupted: //nolint:errorlint // never wrapped
		return Item{}, interrupted(ctx)
	}
	s.Close()
	return Item{}, reported(err)
}

// Close aborts the call, unless it has ended.
func (s *Stream) Close() {
	s.unwatch()
	s.leave()
}

func (s *Stream) leave() { s.leaving.Do(func() { s.peer.leave(s.answers.request) }) }

// reported is returned for the end of a stream, which may be a good one.
func reported(end error) error {
	if end == io.EOF { //nolint:errorlint // never wrapped
		return io.EOF
	}
	return returned(end)
}
