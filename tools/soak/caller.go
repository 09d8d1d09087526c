//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
)

const (
	// lanesPerNode keeps a frozen node from taking up all of a caller's calls.
	lanesPerNode = 8
	failurePause = 100 * time.Millisecond
	// itemsBeforeLeaving is how much of an endless stream is read.
	itemsBeforeLeaving = 5
)

type caller struct {
	peerConfig
	head    *client.Client
	journal journal
	count   atomic.Int64
}

// runCaller calls until ctx ends, and then waits for the calls that it has begun.
func runCaller(ctx context.Context, config peerConfig, j journal) error {
	head, err := client.Dial(ctx, config.client())
	for ; err != nil; head, err = client.Dial(ctx, config.client()) {
		if ctx.Err() != nil {
			return nil
		}
		if code := callproto.CodeOf(err); code != callproto.CodeUnavailable && code != callproto.CodeTimeout {
			return err
		}
		time.Sleep(failurePause)
	}
	defer head.Close()
	c := &caller{peerConfig: config, head: head, journal: j}
	var lanes sync.WaitGroup
	for lane := range lanesPerNode * len(c.Nodes) {
		lanes.Go(func() {
			random := rand.New(rand.NewPCG(c.Seed, uint64(lane)))
			for ctx.Err() == nil && head.Err() == nil {
				c.callOnce(c.Nodes[lane%len(c.Nodes)], random)
			}
		})
	}
	lanes.Go(func() {
		random := rand.New(rand.NewPCG(c.Seed, math.MaxUint64))
		for ctx.Err() == nil {
			c.jobOnce(c.Nodes[random.IntN(len(c.Nodes))], random)
		}
	})
	lanes.Go(func() { c.publish(ctx) })
	lanes.Go(func() { c.listen(ctx) })
	lanes.Wait()
	return head.Err()
}

func (c *caller) nextID() string { return fmt.Sprint(c.Name, ".", c.Life, ".", c.count.Add(1)) }

// choose returns mostly small calls, with every other shape now and then.
func choose(id string, random *rand.Rand) (op string, in request) {
	op, in = opMutation, request{ID: id, Size: random.IntN(256)}
	inputSize := random.IntN(256)
	switch n := random.IntN(10_000); {
	case n < 2: // a stream of its own on QUIC, and past a NATS message
		inputSize, in.Size = 300<<10+random.IntN(1<<20), random.IntN(2<<20)
	case n < 4: // more than one window
		op, in.Items, in.Size = opStream, 100, 16<<10
	case n < 24: // slow, so that faults find streams half done
		op, in.Items, in.Delay = opStream, 50, 5
	case n < 74:
		op, in.Items, in.Delay = opStream, -1, 1
	case n < 500:
		op, in.Items = opStream, random.IntN(20)
	case n < 505: // more than one window each way
		op, in.Items, inputSize = opDuplex, 100, 16<<10
	case n < 525: // slow, so that faults find input half sent
		op, in.Items, in.Delay = opDuplex, 50, 5
	case n < 700:
		op, in.Items = opDuplex, random.IntN(20)
	case n < 800:
		in.Delay = random.IntN(50)
	case n < 5000:
		op = opQuery
	}
	in.Data = filler(id, -1, inputSize)
	return op, in
}

// callOnce sets no deadline, which would hide a hang.
func (c *caller) callOnce(node string, random *rand.Rand) {
	op, in := choose(c.nextID(), random)
	c.journal.write(lineBegan, in.ID, node, op)
	var items int
	var err error
	if path := "/" + node + "/soak/" + op; op == opStream {
		items, err = checkStream(in, node, client.Subscribe[answer](context.Background(), c.head, path, in))
	} else if op == opDuplex {
		items, err = c.converse(node, path, in)
	} else {
		var got answer
		if got, err = client.Call[answer](context.Background(), c.head, path, in); err == nil {
			err = checkAnswer(in, node, 0, got)
		}
	}
	if err == nil {
		c.journal.write(lineSucceeded, in.ID, items)
	} else if b, ok := errors.AsType[*breach](err); ok {
		c.journal.write(lineBroke, in.ID, b)
	} else {
		failure := callproto.AsError(err)
		c.journal.write(lineFailed, in.ID, failure.Retryable, failure.Code, failure.Message)
		time.Sleep(failurePause)
	}
}

func checkAnswer(in request, node string, sequence int, got answer) error {
	switch {
	case got.ID != in.ID || got.Node != node:
		return breachf(misrouted, "got the answer of %s to %s", got.Node, got.ID)
	case got.Sequence < sequence:
		return breachf(duplicated, "item %d came again in place of %d", got.Sequence, sequence)
	case got.Sequence > sequence:
		return breachf(lost, "item %d came in place of %d", got.Sequence, sequence)
	case got.InputSum != checksum(in.Data):
		return breachf(corrupted, "the input changed on its way")
	case got.Sum != checksum(got.Data):
		return breachf(corrupted, "item %d changed on its way", sequence)
	}
	return nil
}

func checkStream(in request, node string, answers iter.Seq2[answer, error]) (items int, err error) {
	for got, err := range answers {
		if err == nil {
			err = checkAnswer(in, node, items, got)
		}
		if err != nil {
			return items, err
		}
		if items++; in.Items < 0 && items == itemsBeforeLeaving {
			return items, nil
		}
	}
	if items != in.Items {
		return items, breachf(lost, "the stream completed after %d of %d items", items, in.Items)
	}
	return items, nil
}
