//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"iter"
	"os"
	"strings"
	"time"

	"github.com/alknet-go/alknet/registry"
	stock "github.com/alknet-go/alknet/worker"
)

const (
	opQuery    = "query"
	opMutation = "mutation"
	opStream   = "stream"
	opDuplex   = "duplex"
)

type request struct {
	ID    string `json:"id"`
	Data  string `json:"data"`
	Size  int    `json:"size"`  // of each answer's data
	Items int    `json:"items"` // of a stream; below 0 for no end
	Delay int    `json:"delay"` // in milliseconds
}

type answer struct {
	ID       string `json:"id"`
	Node     string `json:"node"`
	Sequence int    `json:"sequence"`
	Data     string `json:"data"`
	// InputSum is of the request's data as it arrived, and Sum of this answer's.
	InputSum uint32 `json:"inputSum"`
	Sum      uint32 `json:"sum"`
}

func checksum(data string) uint32 { return crc32.ChecksumIEEE([]byte(data)) }

// filler is different for each call and item, so a stale buffer shows.
func filler(id string, sequence, size int) string {
	unit := fmt.Sprint(id, "é", sequence, `"`)
	return strings.Repeat(unit, size/len(unit)+1)
}

func answerTo(in request, node string, sequence int) answer {
	data := filler(in.ID, sequence, in.Size)
	return answer{ID: in.ID, Node: node, Sequence: sequence, Data: data, InputSum: checksum(in.Data), Sum: checksum(data)}
}

type worker struct {
	node    string
	journal journal
}

func runWorker(ctx context.Context, config peerConfig, j journal) error {
	shell, err := stock.Open(stock.Config{Root: config.Root, Environment: []string{"PATH=" + os.Getenv("PATH"), nodeVariable + "=" + config.Name}})
	if err != nil {
		return err
	}
	defer shell.Close()
	w, r := worker{config.Name, j}, shell.Registry
	spec := func(op string, kind registry.OperationType) registry.OperationSpec {
		// The default timeout would end a call that hangs before it is counted.
		return registry.OperationSpec{Name: "/soak/" + op, Type: kind, Timeout: 24 * time.Hour}
	}
	if err := errors.Join(
		registry.Register(r, spec(opQuery, registry.Query), w.call),
		registry.Register(r, spec(opMutation, registry.Mutation), w.call),
		registry.RegisterStream(r, spec(opStream, registry.Subscription), w.stream),
		registry.RegisterDuplex(r, spec(opDuplex, registry.Duplex), w.duplex),
	); err != nil {
		return err
	}
	return shell.Serve(ctx, config.client(), config.Name)
}

func (w worker) record(ctx context.Context, in request) {
	w.journal.write(lineRan, in.ID, registry.Caller(ctx).ID)
}

func (w worker) call(ctx context.Context, in request) (answer, error) {
	w.record(ctx, in)
	time.Sleep(time.Duration(in.Delay) * time.Millisecond)
	return answerTo(in, w.node, 0), nil
}

func (w worker) stream(ctx context.Context, in request) iter.Seq2[answer, error] {
	return func(yield func(answer, error) bool) {
		w.record(ctx, in)
		w.journal.write(lineOpened, in.ID)
		defer w.journal.write(lineReturned, in.ID)
		for sequence := 0; sequence != in.Items; sequence++ {
			if !yield(answerTo(in, w.node, sequence), nil) {
				return
			}
			time.Sleep(time.Duration(in.Delay) * time.Millisecond)
		}
	}
}
