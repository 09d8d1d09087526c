package kameo

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"hash/fnv"
	"io"
	"sync"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/semaphore"

	"github.com/alknet-go/alknet/bridge/internal/node"
	"github.com/alknet-go/alknet/bridge/internal/p2p"
	"github.com/alknet-go/alknet/bridge/internal/value"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
)

const (
	// announceEvery is well inside the 10 s after which Kameo closes an idle
	// connection. That connection is its only way to us.
	announceEvery = 3 * time.Second
	// announceTTL, in seconds, makes the name go soon after the bridge does.
	announceTTL = 30
	// mailboxSize is how many calls the exports may have in flight together.
	mailboxSize = 64
)

// export lets Rust actors make one call, with the bridge's identity.
type export struct {
	Name      string `toml:"name"`
	ActorType string `toml:"actor_type"`
	Message   string `toml:"message"`
	Call      string `toml:"call"`
}

type exportedActor struct {
	registration
	name  string
	calls map[string]string // message id -> path
}

// exporter plays the actors that the config file exports.
type exporter struct {
	setup   node.Setup
	timeout time.Duration
	actors  map[uint64]*exportedActor // by sequence number; fixed after newExporter
	mailbox *semaphore.Weighted

	// The node's own connection ends with its drain, so exports have another.
	dialing sync.Mutex
	head    *client.Client
}

func newExporter(setup node.Setup, file settings, self peer.ID) (*exporter, error) {
	actors := map[uint64]*exportedActor{}
	for _, entry := range file.Exports {
		if err := checkName(entry.Name); err != nil {
			return nil, fmt.Errorf("exports: %w", err)
		}
		path, err := callproto.ParsePath(entry.Call)
		if err != nil || path.Node == "" || entry.ActorType == "" || entry.Message == "" {
			return nil, fmt.Errorf(`export %q: set actor_type, message and call = "/node/service/op"`, entry.Name)
		}
		// A hash, so that a reference held in Rust survives a restart and an edit of the file.
		hash := fnv.New64a()
		hash.Write([]byte(entry.Name))
		sequence := hash.Sum64()
		if actors[sequence] == nil {
			actors[sequence] = &exportedActor{registration{sequence, self, entry.ActorType}, entry.Name, map[string]string{}}
		}
		actor := actors[sequence]
		if actor.name != entry.Name || actor.actorType != entry.ActorType || actor.calls[entry.Message] != "" {
			return nil, fmt.Errorf("export %q: entries of one name need the same actor_type and different messages", entry.Name)
		}
		actor.calls[entry.Message] = path.String()
	}
	return &exporter{setup: setup, timeout: file.CallTimeout(), actors: actors, mailbox: semaphore.NewWeighted(mailboxSize)}, nil
}

// announce keeps our names in one node's registry until ctx ends. Kameo does not
// route to a peer that dialled in, so each node is told directly.
func (e *exporter) announce(ctx context.Context, seed *p2p.Remote) {
	var reported bool
	var last error
	for len(e.actors) > 0 {
		err := e.announceOnce(ctx, seed)
		switch {
		case ctx.Err() != nil:
		case err == nil && (!reported || last != nil):
			e.setup.Logger.Info("registered the exported names", "at", seed.String())
		case err != nil && last == nil:
			e.setup.Logger.Warn("cannot register the exported names; trying again", "error", err)
		}
		if reported, last = true, err; !node.Sleep(ctx, announceEvery) {
			return
		}
	}
}

func (e *exporter) announceOnce(ctx context.Context, seed *p2p.Remote) error {
	ctx, cancel := context.WithTimeout(ctx, visitTimeout)
	defer cancel()
	conn, err := seed.Conn(ctx)
	if err != nil {
		return err
	}
	for _, actor := range e.actors {
		if _, err := queryKademlia(ctx, conn, announceFrames(actor.name, actor.registration, announceTTL)); err != nil {
			return err
		}
	}
	return nil
}

