package kameo

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/alknet-go/alknet/bridge/internal/fault"
	"github.com/alknet-go/alknet/bridge/internal/p2p"
	"github.com/alknet-go/alknet/bridge/internal/value"
	"github.com/alknet-go/alknet/callproto"
)

// On the messaging protocol each side writes one CBOR value and half-closes:
//
//	{"Ask": {actor_id, ..., payload}}  ->  {"Ask": {"Ok": payload}} or {"Ask": {"Err": error}}
//	{"Tell": {...}}                    ->  {"Tell": {"Ok": []}}, once it is queued
//
// A payload is MessagePack, written as a CBOR array of integers.
const (
	messagingProtocol = "/kameo/messaging/1.0.0"
	maxRequest        = 1 << 20 // Kameo's defaults
	maxReply          = 10 << 20

	ask  = "Ask"
	tell = "Tell"
)

var envelopes, _ = cbor.DecOptions{MaxArrayElements: maxReply}.DecMode() // fails only for options out of range

// octets is Rust's Vec<u8>, which refuses a CBOR byte string.
type octets []byte

func (o octets) MarshalCBOR() ([]byte, error) {
	wide := make([]uint16, len(o))
	for i, octet := range o {
		wide[i] = uint16(octet)
	}
	return cbor.Marshal(wide)
}

type duration struct {
	Secs  uint64 `cbor:"secs"`
	Nanos uint32 `cbor:"nanos"`
}

func durationOf(d time.Duration) *duration {
	d = max(d, 0)
	return &duration{uint64(d / time.Second), uint32(d % time.Second)}
}

// atMost is the shorter of d, which may be absent, and limit.
func (d *duration) atMost(limit time.Duration) time.Duration {
	if d == nil || d.Secs > math.MaxInt32 {
		return limit
	}
	return min(time.Duration(d.Secs)*time.Second+time.Duration(d.Nanos), limit)
}

// request is an Ask or a Tell. Rust reads an absent timeout as None.
type request struct {
	ActorID        []byte    `cbor:"actor_id"`
	ActorType      string    `cbor:"actor_remote_id"`
	Message        string    `cbor:"message_remote_id"`
	Payload        octets    `cbor:"payload"`
	MailboxTimeout *duration `cbor:"mailbox_timeout,omitempty"`
	ReplyTimeout   *duration `cbor:"reply_timeout,omitempty"`
	Immediate      bool      `cbor:"immediate"`
}

func readToEnd(stream io.Reader, limit int) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(stream, int64(limit)+1))
	switch {
	case err != nil:
		return nil, err
	case len(data) > limit:
		return nil, fmt.Errorf("%w: over the limit of %d bytes", p2p.ErrMalformed, limit)
	case len(data) == 0:
		return nil, io.EOF
	}
	return data, nil
}

// variant takes a Rust enum apart: its name alone, or a map from its name to its data.
func variant(data []byte) (name string, content cbor.RawMessage, err error) {
	if envelopes.Unmarshal(data, &name) == nil && name != "" {
		return name, nil, nil
	}
	var tagged map[string]cbor.RawMessage
	if err := envelopes.Unmarshal(data, &tagged); err != nil {
		return "", nil, err
	}
	if len(tagged) != 1 {
		return "", nil, errors.New("a Kameo enum must have exactly one variant")
	}
	for name, content = range tagged {
	}
	return name, content, nil
}

func decodeRequest(data []byte) (kind string, message request, err error) {
	kind, content, err := variant(data)
	if err == nil {
		err = envelopes.Unmarshal(content, &message)
	}
	return kind, message, err
}

// decodeReply returns the reply to a request of that kind as JSON. A failure
// that the peer reports is a *callproto.Error; any other error means rubbish.
func decodeReply(kind string, data []byte) ([]byte, error) {
	answered, content, err := variant(data)
	switch {
	case err != nil:
		return nil, err
	case answered == "OutboundFailure":
		return nil, decodeFailure(content)
	case answered != kind:
		return nil, fmt.Errorf("%s was answered with %.40q", kind, answered)
	}
	outcome, content, err := variant(content)
	switch {
	case err != nil:
		return nil, err
	case outcome == "Err":
		return nil, decodeFailure(content)
	case outcome != "Ok":
		return nil, fmt.Errorf("%.40q is neither Ok nor Err", outcome)
	case kind == tell:
		return []byte("null"), nil
	}
	return payloadToJSON(content)
}

func payloadToJSON(content cbor.RawMessage) ([]byte, error) {
	var payload octets
	if err := envelopes.Unmarshal(content, &payload); err != nil {
		return nil, err
	}
	return value.MessagePackToJSON(payload)
}

// decodeFailure maps Kameo's RemoteSendError.
func decodeFailure(data []byte) error {
	name, content, err := variant(data)
	if err != nil {
		return err
	}
	var reason string
	_ = envelopes.Unmarshal(content, &reason) // only some variants carry text
	switch name {
	case "HandlerError":
		details, err := payloadToJSON(content)
		if err != nil {
			return err
		}
		return fault.Remote(details, "the actor returned an error: %.500s", bytes.Trim(details, `"`))
	case "ActorNotRunning":
		return fault.NotSent(callproto.CodeUnavailable, "the actor is not running")
	case "MailboxFull":
		return fault.NotSent(callproto.CodeOverloaded, "the actor's mailbox is full")
	case "ReplyTimeout", "NetworkTimeout":
		return callproto.Errorf(callproto.CodeTimeout, "the actor did not answer in time (%s)", name)
	case "ActorStopped", "SwarmNotBootstrapped", "DialFailure", "ConnectionClosed", "UnsupportedProtocols":
		return callproto.Errorf(callproto.CodeUnavailable, "the actor was lost before it answered (%s)", name)
	case "UnknownActor", "UnknownMessage", "BadActorType":
		return callproto.Errorf(callproto.CodeNotFound,
			"the actor does not take this message (%s): the bridge's `message` must be the id in #[remote_message(\"...\")]", name)
	case "DeserializeMessage":
		return callproto.Errorf(callproto.CodeInvalidInput, "the input does not fit the actor's message type: %.500s", reason)
	}
	return callproto.Errorf(callproto.CodeInternal, "Kameo failed with %.40q: %.500s", name, reason)
}

// outcome is a Rust Result, as we send it.
type outcome map[string]any

func succeeded(payload []byte) outcome { return outcome{"Ok": octets(payload)} }

func failed(name string) outcome { return outcome{"Err": name} }

func failedWith(name string, content any) outcome {
	return outcome{"Err": map[string]any{name: content}}
}
