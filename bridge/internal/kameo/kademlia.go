package kameo

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/alknet-go/alknet/bridge/internal/fault"
	"github.com/alknet-go/alknet/bridge/internal/p2p"
)

// The registry is libp2p's Kademlia under another id: a varint length, then a
// protobuf. go-libp2p-kad-dht keys providers by CID, which cannot hold a name.
const (
	registryProtocol = "/kameo/registry/1.0.0"
	maxKademlia      = 16 << 10

	putValue     = 0
	getValue     = 1
	addProvider  = 2
	getProviders = 3

	fieldType      = 1
	fieldKey       = 2
	fieldRecord    = 3
	fieldCloser    = 8
	fieldProviders = 9

	recordKey   = 1
	recordValue = 2
	recordTTL   = 777 // seconds; rust-libp2p's addition

	peerID        = 1
	peerAddresses = 2
)

func appendBytesField(out []byte, number protowire.Number, content []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(out, number, protowire.BytesType), content)
}

func appendVarintField(out []byte, number protowire.Number, n uint64) []byte {
	return protowire.AppendVarint(protowire.AppendTag(out, number, protowire.VarintType), n)
}

// kademliaFrame frames a request; more is its further fields.
func kademliaFrame(kind uint64, key string, more []byte) []byte {
	message := appendBytesField(appendVarintField(nil, fieldType, kind), fieldKey, []byte(key))
	return protowire.AppendBytes(nil, append(message, more...))
}

func readKademlia(stream io.Reader) ([]byte, error) {
	buffered := bufio.NewReader(stream)
	length, err := binary.ReadUvarint(buffered)
	if err != nil {
		return nil, err
	}
	return p2p.ReadBody(buffered, length, maxKademlia)
}

// bytesFields collects a protobuf's length-delimited fields, which are all that we read.
func bytesFields(message []byte) (map[protowire.Number][][]byte, error) {
	fields := map[protowire.Number][][]byte{}
	for len(message) > 0 {
		number, kind, size := protowire.ConsumeField(message)
		if size < 0 {
			return nil, fmt.Errorf("bad Kademlia message: %w", protowire.ParseError(size))
		}
		if kind == protowire.BytesType {
			_, _, tagSize := protowire.ConsumeTag(message)
			content, _ := protowire.ConsumeBytes(message[tagSize:])
			fields[number] = append(fields[number], content)
		}
		message = message[size:]
	}
	return fields, nil
}

type kademliaReply struct {
	record   []byte
	contacts []p2p.Address // providers first; only those on TCP
}

func decodeKademlia(message []byte) (kademliaReply, error) {
	var reply kademliaReply
	fields, err := bytesFields(message)
	if err != nil {
		return reply, err
	}
	for _, encoded := range fields[fieldRecord] {
		record, err := bytesFields(encoded)
		if err != nil {
			return reply, err
		}
		for _, reply.record = range record[recordValue] {
		}
	}
	for _, encoded := range append(fields[fieldProviders], fields[fieldCloser]...) {
		contact, err := bytesFields(encoded)
		if err != nil {
			return reply, err
		}
		for _, id := range contact[peerID] {
			reply.contacts = append(reply.contacts, dialable(id, contact[peerAddresses])...)
		}
	}
	return reply, nil
}

func dialable(encodedID []byte, encodedAddresses [][]byte) (addresses []p2p.Address) {
	id, err := peer.IDFromBytes(encodedID)
	if err != nil {
		return nil
	}
	for _, encoded := range encodedAddresses {
		parsed, err := multiaddr.NewMultiaddrBytes(encoded)
		if err != nil {
			continue
		}
		if address, err := p2p.ParseAddress(parsed.String()); err == nil {
			addresses = append(addresses, p2p.Address{HostPort: address.HostPort, Peer: id})
		}
	}
	return addresses
}

func queryKademlia(ctx context.Context, conn *p2p.Conn, frames []byte) (kademliaReply, error) {
	message, err := conn.Request(ctx, registryProtocol, frames, readKademlia)
	if err != nil {
		return kademliaReply{}, err
	}
	reply, err := decodeKademlia(message)
	if err != nil {
		return reply, fault.BadReply(conn.String(), err)
	}
	return reply, nil
}

// registration is the record under [metaKey]: the length of the host's id in a
// byte, the ActorId, and the actor's type to the end.
type registration struct {
	sequence  uint64
	host      peer.ID
	actorType string
}

func metaKey(name string, host peer.ID) string { return name + ":meta:" + host.String() }

// actorID is a little-endian sequence number, then the host's id.
func (r registration) actorID() []byte {
	return append(binary.LittleEndian.AppendUint64(nil, r.sequence), r.host...)
}

func (r registration) encode() []byte {
	return append(append([]byte{byte(len(r.host))}, r.actorID()...), r.actorType...)
}

func decodeRegistration(record []byte) (registration, error) {
	const hostStart = 1 + 8
	if len(record) < hostStart || len(record) < hostStart+int(record[0]) {
		return registration{}, errors.New("an actor's registration is cut short")
	}
	host, actorType := record[hostStart:][:record[0]], record[hostStart:][record[0]:]
	if !utf8.Valid(actorType) {
		return registration{}, errors.New("an actor's type is not UTF-8")
	}
	return registration{binary.LittleEndian.Uint64(record[1:]), peer.ID(host), string(actorType)}, nil
}

// announceFrames registers name for ttl seconds. Only the second frame is answered.
func announceFrames(name string, actor registration, ttl uint64) []byte {
	key := metaKey(name, actor.host)
	provider := appendBytesField(nil, peerID, []byte(actor.host))
	record := appendVarintField(appendBytesField(appendBytesField(nil, recordKey, []byte(key)), recordValue, actor.encode()), recordTTL, ttl)
	return append(
		kademliaFrame(addProvider, name, appendBytesField(nil, fieldProviders, provider)),
		kademliaFrame(putValue, key, appendBytesField(nil, fieldRecord, record))...)
}
