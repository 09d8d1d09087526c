package elohim

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/bridge/internal/bridgetest"
	"github.com/alknet-go/alknet/bridge/internal/fault"
	"github.com/alknet-go/alknet/bridge/internal/p2p"
	"github.com/alknet-go/alknet/callproto"
)

// startPlayed answers each request with the next frame put in replies, and waits if there is none.
func startPlayed(t *testing.T, program, settings string) (*bridgetest.Bridge, *bridgetest.Peer, chan<- []byte) {
	replies := make(chan []byte, 10)
	answer := bridgetest.Answer(func(ctx context.Context, _ []byte) (reply []byte) {
		select {
		case reply = <-replies:
		case <-ctx.Done():
		}
		return reply
	})
	rust := bridgetest.StartPeer(t, bridgetest.Key(1), p2p.Handlers{shardProtocol.id: answer, docsProtocol.id: answer})
	return start(t, rust.Multiaddr(), program, settings), rust, replies
}

func framed(hex string) []byte {
	body := bridgetest.Unhex(hex)
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...)
}

func pageAt(positions ...uint64) []byte {
	events := []any{}
	for _, position := range positions {
		events = append(events, []any{position, "d", "h", "New", int64(0)})
	}
	return bridgetest.Must(encodeFrame("SyncResponse", events, false))
}

func TestHashesAreCheckedBothWays(t *testing.T) {
	t.Parallel()
	b, _, replies := startPlayed(t, storageProgram, "")
	replies <- framed("81 a444617461 9201ccc9")
	for _, hash := range []string{"../../secret", changeHash(1), "sha256-" + strings.ToUpper(changeHash(1)), "sha256-" + changeHash(1) + `\n`} {
		b.Call("/shard/get", `{"hash":"`+hash+`"}`).Fails(callproto.CodeInvalidInput, "64 lower-case hex digits")
		b.Call("/shard/have", `{"hash":"`+hash+`"}`).Fails(callproto.CodeInvalidInput, "64 lower-case hex digits")
	}
	b.Call("/shard/push", `{"data":"Acg=","hash":"sha256-`+changeHash(2)+`"}`).Fails(callproto.CodeInvalidInput, "the data has the hash")
	b.Call("/shard/push", `{"data":"not base64"}`).Fails(callproto.CodeInvalidInput, "base64")
	// The reply is still there, so none of those was sent.
	b.Call("/shard/get", sampleName).Fails(fault.CodeBadReply, "has the hash")
	replies <- framed("81 a444617461 c40201c8") // as bin
	b.Call("/shard/get", sampleName).Like(`{"hash":"*","data":"` + sampleData + `"}`)
}

func TestBadRepliesCostOneCall(t *testing.T) {
	t.Parallel()
	b, rust, replies := startPlayed(t, storageProgram, "")
	for _, bad := range []struct {
		reply []byte
		code  callproto.Code
		words string
	}{
		{nil, callproto.CodeUnavailable, "without an answer"},
		{bridgetest.Unhex("00000009 81"), callproto.CodeUnavailable, "unexpected EOF"},
		{bridgetest.Unhex("04000001"), fault.CodeBadReply, "over the limit"},
		{framed("81 a448617665 c3"), fault.CodeBadReply, `Get was answered with "Have"`},
		{framed("81 a444617461 ddffffffff"), fault.CodeBadReply, "cut short"},
		{framed("81 a444617461 9201ccc8 00"), fault.CodeBadReply, "more data follows"},
		{framed("81 a54572726f72 a46469736b"), fault.CodeRemoteError, "disk"},
	} {
		replies <- bad.reply
		b.Call("/shard/get", sampleName).Fails(bad.code, bad.words).Retryable(false)
	}
	replies <- bridgetest.Must(encodeFrame("Heads", "a", "another", []any{}, int64(0)))
	b.Call("/docs/heads", `{"app_id":"a","doc_id":"d"}`).Fails(fault.CodeBadReply, "another document")
	replies <- bridgetest.Must(encodeFrame("Heads", "a", "d", slices.Repeat([]any{""}, maxItems+1), int64(0)))
	b.Call("/docs/heads", `{"app_id":"a","doc_id":"d"}`).Fails(fault.CodeBadReply, "too many entries")

	rust.Crash()
	b.Call("/shard/have", sampleName).Fails(callproto.CodeUnavailable, "cannot reach").Retryable(true)
	rust.Recover()
	replies <- framed("81 a448617665 c3")
	b.Call("/shard/have", sampleName).Is(`{"have":true}`)
}

