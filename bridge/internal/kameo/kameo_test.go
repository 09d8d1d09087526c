package kameo

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/multiformats/go-multiaddr"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/alknet-go/alknet/bridge/internal/bridgetest"
	"github.com/alknet-go/alknet/bridge/internal/fault"
	"github.com/alknet-go/alknet/bridge/internal/p2p"
	"github.com/alknet-go/alknet/bridge/internal/value"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
)

// nodeHandlers play a Kameo node that hosts name. Other replies of its registry are the fields in more.
func nodeHandlers(key byte, name string, more []byte, answer func(context.Context, []byte) []byte) p2p.Handlers {
	return p2p.Handlers{
		messagingProtocol: bridgetest.Answer(answer),
		registryProtocol: bridgetest.Answer(func(_ context.Context, query []byte) []byte {
			reply := more
			if bytes.Equal(query, kademliaFrame(getValue, metaKey(name, idOf(key)), nil)) {
				reply = appendBytesField(nil, fieldRecord, appendBytesField(nil, recordValue, registration{1, idOf(key), "Counter"}.encode()))
			}
			return protowire.AppendBytes(nil, reply)
		}),
	}
}

func startNode(t *testing.T, key byte, name string, more []byte, answer func(context.Context, []byte) []byte) *bridgetest.Peer {
	return bridgetest.StartPeer(t, bridgetest.Key(key), nodeHandlers(key, name, more, answer))
}

func askReply(result outcome) []byte {
	return bridgetest.Must(cbor.Marshal(map[string]outcome{ask: result}))
}

func always(number byte) func(context.Context, []byte) []byte {
	return func(context.Context, []byte) []byte { return askReply(succeeded([]byte{number})) }
}

func TestBadRepliesCostOneCall(t *testing.T) {
	t.Parallel()
	var reply atomic.Value
	var asks atomic.Int64
	b := start(t, startNode(t, rustKey, "counter", nil, func(ctx context.Context, request []byte) []byte {
		if bytes.Contains(request, []byte("Sleep")) {
			<-ctx.Done()
			return nil
		}
		asks.Add(1)
		return reply.Load().([]byte)
	}).Multiaddr())
	for _, bad := range []struct {
		reply     []byte
		code      callproto.Code
		words     string
		retryable bool
	}{
		{nil, callproto.CodeUnavailable, "without an answer", false},
		{[]byte("HTTP/1.1 400"), fault.CodeBadReply, "cannot read", false},
		{bridgetest.Unhex("a16454656c6ca1624f6b80"), fault.CodeBadReply, `Ask was answered with "Tell"`, false},
		{askReply(succeeded([]byte{0xc1})), fault.CodeBadReply, "MessagePack", false},
		{make([]byte, maxReply+1), fault.CodeBadReply, "over the limit", false},
		{askReply(failed("MailboxFull")), callproto.CodeOverloaded, "mailbox is full", true},
		{askReply(failed("ReplyTimeout")), callproto.CodeTimeout, "ReplyTimeout", false},
		{askReply(failed("ActorStopped")), callproto.CodeUnavailable, "ActorStopped", false},
		{askReply(failedWith("SerializeReply", "why")), callproto.CodeInternal, "why", false},
	} {
		reply.Store(bad.reply)
		b.Call("/counter/add", `{}`).Fails(bad.code, bad.words).Retryable(bad.retryable)
		if sent := asks.Swap(0); sent != 1 {
			t.Errorf("the call that failed with %q was sent %d times", bad.words, sent)
		}
	}
	b.Call("/counter/sleep", `{}`).Fails(callproto.CodeTimeout, "")
	b.Call("/counter/add", `"`+strings.Repeat("x", maxRequest/2)+`"`).Fails(callproto.CodeTooLarge, "Kameo's wire")
	b.Call("/registry/lookup", `{"name":"a:meta:b"}`).Fails(callproto.CodeInvalidInput, "actor's name")
	reply.Store(askReply(succeeded([]byte{1})))
	b.Call("/counter/add", `{}`).Is(`1`)
}

func TestPeerThatIsDownIsDialledAgain(t *testing.T) {
	t.Parallel()
	rust := startNode(t, rustKey, "counter", nil, always(1))
	b := start(t, rust.Multiaddr())
	b.Call("/counter/add", `{}`).Is(`1`)
	rust.Crash()
	b.Call("/counter/add", `{}`).Fails(callproto.CodeUnavailable, "cannot reach").Retryable(true)
	b.Call("/registry/lookup", `{"name":"counter"}`).Fails(callproto.CodeUnavailable, "cannot reach")
	rust.Recover()
	b.Call("/counter/add", `{}`).Is(`1`)
}

func TestCallersShareOneLookup(t *testing.T) {
	t.Parallel()
	var lookups atomic.Int64
	handlers := nodeHandlers(rustKey, "counter", nil, always(1))
	registry := handlers[registryProtocol]
	handlers[registryProtocol] = bridgetest.Answer(func(ctx context.Context, query []byte) []byte {
		if bytes.Equal(query, kademliaFrame(getProviders, "counter", nil)) {
			lookups.Add(1)
		}
		stream := bytes.NewBuffer(query)
		registry(ctx, stream)
		return stream.Bytes()
	})
	b := start(t, bridgetest.StartPeer(t, bridgetest.Key(rustKey), handlers).Multiaddr())
	var calls []func() bridgetest.Outcome
	for range 200 {
		calls = append(calls, b.Begin("/counter/add", `{}`))
	}
	for _, wait := range calls {
		wait().Is(`1`)
	}
	if lookups.Load() != 1 {
		t.Errorf("the name was looked up %d times", lookups.Load())
	}
}

