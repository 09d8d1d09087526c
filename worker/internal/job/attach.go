package job

import (
	"context"
	"io"
	"sync"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
)

// reportStep is how much input a job takes before its writer is told.
const reportStep = 256 << 10

// Attach handles [api.OpJobAttach].
func (t *Table) Attach(call context.Context, in api.JobAttachInput, s *registry.Stream[[]byte, any]) error {
	r, err := t.open(call, in.JobOutputInput, false)
	if err != nil {
		return err
	}
	defer r.close(call)
	r.taken, r.reported = in.InputOffset, in.InputOffset

	var feeding sync.WaitGroup
	defer feeding.Wait()
	ctx, end := context.WithCancelCause(call)
	defer end(nil)
	feeding.Go(func() {
		// The output goes on if the command wants no more input.
		if err := r.feed(ctx, in, &s.Input); err != nil && callproto.CodeOf(err) != api.CodeStdinClosed {
			end(err)
		}
	})

	current := api.JobItemStdout
	for p, err := range r.follow(ctx) {
		switch {
		case err != nil:
		case p.Type != api.JobItemStdout && p.Type != api.JobItemStderr:
			err = s.Send(ctx, p.encoded())
		case p.Type == current:
			err = s.Send(ctx, p.data)
		default:
			current = p.Type
			err = s.Send(ctx, api.JobItem{Type: current, Next: p.Next - int64(len(p.data))})
			if err == nil {
				err = s.Send(ctx, p.data)
			}
		}
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// feed passes streamed input on to the job. Only its proper end closes stdin.
func (r *reader) feed(ctx context.Context, in api.JobAttachInput, input *registry.Input[[]byte]) error {
	refusal := r.job.checkOwner(ctx) // an operator may only read
	for offset, last := in.InputOffset, false; !last; {
		data, err := input.Receive(ctx)
		last = err == io.EOF //nolint:errorlint // a cut-off may wrap an EOF
		switch {
		case err != nil && !last:
			return err
		case refusal != nil:
			return refusal
		}
		if _, err := r.job.Write(ctx, in.Writer, &offset, data, last); err != nil {
			return err
		}
		offset += int64(len(data))
		if offset-r.taken >= reportStep {
			r.job.change(func() { r.taken = offset })
		}
	}
	return nil
}