// The real elohim-node takes requests and never answers.
func TestSilentPeerTimesOut(t *testing.T) {
	t.Parallel()
	b, _, _ := startPlayed(t, nodeProgram, `timeout = "50ms"`)
	b.Call("/sync/doc", `{"doc_id":"d"}`).Fails(callproto.CodeTimeout, "")
	next, _ := b.Follow("/sync/events", `{}`)
	next().Fails(callproto.CodeTimeout, "did not answer in time")
}

func TestFeedReportsGapsAndRefusesRepeats(t *testing.T) {
	t.Parallel()
	b, _, replies := startPlayed(t, nodeProgram, "")
	replies <- pageAt(1004)
	replies <- pageAt()
	replies <- pageAt(1004)
	next, _ := b.Follow("/sync/events", `{"since":3}`)
	next().Is(`{"position":1004,"doc_id":"d","change_hash":"h","kind":"New","timestamp":0,"missed":1000}`)
	next().Fails(fault.CodeBadReply, "do not rise")
	b.Call("/sync/announce", eventJSON(1, "Old")).Fails(callproto.CodeInvalidInput, "must be one of")
}

func TestBadConfigs(t *testing.T) {
	bridgetest.RefusesConfigs(t, New, map[string]string{
		`program = "elohim-node"`:                   "not a TCP multiaddress",
		`peer = "/ip4/127.0.0.1/tcp/1"`:             "set program",
		`peer = "/ip4/127.0.0.1/tcp/0"`:             "needs a port",
		`peer = "/ip4/127.0.0.1/tcp/1/p2p/someone"`: "bad peer id",
		`poll = "0s"`:                               "not a length of time",
	})
}

func decodes[Out any](e exchange[Out], _ error) func(*testing.T, []byte) {
	return func(t *testing.T, reply []byte) {
		output, err := e.decode("the peer", reply)
		if code := callproto.CodeOf(err); code != "" && code != fault.CodeBadReply && code != fault.CodeRemoteError && code != codeMissing {
			t.Fatalf("%s failed with %v", e.request, err)
		}
		if shard, ok := any(output).(shard); ok && err == nil && shard.Data != sampleData {
			t.Fatalf("%q passed for the sample's hash", shard.Data)
		}
	}
}

// FuzzFrame reads a frame as the reply to each request, and as a request.
func FuzzFrame(f *testing.F) {
	for _, program := range []string{storageProgram, nodeProgram} {
		for _, exchange := range bridgetest.Captured(captureOf(program)) {
			f.Add(exchange.Request)
			f.Add(exchange.Reply)
		}
	}
	var name shardName
	_ = json.Unmarshal([]byte(sampleName), &name)
	notes := documentName{"elohim", "notes"}
	decoders := []func(*testing.T, []byte){
		decodes(getShard(name)), decodes(haveShard(name)), decodes(pushShard(newShard{})),
		decodes(getHeads(notes)), decodes(syncChanges(changesQuery{documentName: notes})), decodes(getChanges(fetchQuery{documentName: notes})),
		decodes(announceChange(announcement{documentName: notes})), decodes(listDocuments(listQuery{AppID: "elohim"})),
		decodes(requestPage(0), nil), decodes(requestDoc(docQuery{DocID: "notes"})), decodes(announceEvent(event{})),
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		body, err := readFrame(bytes.NewReader(frame), feedProtocol.maxReply)
		if err != nil {
			return
		}
		for _, decode := range decoders {
			decode(t, body)
		}
		for _, answer := range []func(*reader) ([]byte, error){answerDocs, answerFeed} {
			if reply, _ := answer(&reader{rest: body}); len(reply) > len(body)+100 {
				t.Fatalf("%d bytes drew a reply of %d", len(body), len(reply))
			}
		}
	})
}
