// Package elohim bridges the shard and sync protocols of elohim-storage and elohim-node.
package elohim

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/alknet-go/alknet/bridge/internal/config"
	"github.com/alknet-go/alknet/bridge/internal/fault"
	"github.com/alknet-go/alknet/bridge/internal/node"
	"github.com/alknet-go/alknet/bridge/internal/p2p"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/registry"
)

const (
	storageProgram = "elohim-storage"
	nodeProgram    = "elohim-node"
)

type settings struct {
	config.Common
	Peer    string          `toml:"peer"`
	Program string          `toml:"program"`
	Poll    config.Duration `toml:"poll"`
}

type bridge struct {
	settings
	remote *p2p.Remote
}

// New reads the config file and registers its program's operations.
func New(setup node.Setup) (node.Connect, error) {
	var b bridge
	if err := config.Load(setup.ConfigFile, &b.settings); err != nil {
		return nil, err
	}
	b.Poll.Duration = cmp.Or(b.Poll.Duration, time.Second)
	address, err := p2p.ParseAddress(b.Peer)
	if err != nil {
		return nil, fmt.Errorf("peer: %w", err)
	}
	key, err := p2p.NewKey()
	if err != nil {
		return nil, err
	}
	var answer func(*reader) ([]byte, error)
	switch b.Program {
	case storageProgram:
		answer, err = answerDocs, errors.Join(b.registerShards(setup.Registry), b.registerDocs(setup.Registry))
	case nodeProgram:
		answer, err = answerFeed, b.registerFeed(setup.Registry)
	default:
		err = fmt.Errorf("set program to %q or %q: their sync protocols differ", storageProgram, nodeProgram)
	}
	if err != nil {
		return nil, err
	}
	b.remote = p2p.NewRemote(address, key, p2p.Handlers{docsProtocol.id: answerWith(answer)})
	return func(context.Context) (node.Session, error) {
		go b.remote.Probe(setup.Logger)
		return node.Lasting(b.remote.Close), nil
	}, nil
}

// answerWith serves the requests that Elohim sends to every peer by itself.
func answerWith(answer func(*reader) ([]byte, error)) p2p.Handler {
	const maxUnasked = 1 << 20
	return func(_ context.Context, stream io.ReadWriter) {
		request, err := readFrame(stream, maxUnasked)
		if err != nil {
			return
		}
		if reply, err := answer(&reader{rest: request}); err == nil {
			_, _ = stream.Write(reply) // fails only if the asker has gone
		}
	}
}

// exchange is a request, and how to read its successful reply.
type exchange[Out any] struct {
	protocol protocol
	request  string
	fields   []any
	reply    string
	read     func(*reader) Out
}

func (e exchange[Out]) run(ctx context.Context, remote *p2p.Remote) (output Out, err error) {
	frame, err := encodeFrame(e.request, e.fields...)
	if err != nil {
		return output, err
	}
	if size := len(frame) - 4; size > e.protocol.maxRequest {
		return output, callproto.Errorf(callproto.CodeTooLarge, "the request takes %d bytes, and %s allows %d", size, e.protocol.id, e.protocol.maxRequest)
	}
	reply, err := p2p.RetryUnsent(func() ([]byte, error) {
		conn, err := remote.Conn(ctx)
		if err != nil {
			return nil, err
		}
		return conn.Request(ctx, e.protocol.id, frame, func(stream io.Reader) ([]byte, error) { return readFrame(stream, e.protocol.maxReply) })
	})
	if err != nil {
		return output, err
	}
	return e.decode(remote.String(), reply)
}

// codeMissing is not NOT_FOUND, which says that an operation does not exist.
const codeMissing callproto.Code = "CONTENT_NOT_FOUND"

func (e exchange[Out]) decode(peer string, reply []byte) (output Out, err error) {
	r := &reader{rest: reply}
	switch variant := r.variant(); variant {
	case e.reply:
		output = e.read(r)
	case "NotFound":
		return output, callproto.Errorf(codeMissing, "%s does not have it", peer)
	case "Error":
		if e.protocol != shardProtocol {
			r.fields(1)
		}
		err = fault.Remote(nil, "Elohim reported: %.500s", r.text())
	default:
		r.check(false, fmt.Sprintf("%s was answered with %.40q", e.request, variant))
	}
	if malformed := r.finish(); malformed != nil {
		return output, fault.BadReply(peer, malformed)
	}
	return output, err
}

// expose registers the operation that makes one exchange.
func expose[In, Out any](b *bridge, into *registry.Registry, spec registry.OperationSpec, prepare func(In) (exchange[Out], error)) error {
	return config.Register(into, spec, func(ctx context.Context, input In) (output Out, err error) {
		prepared, err := prepare(input)
		if err != nil {
			return output, fault.Input(err)
		}
		return prepared.run(ctx, b.remote)
	})
}

func (r *reader) base64() string { return base64.StdEncoding.EncodeToString(r.bytes()) }

func decodeData(text string) ([]byte, error) {
	data, err := base64.StdEncoding.DecodeString(text)
	if err != nil {
		return nil, fmt.Errorf("data must be padded base64: %w", err)
	}
	return data, nil
}

func texts(items []string) []any {
	fields := make([]any, len(items))
	for i, item := range items {
		fields[i] = item
	}
	return fields
}
