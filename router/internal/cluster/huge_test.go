package cluster_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/registry"
)

// hugeText returns a JSON string that is large enough to travel in pieces, and in
// which a piece that is misplaced, or is another label's, would show.
func hugeText(label string) []byte {
	text, filler := []byte{'"'}, strings.Repeat(label, 1000/len(label))
	for len(text) < wire.HugeFrame+1000 {
		text = fmt.Appendf(text, "%d%s", len(text), filler)
	}
	return append(text, '"')
}

func echoing(t *testing.T, name string) client.Node {
	r := registry.New()
	testkit.Must(t, registry.Register(r, registry.OperationSpec{Name: "/test/echo", Timeout: 2 * patience},
		func(_ context.Context, input json.RawMessage) (json.RawMessage, error) { return input, nil }))
	testkit.Must(t, registry.RegisterDuplex(r, registry.OperationSpec{Name: "/test/mirror"},
		func(ctx context.Context, _ struct{}, stream *registry.Stream[[]byte, []byte]) error {
			for item, err := range stream.All(ctx) {
				if err == nil {
					err = stream.Send(ctx, item)
				}
				if err != nil {
					return err
				}
			}
			return nil
		}))
	return client.Node{Name: name, Registry: r}
}

func echoes(ctx context.Context, c *client.Client, node string, text []byte) error {
	got, err := client.Call[json.RawMessage](ctx, c, "/"+node+"/test/echo", json.RawMessage(text))
	if err == nil && !bytes.Equal(got, text) {
		err = errors.New("the answer is damaged")
	}
	return err
}

// mirrors checks that neither a small item nor the stream's end passes a huge item.
func mirrors(ctx context.Context, c *client.Client, node string, huge []byte) error {
	stream, err := client.Open[[]byte, []byte](ctx, c, "/"+node+"/test/mirror", struct{}{})
	if err != nil {
		return err
	}
	defer stream.Close()
	items := [][]byte{huge, []byte("after")}
	for _, item := range items {
		if err := stream.Send(ctx, item); err != nil {
			return err
		}
	}
	stream.CloseSend()
	for i, item := range items {
		if got, err := stream.Receive(ctx); err != nil || !bytes.Equal(got, item) {
			return errors.Join(fmt.Errorf("item %d is damaged or missing", i), err)
		}
	}
	if _, err := stream.Receive(ctx); !errors.Is(err, io.EOF) {
		return errors.Join(errors.New("the stream did not end well"), err)
	}
	return nil
}

func TestHugeFramesOfTwoIdentitiesArriveIntactBesideSmallCalls(t *testing.T) {
	a, b, _ := startPair(t)
	ann, bob := a.InviteRole("ann", "admin"), a.InviteRole("bob", "admin")
	annsText, bobsText := hugeText("ann"), hugeText("bob")
	for _, way := range []struct {
		node, scheme string
		workers      *site
	}{{"far", "tls", b}, {"tcp", "tcp", a}, {"ws", "ws", a}, {"quic", "quic", a}, {"wt", "wt", a}, {"ssh", "ssh", a}} {
		way.workers.serve(testkit.Over(way.scheme, way.workers.Admin), echoing(t, way.node))
		a.awaitNode(way.node)
		asAnn, asBob := a.Dial(testkit.Over(way.scheme, ann)), a.Dial(testkit.Over(way.scheme, bob))
		ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
		var failures [3]error
		var huge, small sync.WaitGroup
		huge.Go(func() { failures[0] = echoes(ctx, asAnn, way.node, annsText) })
		huge.Go(func() { failures[1] = mirrors(ctx, asBob, way.node, bobsText) })
		arrived := make(chan struct{})
		small.Go(func() {
			for i := 0; failures[2] == nil; i++ {
				failures[2] = echoes(ctx, a.admin, way.node, fmt.Append(nil, i))
				select {
				case <-arrived:
					return
				case <-time.After(2 * time.Millisecond):
				}
			}
		})
		huge.Wait()
		close(arrived)
		small.Wait()
		cancel()
		if err := errors.Join(failures[:]...); err != nil {
			t.Errorf("%s: %v", way.node, err)
		}
	}
}

func (s *site) awaitNode(node string) {
	s.t.Helper()
	testkit.Eventually(s.t, node+" to answer", func() bool { return echoes(s.t.Context(), s.admin, node, []byte("0")) == nil })
}
