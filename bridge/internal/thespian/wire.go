package thespian

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/fxamacker/cbor/v2"

	"github.com/alknet-go/alknet/bridge/internal/fault"
	"github.com/alknet-go/alknet/bridge/internal/value"
	"github.com/alknet-go/alknet/callproto"
)

// A frame is a CBOR byte string, always written as 5a and a big-endian u32, that
// holds one of these arrays. LPID is an actor of the sender, RPID one of the receiver.
//
//	["send_named", ["LPID", a], name, payload]
//	["send", ["LPID", a], ["RPID", b], payload]
//	["link", ["LPID", a], ["RPID", b]]
//	["exit", ["LPID", a], reason]
//	["transport_error", reason]
const (
	sendNamed      = "send_named"
	sendDirect     = "send"
	link           = "link"
	exit           = "exit"
	transportError = "transport_error"

	// maxSent is half of Thespian's buffer, in which it wraps a payload again.
	maxSent     = 16 << 10
	maxReceived = 1 << 20
)

type message struct {
	kind     string
	from, to uint64
	name     string
	payload  any // or the reason
}

func (m message) appendFrame(out []byte) ([]byte, error) {
	from, to := []any{"LPID", m.from}, []any{"RPID", m.to}
	fields := []any{m.kind, from}
	switch m.kind {
	case sendNamed:
		fields = append(fields, m.name, m.payload)
	case sendDirect:
		fields = append(fields, to, m.payload)
	case link:
		fields = append(fields, to)
	case exit:
		fields = append(fields, m.payload)
	}
	body, err := value.AppendCBOR(nil, fields)
	if err != nil {
		return nil, fault.Input(err)
	}
	if len(body) > maxSent {
		return nil, callproto.Errorf(callproto.CodeTooLarge, "the message takes %d bytes as CBOR, and Thespian allows %d", len(body), maxSent)
	}
	return append(binary.BigEndian.AppendUint32(append(out, 0x5a), uint32(len(body))), body...), nil
}

// readFrame takes any CBOR byte or text string of definite length, as Thespian does.
func readFrame(stream *bufio.Reader) ([]byte, error) {
	first, err := stream.ReadByte()
	if err != nil {
		return nil, err
	}
	major, length := first>>5, uint64(first&0x1f)
	if major != 2 && major != 3 || length > 27 {
		return nil, fmt.Errorf("a frame cannot begin with the byte %#02x; is the peer printing text on this stream?", first)
	}
	if length >= 24 {
		var wide [8]byte
		if _, err := io.ReadFull(stream, wide[8-1<<(length-24):]); err != nil {
			return nil, err
		}
		length = binary.BigEndian.Uint64(wide[:])
	}
	if length > maxReceived {
		return nil, fmt.Errorf("it announced a frame of %d bytes, over the limit of %d", length, maxReceived)
	}
	body := make([]byte, length)
	_, err = io.ReadFull(stream, body)
	return body, err
}

// envelopes takes any depth and length that a caller can make an actor send.
var envelopes, _ = cbor.DecOptions{ // fails only for options out of range
	MaxNestedLevels: math.MaxUint16, MaxArrayElements: maxReceived, MaxMapPairs: maxReceived,
}.DecMode()

func decodeMessage(body []byte) (message, error) {
	m, payload, err := decodeEnvelope(body)
	if err == nil && payload != nil {
		m.payload, err = value.FromCBOR(payload)
	}
	return m, err
}

// decodeEnvelope leaves the payload undecoded, since one that has no JSON form
// is the failure of one call, and not of the connection.
func decodeEnvelope(body []byte) (m message, payload []byte, err error) {
	var fields []cbor.RawMessage
	if err := envelopes.Unmarshal(body, &fields); err != nil || len(fields) < 2 {
		return m, nil, errors.New("a message must be one CBOR array of two to four fields")
	}
	field := func(index int) any {
		decoded, _ := value.FromCBOR(fields[index]) // nil fits no field
		return decoded
	}
	m.kind, _ = field(0).(string)
	payload = fields[len(fields)-1]
	var hasSender, ok bool
	m.from, hasSender = decodePID(field(1), "LPID")
	switch {
	case m.kind == transportError && len(fields) == 2:
		return m, payload, nil
	case m.kind == exit && len(fields) == 3:
		ok = true
	case m.kind == sendNamed && len(fields) == 4:
		m.name, ok = field(2).(string)
	case m.kind == sendDirect && len(fields) == 4:
		m.to, ok = decodePID(field(2), "RPID")
	case m.kind == link && len(fields) == 3:
		m.to, ok = decodePID(field(2), "RPID")
		payload = nil
	}
	if !ok || !hasSender {
		return m, nil, fmt.Errorf("the message %.40q is unknown, or has the wrong fields", m.kind)
	}
	return m, payload, nil
}

func decodePID(field any, side string) (uint64, bool) {
	pair, _ := field.([]any)
	if len(pair) != 2 || pair[0] != side {
		return 0, false
	}
	return value.Uint(pair[1])
}

// checkPayload refuses the one message that kills an actor that does not trap exits.
func checkPayload(payload any) error {
	fields, _ := payload.([]any)
	if len(fields) == 0 {
		return nil
	}
	if tag, _ := fields[0].([]byte); fields[0] == exit || string(tag) == exit {
		return errors.New(`a message that begins with "exit" would stop the actor, so the bridge does not send it`)
	}
	return nil
}
