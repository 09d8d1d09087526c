package wire

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const (
	// freeRead is the buffer that a reader may have without asking for room.
	freeRead = readAhead + envelopeRoom
	// memoryPatience is how long a reader waits for room before it asks that some be freed.
	memoryPatience = time.Second
)

var errStopped = errors.New("the connection is closing")

// reader hands one stream's frames to its connection, and pays for their memory.
type reader struct {
	link   *Link
	conn   *Conn
	parser Parser
	batch  Batch
	paid   int
}

// run returns io.EOF for a clean end of input, a *Fault when the peer must be
// told why it is not read any further, and otherwise the transport's error.
func (r *reader) run() error {
	frames := frameReader{source: r.link.stream, limit: r.conn.config.MaxFrame, ahead: readAhead, events: r}
	defer func() {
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
		if err != nil {
			return r.explain(err)
		}
		frame, err := r.parser.Parse(body)
		if err != nil {
			return &Fault{Code: "INVALID_INPUT", Message: err.Error()}
		}
		if r.conn.closing.Load() {
			return errStopped
		}
		r.conn.dispatch(r.link, frame, &r.batch)
	}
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
	return err
}

func (r *reader) willWait() {
	r.batch.Flush()
	if limit := r.conn.config.PauseAt; limit > 0 {
		// Only answers to the peer's own frames can fill its queue this far.
		_ = r.link.WaitRoom(context.Background(), limit)
	}
}

func (r *reader) didRead() {
	r.batch.Now = Now()
	r.conn.heard.Store(int64(r.batch.Now))
}

// willResize pays for a large frame whole, as soon as it outgrows the first
// buffer. Paying step by step could leave every reader with half a frame, and
// none with room to finish.
func (r *reader) willResize(capacity, frameSize int) error {
	r.parser.forget()
	price := capacity
	if capacity > freeRead && r.conn.config.PauseAt > 0 {
		// A frame that is too large for the budget is still read, so that it can be refused alone.
		price = min(capacityFor(max(capacity, frameSize)), int(r.conn.meter.Account.Budget.limit/2))
		if price > r.paid {
			return r.waitToPay(price)
		}
	}
	r.conn.meter.chargeReading(price - r.paid)
	r.paid = price
	return nil
}

// waitToPay slows the peer down until its account has room.
func (r *reader) waitToPay(price int) error {
	const longestPause = 20 * time.Millisecond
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
