package files

import (
	"context"
	"crypto/rand"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/retryable"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/resources"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

const (
	maxUploadsEach = 256
	// maxUploadGap keeps a stray offset from making a vast sparse file.
	maxUploadGap = 1 << 30
	// lostAfter is how long an upload must have been idle to make way for its owner's next one.
	lostAfter = 30 * time.Second
)

// uploadCost is what an open upload holds between calls.
var uploadCost = registry.Cost{Memory: 8 << 10, Descriptors: 1}

type upload struct {
	owner    string
	given    string          // the path, as the caller wrote it
	share    *registry.Share // for the draft's descriptor
	expiry   *time.Timer
	received atomic.Int64
	used     time.Time // guarded by the table's mutex

	mutex sync.RWMutex // writes share it; finishing takes it for good
	draft *fileDraft   // nil once finished
}

// finish waits for writes under way and hands the draft to the one caller that
// took the upload out of the table.
func (u *upload) finish() *fileDraft {
	u.expiry.Stop()
	u.share.Release()
	u.mutex.Lock()
	defer u.mutex.Unlock()
	d := u.draft
	u.draft = nil
	return d
}

type uploads struct {
	replica   string
	idleLimit time.Duration

	mutex  sync.Mutex
	open   map[string]*upload
	counts map[string]int // of each owner's open uploads
}

func (t *uploads) add(owner, given string, d *fileDraft, share *registry.Share) (string, error) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if t.counts[owner] >= maxUploadsEach {
		return "", retryable.Overloaded("uploads", "you have %d unfinished uploads: commit or abort some", maxUploadsEach)
	}
	t.counts[owner]++
	id := t.replica + "." + rand.Text()
	t.open[id] = &upload{owner: owner, given: given, used: time.Now(), share: share, draft: d, expiry: time.AfterFunc(t.idleLimit, func() { _ = t.discard(owner, id) })}
	return id, nil
}

// find answers alike for another identity's upload and for none.
func (t *uploads) find(owner, id string, remove bool) (*upload, error) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	found := t.open[id]
	if found == nil || found.owner != owner {
		return nil, t.notFound(id)
	}
	if remove {
		delete(t.open, id)
		t.counts[owner]--
		if t.counts[owner] == 0 {
			delete(t.counts, owner)
		}
	} else {
		found.used = time.Now()
		found.expiry.Reset(t.idleLimit)
	}
	return found, nil
}

func (t *uploads) notFound(id string) error {
	return callproto.Errorf(api.CodeUploadNotFound,
		"you have no upload %.80q: it has ended, was idle for too long (%v at most), or the worker restarted; begin again", id, t.idleLimit)
}

func (t *uploads) discard(owner, id string) error {
	found, err := t.find(owner, id, true)
	if err == nil {
		found.finish().Discard()
	}
	return err
}

// discardLost keeps the uploads of copies that were killed from locking their owner out.
func (t *uploads) discardLost(owner string) {
	var lost []string
	t.mutex.Lock()
	if t.counts[owner] >= maxUploadsEach {
		for id, u := range t.open {
			if u.owner == owner && time.Since(u.used) >= lostAfter {
				lost = append(lost, id)
			}
		}
	}
	t.mutex.Unlock()
	for _, id := range lost {
		_ = t.discard(owner, id) // it may have just ended
	}
}

func (t *uploads) discardAll() {
	t.mutex.Lock()
	all := slices.Collect(maps.Values(t.open))
	clear(t.open)
	clear(t.counts)
	t.mutex.Unlock()
	for _, u := range all {
		u.finish().Discard()
	}
}

