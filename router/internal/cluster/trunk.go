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

// trunk is a byte stream between two heads. It sends nothing twice: at the first
// missing chunk it ends, so what was read is always a prefix of what was written.
// One goroutine reads, one writes, and one runs keepAlive.
type trunk struct {
	nats         *nats.Conn
	subscription *nats.Subscription
	inbox        chan *nats.Msg
	peerSubject  string
	chunkSize    int

	once  sync.Once
	done  chan struct{}
	cause error // set before done is closed

	received uint64 // the reader's
	unread   []byte // the reader's
	heard    atomic.Bool
	read     atomic.Uint64 // cost
	reported atomic.Uint64 // read, as the peer was last told

	spent    uint64 // cost; the writer's
	peerRead atomic.Uint64
	room     signal

	sending sync.Mutex
	sent    uint64
	chunk   []byte
}

// openTrunk starts to listen. keepAlive must follow.
func openTrunk(conn *nats.Conn, subject, peerSubject string) (t *trunk, err error) {
	t = &trunk{
		nats: conn, peerSubject: peerSubject, chunkSize: min(int(conn.MaxPayload()), maxChunk) - chunkHeader,
		inbox: make(chan *nats.Msg, 2*window/chunkCost), done: make(chan struct{}), room: newSignal(),
	}
	if t.chunkSize <= 0 {
		return nil, errOffline
	}
	t.subscription, err = conn.ChanSubscribe(subject, t.inbox)
	return t, err
}

func (t *trunk) Read(p []byte) (int, error) {
	for len(t.unread) == 0 {
		select {
		case <-t.done:
			return 0, t.cause
		case message := <-t.inbox:
			if err := t.take(message.Data); err != nil {
				return 0, t.fail(err)
			}
		}
	}
	n := copy(p, t.unread)
	if t.unread = t.unread[n:]; len(t.unread) == 0 {
		t.unread = nil
	}
	return n, nil
}

func (t *trunk) take(chunk []byte) error {
	if len(chunk) < chunkHeader {
		return errGone // the server's "no responders", to a sign of life
	}
	t.received++
	if number := binary.BigEndian.Uint64(chunk); number != t.received {
		return fmt.Errorf("%w: chunk %d came in place of %d", errGap, number, t.received)
	}
	if chunk[16] != 0 {
		return io.EOF
	}
	t.heard.Store(true)
	if read := binary.BigEndian.Uint64(chunk[8:]); t.peerRead.Swap(read) != read {
		t.room.raise()
	}
	if t.unread = chunk[chunkHeader:]; len(t.unread) == 0 {
		return nil
	}
	if t.read.Add(uint64(len(t.unread)+chunkCost))-t.reported.Load() >= window/4 {
		return t.send(nil, false, "")
	}
	return nil
}

func (t *trunk) Write(p []byte) (n int, err error) {
	for n < len(p) {
		for t.spent-t.peerRead.Load() >= window {
			select {
			case <-t.room:
			case <-t.done:
				return n, t.cause
			}
		}
		piece := p[n:min(len(p), n+t.chunkSize)]
		t.spent += uint64(len(piece) + chunkCost)
		if err := t.send(piece, false, ""); err != nil {
			return n, t.fail(err)
		}
		n += len(piece)
	}
	return n, nil
}

func (t *trunk) send(data []byte, last bool, reply string) error {
	t.sending.Lock()
	defer t.sending.Unlock()
	flag := byte(1)
	if !last {
		flag = 0
		select {
		case <-t.done:
			return t.cause
		default:
		}
	}
	t.sent++
	read := t.read.Load()
	t.reported.Store(read)
	t.chunk = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(t.chunk[:0], t.sent), read)
	t.chunk = append(append(t.chunk, flag), data...)
	if reply == "" {
		return t.nats.Publish(t.peerSubject, t.chunk)
	}
	return t.nats.PublishRequest(t.peerSubject, reply, t.chunk)
}

// keepAlive returns once the trunk has ended and the peer has been told. Its
// signs of life are numbered too, so they show the loss of a final chunk. Silence
// is counted in beats, so a process that stood still does not blame its peer.
func (t *trunk) keepAlive() {
	tick := time.NewTicker(beat)
	defer tick.Stop()
	for silent := 0; ; {
		select {
		case <-t.done:
			_ = t.send(nil, true, "") // failing that, the peer finds the subject deserted
			_ = t.subscription.Unsubscribe()
			return
		case <-tick.C:
		}
		if silent++; t.heard.Swap(false) || len(t.inbox) > 0 {
			silent = 0
		}
		if silent >= silentBeats {
			_ = t.fail(fmt.Errorf("%w for %v", wire.ErrSilent, silentBeats*beat))
		} else if err := t.send(nil, false, t.subscription.Subject); err != nil {
			_ = t.fail(err)
		}
	}
}

// fail ends the trunk without blocking, and returns the first cause.
func (t *trunk) fail(cause error) error {
	t.once.Do(func() {
		t.cause = cause
		close(t.done)
	})
	return t.cause
}

func (t *trunk) Close() error {
	_ = t.fail(net.ErrClosed)
	return nil
}