func TestLookupFollowsTheRegistryToAnotherNode(t *testing.T) {
	t.Parallel()
	other := startNode(t, 3, "other counter", nil, always(3))
	contact := appendBytesField(appendBytesField(nil, peerID, []byte(idOf(3))), peerAddresses, multiaddr.StringCast(other.Multiaddr()).Bytes())
	b := start(t, startNode(t, rustKey, "counter", appendBytesField(nil, fieldCloser, contact), always(1)).Multiaddr())
	b.Call("/second/add", `{}`).Is(`3`)

	// Only configured peers may use the exports.
	_, err := other.NextConn().Request(t.Context(), messagingProtocol, nil, io.ReadAll)
	if err == nil || !strings.Contains(err.Error(), "does not speak") {
		t.Errorf("a discovered node's request gave %v", err)
	}
}

// capturedAsk is the real crate's first ask of the export, after change.
func capturedAsk(kind string, change func(*request)) []byte {
	for _, exchange := range bridgetest.Captured(capture) {
		if _, message, _ := decodeRequest(exchange.Request); exchange.Asker == "peer" {
			change(&message)
			return bridgetest.Must(cbor.Marshal(map[string]request{kind: message}))
		}
	}
	return nil
}

func readSlowly(m *request) {
	m.Payload = bridgetest.Must(value.JSONToMessagePack([]byte(`{"path":"slow"}`)))
}

func TestExportRefusals(t *testing.T) {
	t.Parallel()
	rust := startNode(t, rustKey, "counter", nil, always(1))
	b := start(t, rust.Multiaddr())
	asked, conn := serveFiles(t, b), rust.NextConn()
	expect := func(kind string, change func(*request), words string) {
		t.Helper()
		reply := bridgetest.Ask(t, conn, messagingProtocol, capturedAsk(kind, change))
		if output, err := decodeReply(kind, reply); !strings.Contains(fmt.Sprint(string(output), err), words) {
			t.Errorf("got %s, %v; want %q", output, err, words)
		}
	}
	expect(ask, func(m *request) { m.Message = "Run" }, "FORBIDDEN")
	expect(ask, func(m *request) { m.Message = "Remove" }, "UnknownMessage")
	expect(ask, func(m *request) { m.ActorType = "Other" }, "BadActorType")
	expect(ask, func(m *request) { m.ActorID = m.ActorID[:7] }, "not running")
	expect(ask, func(m *request) { m.Payload = octets{0xc1} }, "does not fit")
	expect("Link", func(*request) {}, "UnsupportedProtocols")
	for _, rubbish := range [][]byte{{0xff}, make([]byte, maxRequest+1)} {
		if reply := bridgetest.Ask(t, conn, messagingProtocol, rubbish); len(reply) > 0 {
			t.Errorf("rubbish was answered with %x", reply)
		}
	}
	if len(asked) > 0 {
		t.Errorf("a refused request reached the worker")
	}
	expect(ask, func(m *request) { readSlowly(m); m.ReplyTimeout = durationOf(20 * time.Millisecond) }, "ReplyTimeout")
}

func TestExportsHaveABoundedMailbox(t *testing.T) {
	t.Parallel()
	rust := startNode(t, rustKey, "counter", nil, always(1))
	b := start(t, rust.Multiaddr())
	asked, conn := serveFiles(t, b), rust.NextConn()
	slow := capturedAsk(tell, readSlowly)
	var telling sync.WaitGroup
	for range mailboxSize {
		telling.Go(func() { bridgetest.Ask(t, conn, messagingProtocol, slow) })
	}
	telling.Wait()
	testkit.Eventually(t, "every call to reach the worker", func() bool { return len(asked) == mailboxSize })
	if _, err := decodeReply(tell, bridgetest.Ask(t, conn, messagingProtocol, slow)); callproto.CodeOf(err) != callproto.CodeOverloaded {
		t.Errorf("one call too many gave %v", err)
	}
}

func TestBadConfigs(t *testing.T) {
	const (
		peers  = "peers = ['/ip4/127.0.0.1/tcp/1']\n"
		keyed  = peers + "key_file = 'kameo.key'\n"
		export = `{name = "a", actor_type = "A", message = "M", call = "/n/s/o"}`
	)
	bridgetest.RefusesConfigs(t, New, map[string]string{
		``:                                       "no peers",
		`peers = ["127.0.0.1:1"]`:                "not a TCP multiaddress",
		peers + `key_file = "bridge.toml"`:       "not an Ed25519 key",
		peers + `operations = [{path = "/a/b"}]`: "set message",
		peers + `operations = [{path = "/registry/b", message = "M"}]`:     "the bridge's own",
		peers + `exports = [` + export + `]`:                               "need key_file",
		keyed + `exports = [` + export + `,` + export + `]`:                "different messages",
		keyed + `exports = [` + strings.Replace(export, "/n", "", 1) + `]`: "/node/service/op",
	})
}
