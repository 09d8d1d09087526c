package remote

import (
	"context"
	"sync"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// writeSize is the most input in one call. What is read while a call is under way
// goes out as one, which keeps a pipe fast over a long round trip.
const writeSize = 512 << 10

// tryWithCalls follows the job with a subscription, and calls beside it, until
// either the output or the connection ends.
func (s *Session) tryWithCalls() error {
	var helpers sync.WaitGroup
	defer helpers.Wait()
	ctx, cancel := context.WithCancel(s.life)
	defer cancel()
	id := s.position.ID
	for item, err := range client.Subscribe[api.JobItem](ctx, s.Client, "/"+s.Name+api.OpJobOutput, s.position) {
		if err != nil {
			return err
		}
		data, err := api.Decode(item.Data, item.Encoding)
		if err == nil {
			err = s.receive(item, data)
		}
		if err != nil {
			return err
		}
		if item.Type == api.JobItemStart {
			s.connected(ctx, &helpers, func() { s.write(ctx, id, true) })
		}
	}
	return errNoExit
}

// write passes on the input, one call at a time. Only a job's input has offsets,
// and so only that can be sent again.
func (s *Session) write(ctx context.Context, id string, isJob bool) {
	for offset := s.input.oldest(); ; {
		data, last, err := s.input.next(ctx, offset, writeSize)
		if err != nil {
			return
		}
		in := api.WriteInput{ID: id, EOF: last}
		in.Data, in.Encoding = api.Encode(data)
		if isJob {
			in.Offset, in.Writer = new(offset), s.writer
		}
		if !s.send(ctx, api.OpWrite, in, isJob) {
			return
		}
		offset += int64(len(data))
		s.input.release(offset)
		if last {
			return
		}
	}
}

// Spawn runs a command for as long as one subscription lasts, where there are no
// jobs. A break ends it.
func (s *Session) Spawn(ctx context.Context, spawn api.SpawnInput) (api.Exit, error) {
	s.life, s.fail = context.WithCancelCause(ctx)
	defer s.fail(nil)
	s.prepareInput()
	started := false
	for item, err := range client.Subscribe[api.SpawnItem](s.life, s.Client, "/"+s.Name+api.OpSpawn, spawn) {
		switch {
		case err != nil && s.life.Err() != nil && ctx.Err() == nil:
			return api.Exit{}, mayHaveRun(context.Cause(s.life))
		case !started && callproto.CodeOf(err) == callproto.CodeOverloaded:
			return api.Exit{}, err
		case err != nil:
			return api.Exit{}, mayHaveRun(err)
		case item.Type == api.SpawnStart:
			started = true
			s.readInput()
			s.Console.Connected(s.life, s.controls(s.life, item.ID, spawn.Terminal != nil))
			go s.write(s.life, item.ID, false)
		case item.Type == api.SpawnStdout, item.Type == api.SpawnStderr:
			data, err := api.Decode(item.Data, item.Encoding)
			if err == nil {
				err = s.Console.Show(api.JobItemType(item.Type), data)
			}
			if err != nil {
				return api.Exit{}, err
			}
		case item.Type == api.SpawnExit && item.ExitCode != nil:
			return api.Exit{ExitCode: *item.ExitCode, Signal: item.Signal, TimedOut: item.TimedOut}, nil
		}
	}
	return api.Exit{}, errNoExit
}
