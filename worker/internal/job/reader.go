package job

import (
	"cmp"
	"context"
	"iter"
	"time"
	"unicode/utf8"

	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/charset"
	"github.com/alknet-go/alknet/worker/internal/resources"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

const (
	// pieceSize is the most output in one item.
	pieceSize = resources.WidePiece
	// MaxWait is the longest that a read waits.
	MaxWait = 10 * time.Minute

	maxRead = 1 << 20
	// maxReadItems bounds the answer for a command that changes stream at every byte.
	maxReadItems = 1024
)

// A reader is a position in a job's output. Readers share nothing, so a slow one
// only falls behind. Its owner must call close.
type reader struct {
	job      *Job
	offset   int64
	attached bool
	text     bool   // pieces are cut between characters
	replay   []byte // still to be sent, if not nil
	warned   bool   // that the worker is stopping
	buffer   []byte
	// taken is how far the caller's streamed input has come, and reported how far it
	// knows that. The table's mutex guards changes to them.
	taken, reported int64
}

// A piece is an item with its data not yet encoded. The data is good until the
// reader's next piece.
type piece struct {
	api.JobItem
	data []byte
}

func (p piece) encoded() api.JobItem {
	p.Data, p.Encoding = api.Encode(p.data)
	if p.Encoding == api.UTF8 {
		p.Encoding = ""
	}
	return p.JobItem
}

func (t *Table) open(ctx context.Context, in api.JobOutputInput, text bool) (*reader, error) {
	find := t.Visible
	if in.Attach {
		find = t.Own
	}
	j, err := find(ctx, in.ID)
	if err != nil {
		return nil, err
	}
	r := &reader{job: j, offset: in.Offset, attached: in.Attach, text: text}
	if err := r.seek(in); err != nil {
		return nil, err
	}
	return r, nil
}

func (r *reader) seek(in api.JobOutputInput) error {
	j := r.job
	j.table.mutex.Lock()
	defer j.table.mutex.Unlock()
	switch {
	case in.TailLines != nil && in.Screen, in.Offset != 0 && (in.TailLines != nil || in.Screen):
		return workspace.Invalid("give only one of offset, tailLines and screen").WithField("/tailLines")
	case in.Screen && j.screen == nil:
		return workspace.Invalid("the job has no terminal, and so no screen: use offset or tailLines").WithField("/screen")
	case in.Screen:
		r.offset, r.replay = j.log.end, append([]byte{}, j.screen.Replay()...) // an empty screen is sent too
	case in.TailLines != nil:
		r.offset = j.log.tail(*in.TailLines)
	}
	if err := j.checkOffsetLocked(r.offset); err != nil {
		return err
	}
	if r.attached {
		j.attachLocked(r.offset)
	}
	return nil
}

func (r *reader) close(ctx context.Context) {
	if r.attached {
		r.job.detach(ctx)
	}
}

// next returns the next piece, with at most limit bytes of output. If there is
// none it waits, and returns false once ctx has ended.
func (r *reader) next(ctx context.Context, limit int) (piece, bool) {
	p, found := r.await(ctx, limit)
	if p.Type == api.JobItemStdout || p.Type == api.JobItemStderr {
		if r.text {
			p.data = p.data[:textCut(p.data)]
		}
		r.offset += int64(len(p.data))
	}
	p.Next = r.offset
	return p, found
}

func (r *reader) await(ctx context.Context, limit int) (p piece, found bool) {
	j := r.job
	j.table.mutex.Lock()
	defer j.table.mutex.Unlock()
	for {
		switch {
		case r.replay != nil:
			p.Type, p.data, r.replay = api.JobItemScreen, r.replay, nil
		case j.table.draining && !r.warned:
			p.Type, r.warned = api.JobItemStopping, true
		case r.taken > r.reported:
			p.Type, p.Taken, r.reported = api.JobItemInput, r.taken, r.taken
		case r.offset < j.log.start:
			p.Type, p.Dropped, r.offset = api.JobItemDropped, j.log.start-r.offset, j.log.start
		case r.offset < j.log.end:
			var from stream
			from, r.buffer = j.log.read(r.buffer[:0], r.offset, limit)
			p.Type, p.data = from.itemType(), r.buffer
		case j.complete:
			p.Type, p.Job = api.JobItemExit, new(j.describeLocked())
		case ctx.Err() != nil:
			return p, false
		default:
			j.waitLocked(ctx)
			continue
		}
		return p, true
	}
}

// awaitNews returns when there is a piece to read, or ctx has ended.
func (r *reader) awaitNews(ctx context.Context) {
	j := r.job
	j.table.mutex.Lock()
	defer j.table.mutex.Unlock()
	for r.replay == nil && r.offset >= j.log.end && !j.complete && ctx.Err() == nil {
		j.waitLocked(ctx)
	}
}

// textCut returns how much of data to send now, so that the broken character at
// either end of a text does not turn all of it into base64.
func textCut(data []byte) int {
	start, end := charset.Start(data), charset.Whole(data)
	switch {
	case start == 0 && end == len(data), start >= end, !utf8.Valid(data[start:end]):
		return len(data)
	case start > 0:
		return start
	}
	return end
}

// follow yields a start, and then every piece up to the exit.
func (r *reader) follow(ctx context.Context) iter.Seq2[piece, error] {
	return func(yield func(piece, error) bool) {
		const copies = 1 + resources.Sending
		share, err := registry.Hold(ctx, registry.Cost{Memory: copies * resources.NarrowPiece})
		if err != nil {
			yield(piece{}, err)
			return
		}
		defer share.Release()
		p := piece{JobItem: api.JobItem{Type: api.JobItemStart, Next: r.offset, Job: new(r.job.Describe())}}
		gauge := resources.Gauge{Share: share, Copies: copies}
		for yield(p, nil) && p.Type != api.JobItemExit {
			gauge.Saw(len(p.data))
			if cap(r.buffer) > 2*gauge.Size() {
				r.buffer = nil
			}
			var found bool
			p, found = r.next(ctx, gauge.Size())
			if !found {
				yield(p, ctx.Err())
				return
			}
		}
	}
}

// Output handles [api.OpJobOutput].
func (t *Table) Output(ctx context.Context, in api.JobOutputInput) iter.Seq2[api.JobItem, error] {
	return func(yield func(api.JobItem, error) bool) {
		r, err := t.open(ctx, in, true)
		if err != nil {
			yield(api.JobItem{}, err)
			return
		}
		defer r.close(ctx)
		for p, err := range r.follow(ctx) {
			if !yield(p.encoded(), err) {
				return
			}
		}
	}
}

// Read handles [api.OpJobRead].
func (t *Table) Read(ctx context.Context, in api.JobReadInput) (api.JobReadOutput, error) {
	out := api.JobReadOutput{Items: []api.JobItem{}}
	switch {
	case in.WaitMs > MaxWait.Milliseconds():
		return out, workspace.Invalid("waitMs is at most %d: read again to wait longer", MaxWait.Milliseconds()).WithField("/waitMs")
	case in.MaxBytes > maxRead:
		return out, workspace.Invalid("maxBytes is at most %d: read on from next", maxRead).WithField("/maxBytes")
	}
	r, err := t.open(ctx, in.JobOutputInput, true)
	if err != nil {
		return out, err
	}
	defer r.close(ctx)
	r.warned = true // an answer has no place for it
	waiting, stopWaiting := context.WithTimeout(ctx, time.Duration(in.WaitMs)*time.Millisecond)
	// The wait costs nothing, and may be long. Only then is there an answer to make.
	r.awaitNews(waiting)
	stopWaiting()
	room := cmp.Or(in.MaxBytes, pieceSize)
	if _, err := registry.Work(ctx, registry.Cost{Memory: room * (2 + resources.Sending*resources.LongestEscape)}); err != nil {
		return out, err
	}
	for room > 0 && len(out.Items) < maxReadItems {
		p, found := r.next(waiting, min(room, pieceSize))
		if !found || p.Type == api.JobItemExit {
			break
		}
		out.Items = append(out.Items, p.encoded())
		room -= len(p.data)
		// With little room, what follows may be a character that does not fit.
		if room < utf8.UTFMax {
			break
		}
	}
	t.mutex.Lock()
	defer t.mutex.Unlock()
	out.Next, out.Job = r.offset, r.job.describeLocked()
	out.Done = r.job.complete && r.offset == r.job.log.end
	return out, ctx.Err()
}
