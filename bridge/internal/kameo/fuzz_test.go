package kameo

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/alknet-go/alknet/bridge/internal/bridgetest"
	"github.com/alknet-go/alknet/bridge/internal/p2p"
)

func seed(f *testing.F, protocol string) {
	for _, exchange := range bridgetest.Captured(capture) {
		if exchange.Protocol == protocol {
			f.Add(exchange.Request)
			f.Add(exchange.Reply)
		}
	}
}

func FuzzReply(f *testing.F) {
	seed(f, messagingProtocol)
	f.Fuzz(func(t *testing.T, reply []byte) {
		for _, kind := range []string{ask, tell} {
			if output, err := decodeReply(kind, reply); err == nil && !json.Valid(output) {
				t.Fatalf("the output %q is not JSON", output)
			}
		}
	})
}

func FuzzRequest(f *testing.F) {
	seed(f, messagingProtocol)
	f.Fuzz(func(t *testing.T, data []byte) {
		kind, first, err := decodeRequest(data)
		if err != nil {
			return
		}
		if first.ReplyTimeout.atMost(visitTimeout) < 0 {
			t.Fatalf("%+v overflows", first.ReplyTimeout)
		}
		written := bridgetest.Must(cbor.Marshal(map[string]request{kind: first}))
		_, second, err := decodeRequest(written)
		if len(first.Payload) == 0 {
			first.Payload = octets{}
		}
		if err != nil || !reflect.DeepEqual(first, second) {
			t.Fatalf("%+v came back as %+v, %v", first, second, err)
		}
	})
}

func FuzzKademlia(f *testing.F) {
	seed(f, registryProtocol)
	f.Fuzz(func(t *testing.T, frame []byte) {
		message, err := readKademlia(bytes.NewReader(frame))
		if err != nil {
			return
		}
		reply, _ := decodeKademlia(message)
		for _, contact := range reply.contacts {
			if contact.Peer == "" {
				t.Fatalf("anybody could answer at %s", contact.HostPort)
			}
		}
		if record, err := decodeRegistration(reply.record); err == nil && !bytes.Equal(record.encode(), reply.record) {
			t.Fatalf("%x came back as %x", reply.record, record.encode())
		}
	})
}

func TestKademliaFrameIsBounded(t *testing.T) {
	if _, err := readKademlia(bytes.NewReader(kademliaFrame(getValue, "", make([]byte, maxKademlia)))); !errors.Is(err, p2p.ErrMalformed) {
		t.Errorf("got %v, want the size limit", err)
	}
}
