package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/archive"
)

// patience replaces the operations' own timeouts, which a call could pass just by
// waiting behind chunks on a slow link. A dead link is noticed by the connection.
const patience = 6 * time.Hour

// node is the side of a copy that is on a worker.
type node struct {
	client *client.Client
	name   string
}

func (c *Copier) node(location Location) node { return node{c.Client, location.Node} }

func (n node) path(op string) string { return "/" + n.name + op }

func call[Out any](ctx context.Context, n node, op string, input any, options ...client.CallOption) (Out, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return client.Call[Out](ctx, n.client, n.path(op), input, options...)
}

// stat returns an entry with no Type if nothing is there.
func (n node) stat(ctx context.Context, path string, follow bool) (api.Entry, error) {
	entry, err := call[api.Entry](ctx, n, api.OpStat, api.StatInput{Path: cmp.Or(path, "."), NoFollow: !follow})
	if isMissing(err) {
		return api.Entry{}, nil
	}
	return entry, err
}

// needsOlderCalls reports whether the first answer of a stream says that the worker
// or a head is too old for it, or that the identity's rules do not allow it.
func needsOlderCalls(err error) bool {
	code := callproto.CodeOf(err)
	return code == callproto.CodeNotFound || code == callproto.CodeForbidden
}

// read gives sink exactly one tree for each item, or fails.
func (n node) read(ctx context.Context, items []api.PackItem, request api.PackInput, sink archive.Sink) error {
	counted := &countedSink{Sink: sink, left: len(items)}
	answered, err := n.readStream(ctx, items, request, counted)
	switch {
	case !answered && needsOlderCalls(err):
		return n.readByCalls(ctx, items, request, sink)
	case err == nil && counted.left > 0:
		return fmt.Errorf("%s has sent less than it was asked for", n.name)
	}
	return err
}

func (n node) readStream(ctx context.Context, items []api.PackItem, request api.PackInput, sink archive.Sink) (answered bool, err error) {
	stream, err := client.Open[api.PackItem, []byte](ctx, n.client, n.path(api.OpPack), request, client.Bulk())
	if err != nil {
		return false, err
	}
	defer stream.Close()
	unsent := make(chan error, 1)
	go func() {
		for _, item := range items {
			if err := stream.Send(ctx, item); callproto.CodeOf(err) == callproto.CodeTooLarge {
				unsent <- err
				stream.Close()
			} else if err != nil { // the call has ended, as Receive will say
				return
			}
		}
		stream.CloseSend()
	}()
	err = archive.Decode(func() ([]byte, error) {
		item, err := stream.Receive(ctx)
		answered = answered || err == nil
		return item, err
	}, sink)
	if len(unsent) > 0 {
		err = <-unsent
	}
	return answered, err
}

// countedSink keeps a node from sending trees that it was not asked for.
type countedSink struct {
	archive.Sink
	left int
}

func (s *countedSink) Begin(path string, bytes int64) error {
	if s.left == 0 {
		return errors.New("the node has sent more than it was asked for")
	}
	s.left--
	return s.Sink.Begin(path, bytes)
}

// write returns where path really is, if the node says.
func (n node) write(ctx context.Context, path string, keep api.Keep, results outcome, fill filler) (realPath string, err error) {
	var first api.UnpackItem
	request := api.UnpackInput{Path: cmp.Or(path, "."), Keep: keep}
	stream, err := client.Open[[]byte, api.UnpackItem](ctx, n.client, n.path(api.OpUnpack), request, client.Bulk())
	if err == nil {
		defer stream.Close()
		first, err = stream.Receive(ctx)
	}
	if needsOlderCalls(err) {
		return "", n.writeByCalls(ctx, path, keep, results, fill)
	}
	if err != nil {
		return "", err
	}
	both, ctx := errgroup.WithContext(ctx)
	both.Go(func() error {
		encoder := archive.NewEncoder(func(item []byte) error { return stream.Send(ctx, item) })
		err := fill(ctx, encoder)
		if err == nil {
			err = encoder.Flush()
		}
		if err == nil {
			stream.CloseSend()
		}
		return err
	})
	both.Go(func() error { return receiveResults(ctx, stream, results) })
	return first.RealPath, both.Wait()
}

func receiveResults(ctx context.Context, stream *client.Stream[[]byte, api.UnpackItem], results outcome) error {
	for {
		item, err := stream.Receive(ctx)
		switch {
		case err == io.EOF: //nolint:errorlint // a cut-off may wrap an EOF
			return nil
		case err != nil:
		case item.Failure != nil:
			err = results.Failed(archive.Position{Tree: item.Failure.Tree, Name: item.Failure.Path}, archive.ErrorOf(*item.Failure))
		default:
			err = results.Placed(item.Files)
		}
		if err != nil {
			return err
		}
	}
}
