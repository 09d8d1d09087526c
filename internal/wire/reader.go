package wire

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"sync/atomic"
	"time"
)

const (
	// freeRead is the buffer that a reader may have without asking for room.
	freeRead = readAhead + envelopeRoom
	// memoryPatience is how long a reader waits for room before it asks that some be freed.
	memoryPatience = time.Second
	// longestRun is how many bytes a reader or writer moves before it lets others run.
	longestRun = 512 << 10

	// An account's readers take turns at frames over pacedFrame. A turn is for
	// pacedFrame bytes at least, and passes on after readersTurn if they are slow to come.
	pacedFrame  = 1<<20 + envelopeRoom
	readersTurn = 10 * time.Millisecond
)

// readersStarted gives each reader a number.
var readersStarted atomic.Uint64

var errStopped = errors.New("the connection is closing")

// reader hands one stream's frames to its connection, and pays for their memory.
type reader struct {
	link     *Link
	conn     *Conn
	parser   Parser
	batch    Batch
	pieces   assembly
	unbroken int // bytes read since it last let others run

	paid                 int
	forBuffer, forPieces int // their prices; see price

	endTurn     func() // nil unless it has had a turn for this frame
	turnEnds    time.Duration
	turnReaches int // how much of the frame it may read without another
}

// run returns io.EOF for a clean end of input, a *Fault when the peer must be
// told why it is not read any further, and otherwise the transport's error.
func (r *reader) run() error {
	frames := frameReader{source: r.link.stream, limit: r.conn.config.MaxFrame, ahead: readAhead, events: r}
	r.batch.reader = readersStarted.Add(1)
	defer func() {
		r.leaveTurn()
		r.batch.Flush()
		r.conn.meter.chargeReading(-r.paid)
		frames.release()
	}()
	if err := frames.open(); err != nil {
		return err
	}
	if frames.messages != nil {
		r.conn.textOnly.Store(true)
	}
	for {
		body, err := frames.next()
		switch {
		case err == nil && isPiece(body):
			err = r.addPiece(body[1:])
		case err == nil:
			err = r.handle(body)
		case errors.Is(err, io.EOF) && r.pieces.size > 0:
			err = &CutShortError{Got: len(r.pieces.bytes), Size: r.pieces.size}
		}
		if err != nil {
			return r.explain(err)
		}
	}
}

func (r *reader) handle(body []byte) error {
	frame, err := r.parser.Parse(body)
	r.leaveTurn() // the handler may wait for turns of other kinds
	if err != nil {
		return &Fault{Code: "INVALID_INPUT", Message: err.Error()}
	}
	if r.conn.closing.Load() {
		return errStopped
	}
	if len(body) > HugeFrame {
		frame.lasting, r.batch.lasting = body, body
	}
	if len(body) >= smallestLoan {
		r.batch.lent = body
	}
	r.conn.dispatch(r.link, frame, &r.batch)
	r.batch.settle()
	frame.lasting, r.batch.lasting = nil, nil
	return nil
}

// addPiece pays for a frame whole at its first piece, and handles it at its last.
func (r *reader) addPiece(piece []byte) (err error) {
	r.leaveTurn()
	if r.pieces.size == 0 {
		piece, err = r.pieces.begin(piece, r.conn.config.MaxFrame)
		if err != nil {
			return err
		}
		r.forPieces = r.priceOf(r.pieces.size + HugeFrame)
		if err := r.pay(r.price()); err != nil {
			return err
		}
	}
	whole, err := r.pieces.add(piece)
	if whole == nil {
		return err
	}
	err = r.handle(whole)
	r.parser.forget()
	r.forPieces = 0
	r.charge(r.price())
	return err
}

// explain turns a mistake in the peer's framing into a Fault.
func (r *reader) explain(err error) error {
	if long, ok := errors.AsType[*TooLongError](err); ok {
		remedy := "send the data in several calls"
		if long.Unprefixed {
			remedy = "it looks like JSON without its 4-byte length in front"
		}
		return &Fault{Code: "TOO_LARGE", Message: fmt.Sprintf("%v, the limit is %d bytes: %s", long, r.conn.config.MaxFrame, remedy)}
	}
	if short, ok := errors.AsType[*CutShortError](err); ok {
		return &Fault{Code: "INVALID_INPUT", Message: short.Error() + ": its length must count the bytes of JSON that follow"}
	}
	if errors.Is(err, errFirstPiece) || errors.Is(err, errLastPiece) {
		return &Fault{Code: "INVALID_INPUT", Message: err.Error()}
	}
	return err
}

