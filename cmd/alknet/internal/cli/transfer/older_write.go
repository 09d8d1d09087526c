package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/archive"
)

const (
	// Enough to fill a link, and few enough that a small call queued behind
	// them hardly waits.
	chunksInFlight = 6
	// How long an interrupted copy waits for the node to discard its part.
	abortTimeout = 3 * time.Second
)

// writeByCalls is write for a node whose /fs/unpack cannot be used.
func (n node) writeByCalls(ctx context.Context, at string, keep api.Keep, results outcome, fill filler) error {
	tasks, ctx := errgroup.WithContext(ctx)
	tasks.SetLimit(filesInFlight + 1)
	sink := &callSink{
		ctx: ctx, node: n, destination: Location{n.name, at}, keep: keep, results: results,
		tasks: tasks, chunkSlots: make(chan struct{}, chunksInFlight),
	}
	tasks.Go(func() error { return fill(ctx, sink) })
	return tasks.Wait()
}

// callSink is the [archive.Sink] that makes calls for each entry. It trusts no name:
// an entry is made only directly inside a folder that it has made or found to be a real one.
type callSink struct {
	ctx         context.Context
	node        node
	destination Location
	keep        api.Keep
	results     outcome
	tasks       *errgroup.Group
	chunkSlots  chan struct{} // holds a token for each chunk in flight, of all files together

	trees   int
	top     Location
	made    map[string]bool // the tree's folders; false for one that failed
	running sync.WaitGroup  // files in flight
}

func (s *callSink) Begin(path string, _ int64) error {
	if path == archive.Top { // it is merged with the trees before it, and must win
		s.running.Wait()
	}
	s.trees++
	s.top, s.made = s.destination.join(path), map[string]bool{}
	return nil
}

func (s *callSink) Skip(name string, err error) error {
	return s.results.Failed(archive.Position{Tree: s.trees - 1, Name: name}, err)
}

func (s *callSink) Add(entry api.Entry, content archive.Content) error {
	at, target := archive.Position{Tree: s.trees - 1, Name: entry.Path}, s.top.join(entry.Path)
	parentMade, parentListed := s.made[path.Dir(entry.Path)]
	switch {
	case s.ctx.Err() != nil:
		return s.ctx.Err()
	case entry.Path == archive.Top && entry.Type == api.TypeSymlink:
		return s.Skip(entry.Path, errors.New("its source has sent a link in place of a file or folder"))
	case entry.Path == archive.Top && !parentListed:
	case !parentListed || !fs.ValidPath(entry.Path):
		return s.Skip(entry.Path, callproto.Errorf(api.CodeOutsideRoot, "the name is not inside a copied folder"))
	case !parentMade:
		s.made[entry.Path] = false
		return nil
	}
	place := func(content archive.Content) (made bool, err error) {
		if err := s.place(target, entry, content); err != nil {
			return false, s.results.Failed(at, err)
		}
		return true, nil
	}
	if entry.Type == api.TypeSymlink {
		// A link is made while nothing else is, or an entry of the same name could follow it.
		s.running.Wait()
	}
	if entry.Type != api.TypeFile || entry.Size > api.ChunkSize {
		made, err := place(content)
		if entry.Type == api.TypeDirectory {
			s.made[entry.Path] = made
		}
		return err
	}
	held, err := hold(content)
	if err != nil {
		return s.results.Failed(at, err)
	}
	s.running.Add(1)
	s.tasks.Go(func() error {
		defer s.running.Done()
		_, err := place(held)
		return err
	})
	return nil
}

// hold reads a small file, so that it can be sent after its source has gone on.
func hold(content archive.Content) (archive.Content, error) {
	const limit = 16 * api.ChunkSize // a file of /proc claims to be empty
	if content == nil {
		return nil, nil
	}
	var data []byte
	checksum, err := content(func(chunk []byte) error {
		if len(data)+len(chunk) > limit {
			return errGrown
		}
		data = append(data, chunk...)
		return nil
	})
	return func(take func([]byte) error) (string, error) { return checksum, take(data) }, err
}

func (s *callSink) place(target Location, entry api.Entry, content archive.Content) error {
	at := cmp.Or(target.Path, ".")
	existing, err := s.node.stat(s.ctx, at, entry.Path == archive.Top)
	if err != nil {
		return err
	}
	if err := archive.CheckReplaceable(entry.Type, existing.Type); err != nil {
		return err
	}
	bits, err := archive.ModeOfCopy(entry)
	if err != nil {
		return err
	}
	mode := archive.FormatMode(bits)
	if existing.Type == entry.Type && !s.keep.Modes {
		mode = existing.Mode // a read-only file is replaced only if a mode is given
	}
	switch {
	case entry.Type == api.TypeDirectory:
		if mode == existing.Mode {
			return nil
		}
		_, err = call[api.Placed](s.ctx, s.node, api.OpMkdir, api.MkdirInput{Path: at, Mode: mode})
		return err
	case entry.Type == api.TypeSymlink:
		_, err = call[api.Placed](s.ctx, s.node, api.OpSymlink, api.SymlinkInput{Path: at, Target: entry.Target, Overwrite: true})
		if callproto.CodeOf(err) == api.CodeOutsideRoot {
			return fmt.Errorf("%w; such a link needs a newer worker, a newer head, and the right to call %s", err, api.OpUnpack)
		}
		return err
	case content == nil:
		return errors.New("its source has sent no content")
	case existing.Type == api.TypeSymlink: // an upload would replace the file that it points to
		return callproto.Errorf(api.CodeAlreadyExists,
			"its destination is a link; remove that first, since replacing it needs a newer worker, a newer head, and the right to call %s", api.OpUnpack)
	}
	request := api.UploadBeginInput{Path: at, WriteOptions: api.WriteOptions{Mode: mode}}
	if s.keep.Times {
		request.Modified = entry.Modified
	}
	return s.upload(request, entry.Size, content)
}

func (s *callSink) upload(request api.UploadBeginInput, size int64, content archive.Content) error {
	begun, err := call[api.Upload](s.ctx, s.node, api.OpUploadBegin, request)
	if err != nil {
		return err
	}
	checksum, err := s.sendChunks(begun, size, content)
	if err == nil {
		_, err = call[api.Written](s.ctx, s.node, api.OpUploadCommit, api.UploadCommitInput{ID: begun.ID, SHA256: checksum})
	}
	if err == nil {
		return s.results.Placed(1)
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(s.ctx), abortTimeout)
	defer cancel()
	_, _ = call[api.Done](ctx, s.node, api.OpUploadAbort, begun) // failing that, the node expires it
	return err
}

func (s *callSink) sendChunks(upload api.Upload, size int64, content archive.Content) (checksum string, err error) {
	writes, ctx := errgroup.WithContext(s.ctx)
	next := api.UploadWriteInput{ID: upload.ID}
	send := func() error {
		select {
		case s.chunkSlots <- struct{}{}:
		case <-ctx.Done():
			return cmp.Or(writes.Wait(), ctx.Err())
		}
		request := next
		next.Offset, next.Data = next.Offset+int64(len(next.Data)), nil
		writes.Go(func() error {
			defer func() { <-s.chunkSlots }()
			_, err := call[api.Done](ctx, s.node, api.OpUploadWrite, request, optionsFor(size)...)
			return err
		})
		return nil
	}
	checksum, err = content(func(chunk []byte) error {
		next.Data = append(next.Data, chunk...)
		if len(next.Data) < api.ChunkSize {
			return nil
		}
		return send()
	})
	if err == nil && len(next.Data) > 0 {
		err = send()
	}
	return checksum, cmp.Or(err, writes.Wait())
}
