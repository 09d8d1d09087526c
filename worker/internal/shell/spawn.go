package shell

import (
	"bytes"
	"context"
	"crypto/rand"
	"iter"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/charset"
	"github.com/alknet-go/alknet/worker/internal/job"
	"github.com/alknet-go/alknet/worker/internal/process"
	"github.com/alknet-go/alknet/worker/internal/resources"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

// discardPause is the time between reads of a command that is being ended.
const discardPause = 100 * time.Millisecond

type spawned struct {
	process *process.Process
	owner   string
}

// Spawn handles [api.OpSpawn]. A slow subscriber slows the command, through its pipe.
func (s *Service) Spawn(ctx context.Context, in api.SpawnInput) iter.Seq2[api.SpawnItem, error] {
	return func(yield func(api.SpawnItem, error) bool) {
		if in.Job != nil || in.Replica != "" {
			yield(s.startJob(ctx, in))
			return
		}
		p, err := s.start(ctx, in)
		if err != nil {
			yield(api.SpawnItem{}, err)
			return
		}
		defer p.Close()
		id := s.remember(spawned{p, registry.Caller(ctx).ID})
		defer s.forget(id)

		wanted := yield(api.SpawnItem{Type: api.SpawnStart, ID: id, PID: p.PID}, nil)
		if !wanted {
			return
		}
		for item := range output(p) { // read to the end, so that the readers end too
			wanted = wanted && yield(item, nil)
			if wanted {
				continue
			}
			p.Stop()
			// At full speed, discarding the output of many would hold up their ending.
			select {
			case <-p.Ended():
			case <-time.After(discardPause):
			}
		}
		if exit := p.Wait(); wanted {
			yield(api.SpawnItem{Type: api.SpawnExit, ExitCode: &exit.ExitCode, Signal: exit.Signal, TimedOut: exit.TimedOut}, ctx.Err())
		}
	}
}

func (s *Service) startJob(ctx context.Context, in api.SpawnInput) (api.SpawnItem, error) {
	if in.Job == nil {
		return api.SpawnItem{}, workspace.Invalid("replica is only for a job: give job too").WithField("/replica")
	}
	started, existing, err := s.jobs.Start(ctx, in, func() (*process.Process, error) { return s.start(ctx, in) })
	return api.SpawnItem{Type: api.SpawnStart, ID: started.ID, PID: started.PID, Existing: existing}, err
}

func output(p *process.Process) <-chan api.SpawnItem {
	items := make(chan api.SpawnItem)
	go func() {
		var stderr sync.WaitGroup
		if p.Stderr != nil {
			stderr.Go(func() { forward(p.Stderr, api.SpawnStderr, items) })
		}
		forward(p.Stdout, api.SpawnStdout, items)
		stderr.Wait()
		close(items)
	}()
	return items
}

// forward cuts text between characters, and sends anything else as it comes.
func forward(output *process.Output, stream api.SpawnType, items chan<- api.SpawnItem) {
	send := func(data []byte) {
		if len(data) > 0 {
			content, encoding := encode(data)
			items <- api.SpawnItem{Type: stream, Data: content, Encoding: encoding}
		}
	}
	var held []byte // the start of a character
	for data := range output.Pieces(resources.Sending) {
		if len(held) > 0 {
			data = append(held, data...)
		}
		ready := charset.Whole(data)
		if ready < len(data) && !utf8.Valid(data[:ready]) {
			ready = len(data)
		}
		held = bytes.Clone(data[ready:])
		send(data[:ready])
	}
	send(held)
}

func (s *Service) remember(entry spawned) string {
	id := s.replica + "." + rand.Text()
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.spawned[id] = entry
	return id
}

func (s *Service) forget(id string) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	delete(s.spawned, id)
}

// find answers alike for another identity's process and for none.
func (s *Service) find(ctx context.Context, id string) (*process.Process, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if entry, ok := s.spawned[id]; ok && entry.owner == registry.Caller(ctx).ID {
		return entry.process, nil
	}
	return nil, callproto.Errorf(api.CodeProcessNotFound, "you have no process %.80q: it lasts as long as its /bash/spawn subscription", id)
}

// Write handles [api.OpWrite].
func (s *Service) Write(ctx context.Context, in api.WriteInput) (out api.WriteOutput, err error) {
	data, err := api.Decode(in.Data, in.Encoding)
	if err != nil {
		return out, workspace.Invalid("data: %v", err).WithField("/data")
	}
	in.Data = "" // only one copy is counted while the process does not read
	if job.IsID(in.ID) {
		j, err := s.jobs.Own(ctx, in.ID)
		if err == nil {
			out.Next, err = j.Write(ctx, in.Writer, in.Offset, data, in.EOF)
		}
		return out, err
	}
	if in.Offset != nil {
		return out, workspace.Invalid("offset is only for a job: a spawned process's input is not counted").WithField("/offset")
	}
	p, err := s.find(ctx, in.ID)
	if err == nil {
		_, err = p.Stdin.Write(ctx, data, in.EOF)
	}
	return out, err
}

// Resize handles [api.OpResize].
func (s *Service) Resize(ctx context.Context, in api.ResizeInput) (api.Done, error) {
	if job.IsID(in.ID) {
		j, err := s.jobs.Own(ctx, in.ID)
		if err != nil {
			return api.Done{}, err
		}
		return api.Done{}, j.Resize(in.Terminal, in.Redraw)
	}
	p, err := s.find(ctx, in.ID)
	if err != nil {
		return api.Done{}, err
	}
	return api.Done{}, p.Resize(in.Terminal)
}

// Signal handles [api.OpSignal].
func (s *Service) Signal(ctx context.Context, in api.SignalInput) (api.Done, error) {
	if job.IsID(in.ID) {
		j, err := s.jobs.Own(ctx, in.ID)
		if err != nil {
			return api.Done{}, err
		}
		return api.Done{}, j.Signal(in.Signal)
	}
	p, err := s.find(ctx, in.ID)
	if err != nil {
		return api.Done{}, err
	}
	return api.Done{}, p.Signal(in.Signal)
}
