package greedy

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"sync"
	"time"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/archive"
)

// This file has the loads for operations whose input is streamed, or that act on a running command.

// A feed sends the input of call number i, until send fails.
type feed func(i int, send func(item any) error)

// fed opens n calls that send input as fast as it is taken, and read no answer until
// they have no more to send. Each counts as answered until it fails.
func fed(path string, input func(i int) any, items feed) run {
	return func(ctx context.Context, c *Caller, n int) {
		for i := range n {
			go func() {
				stream, err := client.Open[any, json.RawMessage](ctx, c.Clients[i%len(c.Clients)], path, input(i))
				c.count(err)
				if err != nil {
					return
				}
				items(i, func(item any) error { return stream.Send(ctx, item) })
				// Open does not wait for the other side, so a refusal shows only here.
				if _, err := stream.Finish(ctx); err != nil && ctx.Err() == nil {
					c.recount(err)
				}
			}()
		}
		time.Sleep(quietTime)
	}
}

func forever(item any) feed {
	return func(_ int, send func(any) error) {
		for send(item) == nil {
			continue
		}
	}
}

var zeros = make([]byte, 64<<10)

// streamed is fed with bytes.
func streamed(path string, input object) run { return fed(path, fixed(input), forever(zeros)) }

// overwrite writes the same part of a file again and again, so that the disk does not fill.
func overwrite(_ int, send func(any) error) {
	for send(zeros) == nil && send(object{"type": "seek"}) == nil {
		continue
	}
}

// smallFiles sends an archive of a hundred.
func smallFiles(_ int, send func(any) error) {
	content := func(take func([]byte) error) (string, error) {
		return fmt.Sprintf("%x", sha256.Sum256(zeros[:1000])), take(zeros[:1000])
	}
	encoder := archive.NewEncoder(func(item []byte) error { return send(item) })
	// The encoder keeps its first failure, and a greedy caller does not care.
	_ = encoder.Begin(".", 0)
	_ = encoder.Add(api.Entry{Path: ".", Type: api.TypeDirectory, Mode: "755"}, nil)
	for i := range 100 {
		_ = encoder.Add(api.Entry{Path: fmt.Sprint(i), Type: api.TypeFile, Size: 1000, Mode: "644"}, content)
	}
	_ = encoder.Flush()
}

// startJobs returns their ids.
func startJobs(ctx context.Context, c *Caller, n int, spawn object) []string {
	ids := make([]string, n)
	spawn["job"] = object{}
	sideBySide(n, func(i int) {
		started, _ := call[api.SpawnItem](ctx, c, i, api.OpSpawn, spawn)
		ids[i] = started.ID
	})
	return ids
}

// attach floods n jobs that repeat their input, and reads none of it.
func attach(ctx context.Context, c *Caller, n int) {
	ids := startJobs(ctx, c, n, object{"argv": []string{"cat"}, "openStdin": true})
	fed(StockNode+api.OpJobAttach, func(i int) any { return object{"id": ids[i]} }, forever(zeros))(ctx, c, n)
}

// steer sends each way of steering a command n times, to a hundred jobs, and then stops them.
func steer(ctx context.Context, c *Caller, n int) {
	ids := startJobs(ctx, c, 100, object{"argv": []string{"cat"}, "terminal": object{"cols": 80, "rows": 24}})
	var all sync.WaitGroup
	for op, fields := range map[string]func(id string) object{
		api.OpWrite:  func(id string) object { return object{"id": id, "data": text(1000)} },
		api.OpResize: func(id string) object { return object{"id": id, "cols": 100, "rows": 30} },
		api.OpSignal: func(id string) object { return object{"id": id, "signal": "SIGCONT"} },
		api.OpJobAck: func(id string) object { return object{"id": id, "offset": 0} },
	} {
		all.Go(func() { atOnce(op, func(i int) any { return fields(ids[i%len(ids)]) })(ctx, c, n) })
	}
	all.Wait()
	atOnce(api.OpJobStop, func(i int) any { return object{"id": ids[i]} })(ctx, c, len(ids))
}

func abandonUploads(ctx context.Context, c *Caller, n int) {
	sideBySide(n, func(i int) {
		begun, err := call[api.Upload](ctx, c, i, api.OpUploadBegin, object{"path": fmt.Sprint("new/", i)})
		if err == nil {
			_, _ = call[json.RawMessage](ctx, c, i, api.OpUploadAbort, object{"id": begun.ID})
		}
	})
}
