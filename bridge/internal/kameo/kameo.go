// Package kameo bridges actors of the Rust crate kameo, in both directions.
package kameo

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/alknet-go/alknet/bridge/internal/config"
	"github.com/alknet-go/alknet/bridge/internal/fault"
	"github.com/alknet-go/alknet/bridge/internal/node"
	"github.com/alknet-go/alknet/bridge/internal/p2p"
	"github.com/alknet-go/alknet/bridge/internal/value"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/registry"
)

type settings struct {
	config.Common
	Peers      []string    `toml:"peers"`
	KeyFile    string      `toml:"key_file"`
	Operations []operation `toml:"operations"`
	Exports    []export    `toml:"exports"`
}

type operation struct {
	config.Operation
	Actor   string `toml:"actor"`
	Message string `toml:"message"`
	Tell    bool   `toml:"tell"`
}

// New reads the config file and registers its operations.
func New(setup node.Setup) (node.Connect, error) {
	var file settings
	if err := config.Load(setup.ConfigFile, &file); err != nil {
		return nil, err
	}
	if len(file.Peers) == 0 {
		return nil, errors.New(`no peers: set peers = ["/ip4/127.0.0.1/tcp/8020"] to where a Kameo node listens`)
	}
	key, err := file.identity(setup.Dir())
	if err != nil {
		return nil, err
	}
	self, err := peer.IDFromPrivateKey(key)
	if err != nil {
		return nil, err
	}
	exports, err := newExporter(setup, file, self)
	if err != nil {
		return nil, err
	}
	actors := &directory{key: key, self: self, discovered: map[p2p.Address]*p2p.Remote{}, cache: map[string]actor{}}
	for _, text := range file.Peers {
		address, err := p2p.ParseAddress(text)
		if err != nil {
			return nil, fmt.Errorf("peers: %w", err)
		}
		actors.seeds = append(actors.seeds, p2p.NewRemote(address, key, p2p.Handlers{messagingProtocol: exports.answer}))
	}
	if err := file.register(setup.Registry, actors); err != nil {
		return nil, err
	}
	return func(context.Context) (node.Session, error) {
		// Exports outlast the node's drain, since a call in flight may depend on one.
		announcing, stop := context.WithCancel(context.Background())
		var background sync.WaitGroup
		for _, seed := range actors.seeds {
			background.Go(func() {
				seed.Probe(setup.Logger)
				exports.announce(announcing, seed)
			})
		}
		return node.Lasting(func() {
			stop()
			exports.drain()
			actors.close()
			background.Wait()
		}), nil
	}, nil
}

func (s settings) identity(dir string) (crypto.PrivKey, error) {
	switch {
	case s.KeyFile == "" && len(s.Exports) > 0:
		return nil, errors.New(`[[exports]] need key_file = "kameo.key", which the bridge creates: with a new peer id at each start, Rust would find the old one`)
	case s.KeyFile == "":
		return p2p.NewKey()
	case filepath.IsAbs(s.KeyFile):
		return p2p.LoadKey(s.KeyFile)
	}
	return p2p.LoadKey(filepath.Join(dir, s.KeyFile))
}

func checkName(name string) error {
	if name == "" || len(name) > 1024 || strings.Contains(name, ":meta:") {
		return fmt.Errorf(`%.80q cannot be an actor's name: it takes 1 to 1024 bytes, without ":meta:"`, name)
	}
	return nil
}

func (s settings) register(into *registry.Registry, actors *directory) error {
	for _, op := range s.Operations {
		path, err := op.Target("registry")
		if err != nil {
			return err
		}
		name, kind := cmp.Or(op.Actor, path.Service), ask
		if err := checkName(name); err != nil {
			return err
		}
		if op.Message == "" {
			return fmt.Errorf(`operation %q: set message to the id in its #[remote_message("...")]`, op.Path)
		}
		if op.Tell {
			kind = tell
		}
		spec := op.Spec(s.Common, path, fmt.Sprintf("%s the Kameo actor %q: %s", kind, name, op.Message))
		err = config.Register(into, spec, func(ctx context.Context, input json.RawMessage) (json.RawMessage, error) {
			return actors.send(ctx, kind, name, op.Message, input)
		})
		if err != nil {
			return err
		}
	}
	return config.Register(into, s.Spec("/registry/lookup", registry.Query, "List the Kameo actors registered under a name"), actors.list)
}

func (d *directory) send(ctx context.Context, kind, name, message string, input json.RawMessage) (json.RawMessage, error) {
	payload, err := value.JSONToMessagePack(input)
	if err != nil {
		return nil, fault.Input(err)
	}
	// The second attempt finds an actor that was started again under its name.
	return p2p.RetryUnsent(func() (json.RawMessage, error) {
		target, err := d.resolve(ctx, name)
		if err != nil {
			return nil, err
		}
		output, err := target.send(ctx, kind, message, payload)
		if code := callproto.CodeOf(err); code == callproto.CodeUnavailable || code == callproto.CodeNotFound {
			d.forget(name)
		}
		return output, err
	})
}

func (a actor) send(ctx context.Context, kind, message string, payload []byte) (json.RawMessage, error) {
	deadline, _ := ctx.Deadline()
	left := durationOf(time.Until(deadline))
	envelope := request{ActorID: a.actorID(), ActorType: a.actorType, Message: message, Payload: payload, MailboxTimeout: left}
	if kind == ask {
		envelope.ReplyTimeout = left
	}
	encoded, err := cbor.Marshal(map[string]request{kind: envelope})
	if err != nil {
		return nil, err
	}
	if len(encoded) > maxRequest {
		return nil, callproto.Errorf(callproto.CodeTooLarge, "the message takes %d bytes on Kameo's wire, which allows %d", len(encoded), maxRequest)
	}
	reply, err := a.conn.Request(ctx, messagingProtocol, encoded, func(stream io.Reader) ([]byte, error) { return readToEnd(stream, maxReply) })
	if err != nil {
		return nil, err
	}
	output, err := decodeReply(kind, reply)
	if _, reported := errors.AsType[*callproto.Error](err); err != nil && !reported {
		return nil, fault.BadReply(a.conn.String(), err)
	}
	return output, err
}

type lookupInput struct {
	Name string `json:"name" jsonschema:"the name that the actor registered"`
}

type lookupOutput struct {
	Actors []listedActor `json:"actors"`
}

type listedActor struct {
	Peer     string `json:"peer" jsonschema:"the id of the node that runs it"`
	Sequence uint64 `json:"sequence" jsonschema:"its number on that node"`
	Type     string `json:"type" jsonschema:"its REMOTE_ID"`
}

func (d *directory) list(ctx context.Context, input lookupInput) (lookupOutput, error) {
	var output lookupOutput
	if err := checkName(input.Name); err != nil {
		return output, fault.Input(err)
	}
	for found, err := range d.lookup(ctx, input.Name) {
		if err == nil {
			output.Actors = append(output.Actors, listedActor{found.host.String(), found.sequence, found.actorType})
		} else if !errors.Is(err, errNoActor) {
			return output, err
		}
	}
	return output, nil
}
