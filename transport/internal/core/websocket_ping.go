package core

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"sync/atomic"
)

// The library gives a control frame five seconds to leave and then drops the
// connection, which would cut off a slow reader. So pings and pongs are framed
// here (RFC 6455, section 5.2), and wait their turn between messages.
const (
	pingFrame = 0x89
	pongFrame = 0x8a
	maskedBit = 0x80
)

// ping asks the peer to confirm that it has read as far as offset.
func (s *wsStream) ping(offset uint64) {
	s.queueControl(&s.nextPing, pingFrame, binary.BigEndian.AppendUint64(nil, offset))
}

func (s *wsStream) onPong(_ context.Context, payload []byte) {
	if len(payload) == 8 {
		s.watched.confirm(binary.BigEndian.Uint64(payload))
	}
}

func (s *wsStream) onPing(_ context.Context, payload []byte) (libraryAnswers bool) {
	s.queueControl(&s.nextPong, pongFrame, payload)
	return false
}

// queueControl replaces any frame that still waits in slot, and does not block.
func (s *wsStream) queueControl(slot *atomic.Pointer[[]byte], kind byte, payload []byte) {
	frame := []byte{kind, byte(len(payload))} //nolint:gosec // at most 125
	var mask [4]byte
	if s.client {
		_, _ = rand.Read(mask[:])
		frame[1] |= maskedBit
		frame = append(frame, mask[:]...)
	}
	for i, b := range payload {
		frame = append(frame, b^mask[i%len(mask)])
	}
	if slot.Swap(&frame) == nil {
		go func() {
			s.writing.Lock()
			defer s.writing.Unlock()
			s.flushControlLocked()
		}()
	}
}

func (s *wsStream) flushControlLocked() {
	if s.envelope != nil {
		return // part of a fragment may still be in the library's buffer
	}
	for _, slot := range [...]*atomic.Pointer[[]byte]{&s.nextPong, &s.nextPing} {
		if slot.Load() != nil {
			_, _ = s.raw.Write(*slot.Swap(nil)) // the next read or write meets any error
		}
	}
}
