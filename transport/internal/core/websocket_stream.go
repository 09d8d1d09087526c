package core

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"sync"
	"sync/atomic"

	"github.com/coder/websocket"

	"github.com/alknet-go/alknet/internal/pipe"
)

// maxMessage keeps messages within what proxies and other libraries take by default.
const maxMessage = 64 << 10

// framing is how envelopes lie in a connection's messages.
type framing int32

const (
	undecided framing = iota
	prefixed
	bareText
	bareBinary
)

// wsStream is a WebSocket as a byte stream, or as one bare envelope a message.
// The library closes the socket when a context ends, so it is given none.
type wsStream struct {
	ws      *websocket.Conn
	raw     io.Writer // what ws writes to
	socket  *pipe.Socket
	watched *watchedConn // nil on a client
	client  bool
	framing atomic.Int32

	// Owned by the reader.
	message io.Reader // nil between messages

	writing      sync.Mutex // held across every write to ws or raw
	writeFraming framing    // fixed by the first Write
	prefix       []byte     // the part of a length prefix seen so far
	envelope     io.WriteCloser
	envelopeLeft int // bytes that the open envelope still lacks

	// The control frames that wait for writing.
	pingDue  atomic.Bool
	nextPong atomic.Pointer[[]byte]
}

var _ pipe.Messenger = (*wsStream)(nil)

func (s *wsStream) attach(ws *websocket.Conn) {
	ws.SetReadLimit(-1) // messages are streamed, and whoever reads frames bounds them
	s.ws = ws
}

// Bare implements [pipe.Messenger].
func (s *wsStream) Bare() (bool, error) {
	for framing(s.framing.Load()) == undecided {
		kind, message, err := s.ws.Reader(context.Background())
		if err != nil {
			return false, endOfWebSocket(err)
		}
		first, err := io.ReadAll(io.LimitReader(message, 1))
		if err != nil {
			return false, err
		}
		s.message = io.MultiReader(bytes.NewReader(first), message)
		switch {
		case kind == websocket.MessageText && string(first) != "\x00":
			s.framing.Store(int32(bareText))
		case string(first) == "{":
			s.framing.Store(int32(bareBinary))
		case len(first) > 0:
			s.framing.Store(int32(prefixed))
		}
	}
	return framing(s.framing.Load()) != prefixed, nil
}

// NextMessage implements [pipe.Messenger].
func (s *wsStream) NextMessage() (io.Reader, error) {
	if err := s.openMessage(); err != nil {
		return nil, err
	}
	return (*wsMessage)(s), nil
}

func (s *wsStream) openMessage() error {
	if _, err := s.Bare(); err != nil || s.message != nil {
		return err
	}
	_, message, err := s.ws.Reader(context.Background())
	if err != nil {
		return endOfWebSocket(err)
	}
	s.message = message
	return nil
}

func (s *wsStream) Read(p []byte) (int, error) {
	for {
		if err := s.openMessage(); err != nil {
			return 0, err
		}
		n, err := (*wsMessage)(s).Read(p)
		if !errors.Is(err, io.EOF) {
			return n, err
		}
		if n > 0 {
			return n, nil
		}
	}
}

// wsMessage reads a stream up to the end of its current message.
type wsMessage wsStream

func (m *wsMessage) Read(p []byte) (int, error) {
	if m.message == nil {
		return 0, io.EOF
	}
	// The library fills p before it returns, which on a slow link would look like silence.
	n, err := m.message.Read(p[:min(len(p), maxMessage)])
	if errors.Is(err, io.EOF) {
		m.message = nil
	}
	return n, err
}

func endOfWebSocket(err error) error {
	switch websocket.CloseStatus(err) { //nolint:exhaustive // the rest are failures
	case websocket.StatusNormalClosure, websocket.StatusGoingAway, websocket.StatusNoStatusRcvd:
		return io.EOF
	}
	return err
}

// Write takes length-prefixed frames, cut at any byte.
func (s *wsStream) Write(p []byte) (int, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.writeFraming == undecided {
		s.writeFraming = max(framing(s.framing.Load()), prefixed)
	}
	written := 0
	for written < len(p) {
		n, err := s.writeSomeLocked(p[written:])
		if err != nil {
			return written, err
		}
		written += n
		s.flushControlLocked()
	}
	return written, nil
}

func (s *wsStream) writeSomeLocked(p []byte) (int, error) {
	switch {
	case s.writeFraming == prefixed:
		p = p[:min(len(p), maxMessage)]
		return len(p), s.ws.Write(context.Background(), websocket.MessageBinary, p)
	case s.envelopeLeft > 0:
		return s.writeBareLocked(p[:min(len(p), s.envelopeLeft)])
	}
	n := min(len(p), prefixSize-len(s.prefix))
	if s.prefix = append(s.prefix, p[:n]...); len(s.prefix) == prefixSize {
		s.envelopeLeft, s.prefix = int(binary.BigEndian.Uint32(s.prefix)), s.prefix[:0]
	}
	return n, nil
}

// writeBareLocked sends part of an envelope, as a fragment unless it is the whole.
func (s *wsStream) writeBareLocked(part []byte) (n int, err error) {
	kind := websocket.MessageText
	if s.writeFraming == bareBinary {
		kind = websocket.MessageBinary
	}
	s.envelopeLeft -= len(part)
	if s.envelope == nil {
		if s.envelopeLeft == 0 {
			return len(part), s.ws.Write(context.Background(), kind, part)
		}
		if s.envelope, err = s.ws.Writer(context.Background(), kind); err != nil {
			return 0, err
		}
	}
	if n, err = s.envelope.Write(part); err == nil && s.envelopeLeft == 0 {
		err = s.envelope.Close()
		s.envelope = nil
	}
	return n, err
}

// CloseWrite begins the closing handshake. Read ends when the peer has answered.
func (s *wsStream) CloseWrite() error {
	go s.ws.Close(websocket.StatusNormalClosure, "") // Close ends it early
	return nil
}

// Close closes the socket first, so that nothing above it can wait for the peer.
func (s *wsStream) Close() error {
	err := s.socket.Close()
	_ = s.ws.CloseNow()
	return err
}
