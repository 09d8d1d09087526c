//go:build unix

package main

import (
	"context"
	"io"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/registry"
)

// itemOf returns an item of a call's streamed input.
func itemOf(in request, sequence int) []byte { return []byte(filler(in.ID, sequence, len(in.Data))) }

// duplex answers each item once it has checked it. A wrong item, or an input that ends
// early as if it were whole, is a violation.
func (w worker) duplex(ctx context.Context, in request, stream *registry.Stream[[]byte, answer]) error {
	w.record(ctx, in)
	w.journal.write(lineOpened, in.ID)
	defer w.journal.write(lineReturned, in.ID)
	sequence := 0
	for item, err := range stream.All(ctx) {
		if err != nil {
			return err
		}
		if string(item) != string(itemOf(in, sequence)) {
			return w.refuse(in, corrupted, sequence)
		}
		if err := stream.Send(ctx, answerTo(in, w.node, sequence)); err != nil {
			return err
		}
		sequence++
	}
	if sequence != in.Items {
		return w.refuse(in, lost, sequence)
	}
	return nil
}

// refuse tells the ledger itself, since the caller may be gone.
func (w worker) refuse(in request, kind violation, sequence int) error {
	err := breachf(kind, "its input of %d items went wrong at item %d", in.Items, sequence)
	w.journal.write(lineBroke, in.ID, err)
	return callproto.Errorf(callproto.CodeInternal, "%w", err)
}

// converse sends a call's items while it checks their answers.
func (c *caller) converse(node, path string, in request) (items int, err error) {
	ctx := context.Background()
	stream, err := client.Open[[]byte, answer](ctx, c.head, path, in)
	if err != nil {
		return 0, err
	}
	defer stream.Close()
	go func() {
		for sequence := range in.Items {
			if stream.Send(ctx, itemOf(in, sequence)) != nil {
				return // Receive tells why
			}
			time.Sleep(time.Duration(in.Delay) * time.Millisecond)
		}
		stream.CloseSend()
	}()
	return checkStream(in, node, func(yield func(answer, error) bool) {
		for {
			got, err := stream.Receive(ctx)
			if err == io.EOF || !yield(got, err) { //nolint:errorlint // a lost connection may wrap io.EOF
				return
			}
		}
	})
}
