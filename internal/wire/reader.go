package wire

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/alknet-go/alknet/internal/pipe"
)

// readAhead is the most that a reader buffers beyond the frame that it is on.
const readAhead = 64 << 10

var errStopped = errors.New("the connection is closing")

// reader turns one stream into frames. Its buffer follows the traffic: an idle
// connection holds half a kilobyte, and a large frame is paid for as it arrives.
type reader struct {
	link   *Link
	conn   *Conn
	parser Parser
	batch  Batch

	buf     *buffer // its length is how much has been read
	start   int     // of the bytes not yet handled
	charged int
	recent  int // a decaying maximum of the sizes of reads
	proven  int // the size of the last large frame that really arrived
}

// run returns io.EOF for a clean end of input, a *Fault when the peer must be
// told what it did wrong, and otherwise the transport's error.
func (r *reader) run() error {
	r.buf = getBuffer(1)
	defer func() {
		r.batch.Flush()
		r.conn.Charge(-r.charged)
		putBuffer(r.buf)
	}()
	if messages, ok := r.link.stream.(pipe.Messenger); ok {
		if bare, err := messages.Bare(); err != nil {
			return err
		} else if bare {
			return r.readMessages(messages)
		}
	}
	for {
		wanted, err := r.handleBuffered()
		if err != nil {
			return err
		}
		if err := r.read(r.link.stream, wanted); err != nil {
			if errors.Is(err, io.EOF) && len(r.buf.bytes) > 0 {
				return &Fault{Code: "INVALID_INPUT", Message: "the input ended in the middle of a frame: its length must count the bytes of JSON that follow"}
			}
			return err
		}
	}
}

// handleBuffered handles every whole frame, and returns the size of the next.
func (r *reader) handleBuffered() (wanted int, err error) {
	for {
		rest := r.buf.bytes[r.start:]
		if len(rest) < prefixSize {
			return prefixSize, nil
		}
		size := binary.BigEndian.Uint32(rest)
		if int64(size) > int64(r.conn.config.MaxFrame) {
			return 0, r.tooLarge(fmt.Sprintf("a frame of %d bytes", size), rest[0] == '{')
		}
		end := prefixSize + int(size)
		if len(rest) < end {
			return end, nil
		}
		r.start += end
		if err := r.handle(rest[prefixSize:end]); err != nil {
			return 0, err
		}
	}
}

func (r *reader) readMessages(messages pipe.Messenger) error {
	for {
		if err := r.prepare(1); err != nil {
			return err
		}
		message, err := messages.NextMessage()
		for err == nil {
			if len(r.buf.bytes) > r.conn.config.MaxFrame {
				return r.tooLarge("the message", false)
			}
			if err = r.read(message, r.conn.config.MaxFrame+1); errors.Is(err, io.EOF) {
				r.start = len(r.buf.bytes)
				err = r.handle(r.buf.bytes)
				break
			}
		}
		if err != nil {
			return err
		}
	}
}

func (r *reader) tooLarge(what string, unprefixed bool) *Fault {
	remedy := "send the data in several calls"
	if unprefixed {
		remedy = "it looks like JSON without its 4-byte length in front"
	}
	return &Fault{Code: "TOO_LARGE", Message: fmt.Sprintf("%s is too long, the limit is %d bytes: %s", what, r.conn.config.MaxFrame, remedy)}
}

func (r *reader) handle(body []byte) error {
	if len(body) > readAhead {
		r.proven = min(len(body)+prefixSize, 1<<largestClass)
	}
	frame, err := r.parser.Parse(body)
	if err != nil {
		return &Fault{Code: "INVALID_INPUT", Message: err.Error()}
	}
	if r.conn.closing.Load() {
		return errStopped
	}
	r.conn.dispatch(r.link, frame, &r.batch)
	return nil
}

// read adds to a frame that will be wanted bytes long at most.
func (r *reader) read(source io.Reader, wanted int) error {
	if err := r.prepare(wanted); err != nil {
		return err
	}
	have := r.buf.bytes
	space := have[len(have):min(cap(have), max(wanted, readAhead))]
	n, err := source.Read(space)
	if n == 0 {
		return err
	}
	// An error that came with data comes again on the next read.
	r.buf.bytes = have[:len(have)+n]
	r.batch.Now = Now()
	r.conn.heard.Store(int64(r.batch.Now))
	if n == len(space) {
		n *= 2
	}
	r.recent = max(n, r.recent/2)
	return nil
}

// prepare writes what is owed, and makes room for more of the next frame.
func (r *reader) prepare(wanted int) error {
	r.batch.Flush()
	if limit := r.conn.config.PauseAt; limit > 0 {
		// Only answers to the peer's own frames can fill its queue this far.
		_ = r.link.WaitRoom(context.Background(), limit)
	}
	rest := r.buf.bytes[r.start:]
	size := min(r.recent+1, readAhead)
	if len(rest) > 0 {
		size = max(size, min(wanted, cap(r.buf.bytes)))
		if len(rest) >= size || (len(rest) >= readAhead/2 && r.proven > size) {
			size = min(wanted, max(4*len(rest), r.proven))
		}
	}
	if size <= cap(r.buf.bytes) && max(2*size, 1<<smallestClass) >= cap(r.buf.bytes) {
		if r.start > 0 {
			r.buf.bytes, r.start = append(r.buf.bytes[:0], rest...), 0
		}
		return nil
	}
	return r.resize(size, rest)
}

func (r *reader) resize(size int, rest []byte) error {
	if size > readAhead {
		for budget := r.conn.config.Budget; budget.Over() && !r.conn.closing.Load(); {
			budget.signal()
			time.Sleep(time.Millisecond)
		}
		if r.conn.closing.Load() {
			return errStopped
		}
	}
	next := getBuffer(size)
	next.bytes = append(next.bytes, rest...)
	r.parser.forget()
	putBuffer(r.buf)
	r.buf, r.start = next, 0
	r.conn.Charge(cap(next.bytes) - r.charged)
	r.charged = cap(next.bytes)
	return nil
}
