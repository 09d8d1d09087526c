package cluster

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/alknet-go/alknet/internal/wire"
)

// A chunk is one NATS message:
//
//	u64  its number, from 1, in this direction
//	u64  the cost of all chunks that its sender has read
//	u8   1 if it is the last
//	...  bytes of the stream; none in a sign of life
const (
	chunkHeader = 17
	maxChunk    = 256 << 10
	// window bounds the cost of unread chunks, well below the backlog at which a
	// NATS server drops a client. Pings and renewals may wait behind that much.
	window = 2 << 20
	// chunkCost is added to a chunk's size, so that the window bounds their number too.
	chunkCost = 1 << 10
	// silentBeats is how many beats may pass with no chunk before a trunk ends.
	silentBeats = 7
)

var (
	errGap  = errors.New("NATS dropped a message")
	errGone = errors.New("the other head is no longer listening")
)

// natsPipe is the byte stream under a trunk. It sends nothing twice: at the first
// missing chunk it ends, so what was read is always a prefix of what was written.
// One goroutine reads, one writes, and one runs keepAlive.
type natsPipe struct {
	nats         *nats.Conn
	subscription *nats.Subscription
	inbox        chan *nats.Msg
	farSubject   string
	chunkSize    int

	once  sync.Once
	done  chan struct{}
	cause error // set before done is closed

	received uint64 // the reader's
	unread   []byte // the reader's
	heard    atomic.Bool
	read     atomic.Uint64 // cost
	reported atomic.Uint64 // read, as the other head was last told

	window  wire.BlockingWindow
	farRead uint64 // the cost that the other head has read; the reader's

	sending sync.Mutex
	sent    uint64
	chunk   []byte
}

// openPipe starts to listen. keepAlive must follow.
func openPipe(conn *nats.Conn, subject, farSubject string) (p *natsPipe, err error) {
	p = &natsPipe{
		nats: conn, farSubject: farSubject, chunkSize: min(int(conn.MaxPayload()), maxChunk) - chunkHeader,
		inbox: make(chan *nats.Msg, 2*window/chunkCost), done: make(chan struct{}),
	}
	p.window.Init(window)
	if p.chunkSize <= 0 {
		return nil, errOffline
	}
	p.subscription, err = conn.ChanSubscribe(subject, p.inbox)
	return p, err
}

func (p *natsPipe) Read(data []byte) (int, error) {
	for len(p.unread) == 0 {
		select {
		case <-p.done:
			return 0, p.cause
		case message := <-p.inbox:
			if err := p.take(message.Data); err != nil {
				return 0, p.fail(err)
			}
		}
	}
	n := copy(data, p.unread)
	p.unread = p.unread[n:]
	if len(p.unread) == 0 {
		p.unread = nil
	}
	return n, nil
}

func (p *natsPipe) take(chunk []byte) error {
	if len(chunk) < chunkHeader {
		return errGone // the server's "no responders", to a sign of life
	}
	p.received++
	if number := binary.BigEndian.Uint64(chunk); number != p.received {
		return fmt.Errorf("%w: chunk %d came in place of %d", errGap, number, p.received)
	}
	if chunk[16] != 0 {
		return io.EOF
	}
	p.heard.Store(true)
	if read := binary.BigEndian.Uint64(chunk[8:]); read != p.farRead {
		p.window.Apply(wire.CreditNote{Bytes: int(min(read-p.farRead, window))})
		p.farRead = read
	}
	p.unread = chunk[chunkHeader:]
	if len(p.unread) == 0 {
		return nil
	}
	if p.read.Add(uint64(len(p.unread)+chunkCost))-p.reported.Load() >= window/4 {
		return p.send(nil, false, "")
	}
	return nil
}

func (p *natsPipe) Write(data []byte) (n int, err error) {
	for n < len(data) {
		piece := data[n:min(len(data), n+p.chunkSize)]
		if !p.window.Spend(len(piece)+chunkCost, p.done, nil) {
			return n, p.cause
		}
		if err := p.send(piece, false, ""); err != nil {
			return n, p.fail(err)
		}
		n += len(piece)
	}
	return n, nil
}

func (p *natsPipe) send(data []byte, last bool, reply string) error {
	p.sending.Lock()
	defer p.sending.Unlock()
	flag := byte(1)
	if !last {
		flag = 0
		select {
		case <-p.done:
			return p.cause
		default:
		}
	}
	p.sent++
	read := p.read.Load()
	p.reported.Store(read)
	p.chunk = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(p.chunk[:0], p.sent), read)
	p.chunk = append(append(p.chunk, flag), data...)
	if reply == "" {
		return p.nats.Publish(p.farSubject, p.chunk)
	}
	return p.nats.PublishRequest(p.farSubject, reply, p.chunk)
}

// keepAlive returns once the trunk has ended and the other head has been told. Its
// signs of life are numbered too, so they show the loss of a final chunk. Silence
// is counted in beats, so a process that stood still does not blame the other.
func (p *natsPipe) keepAlive() {
	tick := time.NewTicker(beat)
	defer tick.Stop()
	for silent := 0; ; {
		select {
		case <-p.done:
			_ = p.send(nil, true, "") // failing that, the other head finds the subject deserted
			_ = p.subscription.Unsubscribe()
			return
		case <-tick.C:
		}
		silent++
		if p.heard.Swap(false) || len(p.inbox) > 0 {
			silent = 0
		}
		if silent >= silentBeats {
			_ = p.fail(fmt.Errorf("%w for %v", wire.ErrSilent, silentBeats*beat))
		} else if err := p.send(nil, false, p.subscription.Subject); err != nil {
			_ = p.fail(err)
		}
	}
}

// fail ends the trunk without blocking, and returns the first cause.
func (p *natsPipe) fail(cause error) error {
	p.once.Do(func() {
		p.cause = cause
		close(p.done)
	})
	return p.cause
}

func (p *natsPipe) Close() error {
	_ = p.fail(net.ErrClosed)
	return nil
}
