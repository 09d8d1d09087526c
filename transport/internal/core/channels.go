package core

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"slices"
	"time"
)

// The alkcall crate can cut a stream into chunks: a channel and a length, both
// big-endian u32, then that many bytes. Channel 0 carries the frames, and an empty
// chunk ends it. The head opens no other channel.
const (
	chunkHeaderSize = 8
	largestChunk    = 64 << 10 // that the head writes
	// chunkHeaderWait tells the first half of a chunk's header from an empty frame.
	chunkHeaderWait = time.Second
)

// channelZero is a connection's channel 0.
type channelZero struct {
	conn     net.Conn
	left     int64 // of the chunk being read
	outgoing []byte
}

// openChannels returns nil unless the arrival began with a chunk for channel 0.
func (a *arrival) openChannels() *channelZero {
	if a.opening != [prefixSize]byte{} {
		return nil
	}
	var length [4]byte
	_ = a.conn.SetReadDeadline(time.Now().Add(chunkHeaderWait))
	_, err := io.ReadFull(a.conn, length[:])
	_ = a.conn.SetReadDeadline(time.Time{})
	// No first chunk is empty or takes 16 MiB, which the crate would refuse.
	if err != nil || length[0] != 0 || bytes.Equal(length[:], a.opening[:]) {
		return nil
	}
	return &channelZero{conn: a.conn, left: int64(binary.BigEndian.Uint32(length[:]))}
}

func (c *channelZero) Read(p []byte) (int, error) {
	for c.left == 0 {
		var header [chunkHeaderSize]byte
		if _, err := io.ReadFull(c.conn, header[:]); err != nil {
			return 0, err
		}
		channel, length := binary.BigEndian.Uint32(header[:]), int64(binary.BigEndian.Uint32(header[4:]))
		switch {
		case channel != 0:
			if _, err := io.CopyN(io.Discard, c.conn, length); err != nil {
				return 0, err
			}
		case length == 0:
			return 0, io.EOF
		default:
			c.left = length
		}
	}
	n, err := c.conn.Read(p[:min(int64(len(p)), c.left)])
	c.left -= int64(n)
	return n, err
}

func (c *channelZero) Write(p []byte) (written int, err error) {
	for part := range slices.Chunk(p, largestChunk) {
		c.outgoing = append(binary.BigEndian.AppendUint64(c.outgoing[:0], uint64(len(part))), part...)
		if _, err := c.conn.Write(c.outgoing); err != nil {
			return written, err
		}
		written += len(part)
	}
	return written, nil
}

func (c *channelZero) Close() error { return c.conn.Close() }
