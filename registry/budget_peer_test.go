package registry_test

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/registry"
)

func TestAnAnswerCountsUntilItIsWritten(t *testing.T) {
	r := &registry.Registry{Budget: registry.Budget{Memory: 3 << 20}}
	testkit.Must(t, registry.Register(r, registry.OperationSpec{Name: "/t/large"}, func(context.Context, struct{}) (string, error) {
		return strings.Repeat("x", 8<<20), nil
	}))
	testkit.Must(t, registry.Register(r, registry.OperationSpec{Name: "/t/echo"}, echo[string]))
	ours, theirs := net.Pipe()
	peer := callproto.NewPeer(theirs, callproto.PeerConfig{Handler: r.Handler(false)})
	defer peer.Close()
	defer ours.Close()
	testkit.Must(t, callproto.WriteFrame(ours, callproto.EventEnvelope{
		Type: callproto.EventRequested, ID: "1", Payload: json.RawMessage(`{"operationId":"/t/large","input":{},"forwarded_for":{"id":"slow"}}`),
	}))
	echo := func(id string) error {
		_, err := r.Call(as(t, id), "/t/echo", json.RawMessage(`"`+strings.Repeat("x", 50_000)+`"`))
		return err
	}
	testkit.Eventually(t, "the unread answer to count", func() bool { return isOverloaded(echo("slow"), "memory") })
	_, err := io.CopyN(io.Discard, ours, 4<<20)
	testkit.Must(t, err)
	if err := echo("slow"); !isOverloaded(err, "memory") {
		t.Errorf("with half of the answer read: got %v", err)
	}
	testkit.Must(t, echo("another"))
	go func() { _, _ = io.Copy(io.Discard, ours) }()
	testkit.Eventually(t, "the room to come back", func() bool { return echo("slow") == nil })
}
