package sftpserve

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// The packets of SFTP version 3 (draft-ietf-secsh-filexfer-02). Each is a length, a
// type and, but for the first two types, the number of its request.
const (
	typeInit     = 1
	typeVersion  = 2
	typeOpen     = 3
	typeClose    = 4
	typeRead     = 5
	typeWrite    = 6
	typeLstat    = 7
	typeFstat    = 8
	typeSetstat  = 9
	typeFsetstat = 10
	typeOpendir  = 11
	typeReaddir  = 12
	typeRemove   = 13
	typeMkdir    = 14
	typeRmdir    = 15
	typeRealpath = 16
	typeStat     = 17
	typeRename   = 18
	typeReadlink = 19
	typeSymlink  = 20
	typeExtended = 200

	typeStatus        = 101
	typeHandle        = 102
	typeData          = 103
	typeName          = 104
	typeAttrs         = 105
	typeExtendedReply = 201
)

const (
	protocolVersion = 3
	// maxPacket is what OpenSSH allows.
	maxPacket = 256 << 10
	// headerSize is a packet's length, type and number.
	headerSize = 9
)

var errShortPacket = errors.New("an SFTP packet ends before its fields do")

// fields is what is left of a request. Reading past its end gives zeros, and sets short.
type fields struct {
	rest  []byte
	short bool
}

// readPacket returns io.EOF only between packets. The fields use buffer's memory.
func readPacket(in io.Reader, buffer *[]byte) (kind byte, body *fields, err error) {
	var prefix [4]byte
	if _, err := io.ReadFull(in, prefix[:]); err != nil {
		return 0, nil, err
	}
	size := binary.BigEndian.Uint32(prefix[:])
	if size < headerSize-4 || size > maxPacket {
		return 0, nil, fmt.Errorf("an SFTP packet of %d bytes is out of range: send at most %d", size, maxPacket)
	}
	if len(*buffer) < int(size) {
		*buffer = make([]byte, size)
	}
	packet := (*buffer)[:size]
	if _, err := io.ReadFull(in, packet); err != nil {
		return 0, nil, errShortPacket
	}
	return packet[0], &fields{rest: packet[1:]}, nil
}

func (f *fields) take(size uint32) []byte {
	if uint64(size) > uint64(len(f.rest)) {
		f.rest, f.short = nil, true
		return make([]byte, min(size, 8))
	}
	taken := f.rest[:size]
	f.rest = f.rest[size:]
	return taken
}

func (f *fields) uint32() uint32 { return binary.BigEndian.Uint32(f.take(4)) }
func (f *fields) uint64() uint64 { return binary.BigEndian.Uint64(f.take(8)) }
func (f *fields) bytes() []byte  { return f.take(f.uint32()) }
func (f *fields) string() string { return string(f.bytes()) }

// A reply is a packet whose length and number are filled in when it is sent.
type reply []byte

func newReply(kind byte) reply { return reply{4: kind, headerSize - 1: 0} }

func (r reply) uint32(value uint32) reply { return binary.BigEndian.AppendUint32(r, value) }
func (r reply) uint64(value uint64) reply { return binary.BigEndian.AppendUint64(r, value) }
func (r reply) bytes(data []byte) reply   { return append(r.uint32(uint32(len(data))), data...) }
func (r reply) string(text string) reply  { return append(r.uint32(uint32(len(text))), text...) }

func (r reply) numbered(number uint32) []byte {
	binary.BigEndian.PutUint32(r, uint32(len(r)-4))
	binary.BigEndian.PutUint32(r[5:], number)
	return r
}