// AwaitUploads returns once no upload is open, or ctx has ended.
func (s *Service) AwaitUploads(ctx context.Context) {
	for ctx.Err() == nil {
		s.uploads.mutex.Lock()
		open := len(s.uploads.open)
		s.uploads.mutex.Unlock()
		if open == 0 {
			return
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// UploadBegin handles [api.OpUploadBegin].
func (s *Service) UploadBegin(ctx context.Context, in api.UploadBeginInput) (api.Upload, error) {
	s.uploads.discardLost(registry.Caller(ctx).ID)
	share, err := registry.Hold(ctx, uploadCost)
	if err != nil {
		return api.Upload{}, err
	}
	id, err := s.beginUpload(ctx, in, share)
	if err != nil {
		share.Release()
	}
	return api.Upload{ID: id}, err
}

func (s *Service) beginUpload(ctx context.Context, in api.UploadBeginInput, share *registry.Share) (string, error) {
	turn, err := await(ctx, 0, false)
	if err != nil {
		return "", err
	}
	defer turn.Release()
	d, err := s.draftAt(in.Path, in.WriteOptions)
	if err != nil {
		return "", err
	}
	d.Modified = in.Modified
	id, err := s.uploads.add(registry.Caller(ctx).ID, in.Path, d, share)
	if err != nil {
		d.Discard()
	}
	return id, err
}

// UploadWrite handles [api.OpUploadWrite].
func (s *Service) UploadWrite(ctx context.Context, in api.UploadWriteInput) (api.Done, error) {
	if _, err := await(ctx, 0, false); err != nil {
		return api.Done{}, err
	}
	owner := registry.Caller(ctx).ID
	u, err := s.uploads.find(owner, in.ID, false)
	if err != nil {
		return api.Done{}, err
	}
	if in.Offset < 0 || in.Offset > u.received.Load()+maxUploadGap {
		return api.Done{}, workspace.Invalid("offset %d is negative, or over 1 GiB ahead of what has been sent", in.Offset).WithField("/offset")
	}
	u.mutex.RLock()
	if u.draft == nil {
		u.mutex.RUnlock()
		return api.Done{}, s.uploads.notFound(in.ID)
	}
	_, err = u.draft.WriteAt(in.Data, in.Offset)
	err = workspace.Explain(u.draft.name, err)
	u.mutex.RUnlock()
	u.received.Add(int64(len(in.Data)))
	if err != nil { // give a full disk its space back at once
		_ = s.uploads.discard(owner, in.ID)
	}
	return api.Done{}, notRetryable(err)
}

// notRetryable is for a shortage that has ended an upload, so that sending the same
// call again cannot succeed.
func notRetryable(err error) error {
	if resources.Shortage(err) == nil {
		return err
	}
	return callproto.Errorf(callproto.CodeOverloaded, "the upload has ended, and must begin again: %s", callproto.AsError(err).Message)
}

// UploadCommit handles [api.OpUploadCommit]. Once it has had its turn, the upload
// ends either way.
func (s *Service) UploadCommit(ctx context.Context, in api.UploadCommitInput) (api.Written, error) {
	if _, err := await(ctx, 0, true); err != nil {
		return api.Written{}, err
	}
	u, err := s.uploads.find(registry.Caller(ctx).ID, in.ID, true)
	if err != nil {
		return api.Written{}, err
	}
	d := u.finish()
	defer d.Discard()
	written, err := hashStream(ctx, io.NewSectionReader(d, 0, math.MaxInt64))
	if err != nil {
		return api.Written{}, notRetryable(workspace.Explain(d.name, err))
	}
	if !strings.EqualFold(written.SHA256, in.SHA256) {
		return api.Written{}, callproto.Errorf(api.CodeChecksumMismatch,
			"the %d bytes received have the SHA-256 %s, so %q was left as it was: upload it again", written.Size, written.SHA256, d.name)
	}
	written.RealPath = d.tree.realPath(u.given, d.name)
	written.InPlace, err = s.publishUpload(ctx, d)
	return written, notRetryable(workspace.Explain(d.name, err))
}

// publishUpload puts a draft in the folder that has the root's name now, which
// need not be the one that the upload began in.
func (s *Service) publishUpload(ctx context.Context, d *fileDraft) (inPlace bool, err error) {
	root, err := s.workspace.Root()
	if err != nil {
		return false, callproto.Errorf(api.CodeFileNotFound, "the worker's root went away during the upload of %q: put it back, and upload again", d.name)
	}
	if root == d.tree.root {
		err = d.publish(ctx)
		return d.InPlace, err
	}
	moved, err := s.draftAt(d.name, d.options)
	if err != nil {
		return false, err
	}
	defer moved.Discard()
	moved.Modified = d.Modified
	if _, err := io.Copy(moved, contextReader{ctx, io.NewSectionReader(d, 0, math.MaxInt64)}); err != nil {
		return false, err
	}
	err = moved.publish(ctx)
	return moved.InPlace, err
}

// UploadAbort handles [api.OpUploadAbort].
func (s *Service) UploadAbort(ctx context.Context, in api.Upload) (api.Done, error) {
	return api.Done{}, s.uploads.discard(registry.Caller(ctx).ID, in.ID)
}