func (r *reader) willWait() {
	r.batch.Flush()
	if r.unbroken >= longestRun {
		// Go would let a flooded reader run for 10 ms, and an identity may have many.
		r.unbroken = 0
		runtime.Gosched()
	}
	if limit := r.conn.config.PauseAt; limit > 0 {
		// Only answers to the peer's own frames can fill its queue this far.
		_ = r.link.WaitRoom(context.Background(), &r.conn.meter, limit)
	}
}

// willRead keeps an identity's large frames from taking every core, however many
// connections they come on.
func (r *reader) willRead(have, frameSize int) (err error) {
	if have < readAhead || frameSize <= pacedFrame || r.conn.config.PauseAt == 0 || have < r.turnReaches || Now() < r.turnEnds {
		return nil
	}
	r.leaveTurn()
	account := r.conn.meter.Account
	defer r.conn.StopListening()()
	r.endTurn, err = account.Budget.readers.EnterFor(r.conn.life, account, readersTurn)
	if err != nil {
		return errStopped
	}
	r.turnEnds, r.turnReaches = Now()+readersTurn, have+pacedFrame
	return nil
}

func (r *reader) leaveTurn() {
	if r.endTurn != nil {
		r.endTurn()
		r.endTurn, r.turnEnds, r.turnReaches = nil, 0, 0
	}
}

func (r *reader) didRead(n int) {
	r.unbroken += n
	r.batch.Now = Now()
	r.conn.heard.Store(int64(r.batch.Now))
}

// willResize pays for a large frame whole, as soon as it outgrows the first
// buffer. Paying step by step could leave every reader with half a frame, and
// none with room to finish.
func (r *reader) willResize(capacity, frameSize int) error {
	r.parser.forget()
	if capacity <= freeRead || r.conn.config.PauseAt == 0 {
		r.forBuffer = capacity
		r.charge(r.price())
		return nil
	}
	r.forBuffer = r.priceOf(capacityFor(max(capacity, frameSize)))
	return r.pay(r.price())
}

// price returns what the reader owes. A frame in pieces has paid ahead for the buffer
// that reads those and the frames between them, so it never waits for room half-way.
func (r *reader) price() int {
	if r.forPieces == 0 {
		return r.forBuffer
	}
	return r.forPieces + max(r.forBuffer-HugeFrame, 0)
}

// priceOf lets a frame be read that is too large for the budget, so that it can be refused alone.
func (r *reader) priceOf(size int) int {
	if r.conn.config.PauseAt == 0 {
		return size
	}
	return min(size, int(r.conn.meter.Account.Budget.limit/2))
}

// pay brings what the reader has paid to price, once there is room.
func (r *reader) pay(price int) error {
	if price > r.paid && r.conn.config.PauseAt > 0 {
		return r.waitToPay(price)
	}
	r.charge(price)
	return nil
}

func (r *reader) charge(price int) {
	r.conn.meter.chargeReading(price - r.paid)
	r.paid = price
}

// waitToPay slows the peer down until its account has room.
func (r *reader) waitToPay(price int) error {
	const longestPause = 20 * time.Millisecond
	r.leaveTurn()
	meter, start := &r.conn.meter, Now()
	for !meter.reserve(r.paid, price-r.paid) {
		waited := Now() - start
		switch {
		case r.conn.closing.Load():
			return errStopped
		case waited > max(r.conn.config.SilenceTimeout, 2*memoryPatience):
			return &Fault{Code: "OVERLOADED", Retryable: true, Message: fmt.Sprintf(
				"this identity's share of the head's memory had no room for a frame of %d bytes: send less at once, and read what is sent", price)}
		case waited > memoryPatience:
			meter.Account.Budget.report(Shortage{Account: meter.Account, Bytes: price})
		}
		r.conn.heard.Store(int64(Now())) // it is we who are not listening
		time.Sleep(min(time.Millisecond+waited/4, longestPause))
	}
	r.paid = price
	return nil
}
