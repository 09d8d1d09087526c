package core

import (
	"context"
	"crypto/rand"
	"encoding/binary"
)

// The library gives a control frame five seconds to leave and then drops the
// connection, which would cut off a slow reader. So pings and pongs are framed
// here (RFC 6455, section 5.2), and wait their turn between messages.
const (
	pingFrame = 0x89
	pongFrame = 0x8a
	maskedBit = 0x80
)

// ping asks the peer to confirm how far it has read. It does not block.
func (s *wsStream) ping() {
	if !s.pingDue.Swap(true) {
		go s.flushControl()
	}
}

// PeerPings implements the pipe package's Probed.
func (s *wsStream) PeerPings() { s.watched.peerPings() }

func (s *wsStream) onPong(_ context.Context, payload []byte) {
	if len(payload) == 8 {
		s.watched.confirm(binary.BigEndian.Uint64(payload))
	}
}

// onPing replaces any pong that still waits.
func (s *wsStream) onPing(_ context.Context, payload []byte) (libraryAnswers bool) {
	if s.nextPong.Swap(new(s.controlFrame(pongFrame, payload))) == nil {
		go s.flushControl()
	}
	return false
}

func (s *wsStream) controlFrame(kind byte, payload []byte) []byte {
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
	return frame
}

func (s *wsStream) flushControl() {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.flushControlLocked()
}

// flushControlLocked leaves any error for the next read or write to meet.
func (s *wsStream) flushControlLocked() {
	if s.envelope != nil {
		return // part of a fragment may still be in the library's buffer
	}
	if s.nextPong.Load() != nil {
		_, _ = s.raw.Write(*s.nextPong.Swap(nil))
	}
	if s.pingDue.Load() {
		s.pingDue.Store(false)
		offset := binary.BigEndian.AppendUint64(nil, s.watched.sendingProbe())
		_, _ = s.raw.Write(s.controlFrame(pingFrame, offset))
	}
}