// answer serves one request from a configured peer. Like Kameo, it leaves
// unanswered what it cannot read.
func (e *exporter) answer(ctx context.Context, stream io.ReadWriter) {
	data, err := readToEnd(stream, maxRequest)
	if err != nil {
		return
	}
	kind, message, err := decodeRequest(data)
	if err != nil {
		e.setup.Logger.Warn("a Kameo peer sent an unreadable request", "error", err)
		return
	}
	// The answer must be of the request's own kind, or the Rust task panics.
	reply := func(result outcome) {
		encoded, _ := cbor.Marshal(map[string]outcome{kind: result}) // holds only text and bytes
		if len(encoded) > maxReply {
			encoded, _ = cbor.Marshal(map[string]outcome{kind: failedWith("SerializeReply", "the output is over Kameo's limit of 10 MiB")})
		}
		_, _ = stream.Write(encoded) // fails only if the asker has gone
	}
	path, input, refusal := e.route(kind, message)
	if refusal == nil && !e.mailbox.TryAcquire(1) {
		refusal = failed("MailboxFull")
	}
	switch {
	case refusal != nil:
		reply(refusal)
	case kind == ask:
		defer e.mailbox.Release(1)
		reply(askOutcome(e.call(ctx, message.ReplyTimeout.atMost(e.timeout), path, input)))
	default:
		reply(succeeded(nil))
		go func() {
			defer e.mailbox.Release(1)
			if _, err := e.call(context.WithoutCancel(ctx), e.timeout, path, input); err != nil {
				e.setup.Logger.Warn("a call that a Kameo actor told failed", "path", path, "error", err)
			}
		}()
	}
}

// route finds the call that a request stands for, or the error that Kameo would give.
func (e *exporter) route(kind string, message request) (path string, input json.RawMessage, refusal outcome) {
	if kind != ask && kind != tell {
		return "", nil, failed("UnsupportedProtocols") // links
	}
	var actor *exportedActor
	if len(message.ActorID) >= 8 {
		actor = e.actors[binary.LittleEndian.Uint64(message.ActorID)]
	}
	switch {
	case actor == nil:
		return "", nil, failed("ActorNotRunning")
	case actor.actorType != message.ActorType:
		return "", nil, failed("BadActorType")
	case actor.calls[message.Message] == "":
		return "", nil, failedWith("UnknownMessage", map[string]string{"actor_remote_id": message.ActorType, "message_remote_id": message.Message})
	}
	input, err := value.MessagePackToJSON(message.Payload)
	if err != nil {
		return "", nil, failedWith("DeserializeMessage", err.Error())
	}
	if string(input) == "[]" {
		input = json.RawMessage("{}") // a unit struct, for an operation that takes nothing
	}
	return actor.calls[message.Message], input, nil
}

func askOutcome(output json.RawMessage, err error) outcome {
	failure := callproto.AsError(err)
	if failure != nil {
		if failure.Code == callproto.CodeTimeout {
			return failed("ReplyTimeout")
		}
		if output, err = json.Marshal(failure); err != nil {
			return failedWith("SerializeHandlerError", err.Error())
		}
	}
	payload, err := value.JSONToMessagePack(output)
	switch {
	case err != nil:
		return failedWith("SerializeReply", err.Error())
	case failure != nil:
		return failedWith("HandlerError", octets(payload))
	}
	return succeeded(payload)
}

func (e *exporter) call(ctx context.Context, timeout time.Duration, path string, input json.RawMessage) (json.RawMessage, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	head, err := e.dial(ctx)
	if err != nil {
		return nil, err
	}
	return client.Call[json.RawMessage](ctx, head, path, input)
}

func (e *exporter) dial(ctx context.Context) (head *client.Client, err error) {
	e.dialing.Lock()
	defer e.dialing.Unlock()
	if e.head == nil {
		e.head, err = client.Dial(ctx, e.setup.Head)
	}
	return e.head, err
}

// drain takes no more requests, and gives those in flight the grace period.
func (e *exporter) drain() {
	ctx, cancel := context.WithTimeout(context.Background(), e.setup.Grace)
	defer cancel()
	_ = e.mailbox.Acquire(ctx, mailboxSize) // past the grace, closing the client ends the rest
	e.dialing.Lock()
	defer e.dialing.Unlock()
	if e.head != nil {
		_ = e.head.Close()
	}
}
