package job

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

const (
	// maxWriters is how many writers' positions a job remembers, the newest first.
	maxWriters    = 64
	maxWriterName = 64
)

// input counts what a job's stdin has taken, so that a write can be repeated.
type input struct {
	total atomic.Int64
	// turn is held for a whole write, and guards the rest.
	turn    chan struct{}
	writers []*writer
	whole   writer // the one with no name, whose position is the total
}

type writer struct {
	name     string
	position int64
	ended    bool // it has sent eof, which a terminal must not be sent twice
}

func (in *input) writer(name string) *writer {
	if name == "" {
		in.whole.position = in.total.Load()
		return &in.whole
	}
	w := &writer{name: name}
	if i := slices.IndexFunc(in.writers, func(known *writer) bool { return known.name == name }); i >= 0 {
		w = in.writers[i]
		in.writers = slices.Delete(in.writers, i, i+1)
	}
	in.writers = slices.Insert(in.writers[:min(len(in.writers), maxWriters-1)], 0, w)
	return w
}

// Write gives data to the job's stdin, and returns the writer's new position.
// With an offset, it leaves out the part that the job has already taken.
func (j *Job) Write(ctx context.Context, writerName string, offset *int64, data []byte, eof bool) (int64, error) {
	if len(writerName) > maxWriterName {
		return 0, workspace.Invalid("writer is at most %d bytes", maxWriterName).WithField("/writer")
	}
	select {
	case j.input.turn <- struct{}{}:
		defer func() { <-j.input.turn }()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	w := j.input.writer(writerName)
	if offset != nil {
		if *offset > w.position {
			return 0, callproto.Errorf(api.CodeInputGap, "the write begins at %d, but the job has taken only %d bytes: send those between first", *offset, w.position)
		}
		taken := w.position - *offset
		if taken > int64(len(data)) || taken == int64(len(data)) && (w.ended || !eof) {
			return w.position, nil
		}
		data = data[taken:]
	}
	n, err := j.process.Stdin.Write(ctx, data, eof)
	w.position += int64(n)
	w.ended = eof && err == nil
	j.input.total.Add(int64(n))
	return w.position, err
}
