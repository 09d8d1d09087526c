package thespian

import (
	"bufio"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"strconv"
	"strings"
	"sync"

	"github.com/alknet-go/alknet/bridge/internal/carrier"
	"github.com/alknet-go/alknet/bridge/internal/fault"
	"github.com/alknet-go/alknet/bridge/internal/value"
	"github.com/alknet-go/alknet/callproto"
)

const (
	codeUnknownActor callproto.Code = "UNKNOWN_ACTOR"
	codeActorExited  callproto.Code = "ACTOR_EXITED"

	// Thespian has no flow control, so frames wait here for a slow subscriber.
	maxMailbox     = 4 << 20
	maxAllMailbox  = 64 << 20
	queuedOverhead = 32
)

// session is one connection. Messages have no ids, so each call or link plays an
// actor of its own, and whatever is sent to that actor is its answer.
type session struct {
	*carrier.Conn
	secret string // signs the handles of this connection

	mu        sync.Mutex
	lastID    uint64 // ids begin at 1, since 0 means "no sender"
	mailboxes map[uint64]*mailbox
	queued    int
}

// mailbox belongs to one of our actors. The session's mutex guards its queue.
type mailbox struct {
	id       uint64
	watching *uint64 // the actor whose exit it hears of
	arrived  chan struct{}

	frames  [][]byte // undecoded, so that their size is known
	size    int
	overrun bool
}

func newSession(conn *carrier.Conn) *session {
	s := &session{Conn: conn, secret: rand.Text(), mailboxes: map[uint64]*mailbox{}}
	go func() { s.Fail(s.read()) }()
	return s
}

func (s *session) read() error {
	stream := bufio.NewReader(s)
	for {
		frame, err := readFrame(stream)
		if err != nil {
			return err
		}
		received, payload, err := decodeEnvelope(frame)
		if err != nil {
			return fmt.Errorf("it broke Thespian's protocol: %w", err)
		}
		if received.kind == transportError {
			tree, _ := value.FromCBOR(payload)
			reason, _ := value.ToJSON(tree)
			return fmt.Errorf("its endpoint stopped with %.200s", reason)
		}
		s.route(received, frame)
	}
}

// route drops what is for nobody, as Thespian does. We register no names, and a
// link to one of our actors needs nothing more than the exit that ends it.
func (s *session) route(received message, frame []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch received.kind {
	case sendDirect:
		if box := s.mailboxes[received.to]; box != nil {
			s.enqueueLocked(box, frame)
		}
	case exit:
		for _, box := range s.mailboxes {
			if box.watching != nil && *box.watching == received.from {
				s.enqueueLocked(box, frame)
			}
		}
	}
}

func (s *session) enqueueLocked(box *mailbox, frame []byte) {
	cost := len(frame) + queuedOverhead
	// An empty mailbox always has room, so that slow subscribers cost others nothing.
	box.overrun = box.overrun || box.size > 0 && (box.size+cost > maxMailbox || s.queued+cost > maxAllMailbox)
	if !box.overrun {
		box.frames, box.size, s.queued = append(box.frames, frame), box.size+cost, s.queued+cost
	}
	select {
	case box.arrived <- struct{}{}:
	default:
	}
}

// spawn makes a new actor of ours. The caller must discard it.
func (s *session) spawn(watching *uint64) *mailbox {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastID++
	box := &mailbox{id: s.lastID, watching: watching, arrived: make(chan struct{}, 1)}
	s.mailboxes[box.id] = box
	return box
}

func (s *session) discard(box *mailbox) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.mailboxes, box.id)
	s.queued -= box.size
}

// send writes messages from box's actor, in one piece.
func (s *session) send(ctx context.Context, box *mailbox, messages ...message) (err error) {
	var frames []byte
	for _, outgoing := range messages {
		outgoing.from = box.id
		if frames, err = outgoing.appendFrame(frames); err != nil {
			return err
		}
	}
	return s.Send(ctx, frames)
}

// farewell frees our actor's proxy, and is harmless if an unknown name has killed
// it. Actors linked to it survive the reason "normal".
var farewell = message{kind: exit, payload: "normal"}

func (s *session) retire(ctx context.Context, box *mailbox) {
	_ = s.send(context.WithoutCancel(ctx), box, farewell) // fails only with the connection, which frees every proxy
}

// next waits for a message, or for the exit of the watched actor.
func (s *session) next(ctx context.Context, box *mailbox) (message, error) {
	for {
		frame, overrun := s.dequeue(box)
		switch {
		case frame != nil:
			received, err := decodeMessage(frame)
			if err != nil {
				return message{}, fault.BadReply(s.String(), err)
			}
			return received, nil
		case overrun:
			return message{}, &callproto.Error{Code: callproto.CodeSlowConsumer, Retryable: true, Message: "the actor sent messages faster than you read them"}
		}
		if err := s.Wait(ctx, box.arrived); err != nil {
			return message{}, err
		}
	}
}

func (s *session) dequeue(box *mailbox) (frame []byte, overrun bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(box.frames) > 0 {
		frame, box.frames[0], box.frames = box.frames[0], nil, box.frames[1:]
		box.size -= len(frame) + queuedOverhead
		s.queued -= len(frame) + queuedOverhead
	}
	return frame, box.overrun
}

// handle names an actor for one identity on this connection. It is signed, so
// no table is needed, and a caller cannot reach other actors by counting.
func (s *session) handle(identity string, actor uint64) string {
	mac := hmac.New(sha256.New, []byte(s.secret))
	mac.Write(fmt.Appendf(nil, "%d:%s", actor, identity))
	return fmt.Sprintf("actor-%d-%x", actor, mac.Sum(nil)[:16])
}

func (s *session) actorOf(identity, handle string) (uint64, error) {
	number, _, _ := strings.Cut(strings.TrimPrefix(handle, "actor-"), "-")
	actor, err := strconv.ParseUint(number, 10, 64)
	if err != nil || !hmac.Equal([]byte(handle), []byte(s.handle(identity, actor))) {
		return 0, callproto.Errorf(codeUnknownActor, "you hold no actor %.70q: it is another identity's, or from an earlier connection", handle)
	}
	return actor, nil
}
