package sftpserve

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"hash"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// inBackground starts work, and returns a function that waits for it.
func inBackground[Out any](work func() (Out, error)) func() (Out, error) {
	var output Out
	finished := make(chan error, 1)
	go func() {
		var err error
		output, err = work()
		finished <- err
	}()
	return func() (Out, error) {
		err := <-finished
		return output, err
	}
}

// A namedFile is read with a call for each piece, where it cannot be kept open.
type namedFile struct {
	session *session
	name    string
}

func (s *session) beginReading(ctx context.Context, name string) (reader, error) {
	_, err := call[api.ReadFileOutput](ctx, s, api.OpReadFile, api.ReadFileInput{Path: name, Length: 1, Encoding: api.Base64})
	return namedFile{s, name}, err
}

func (f namedFile) read(ctx context.Context, offset int64, length int) func() ([]byte, error) {
	return inBackground(func() ([]byte, error) {
		in := api.ReadFileInput{Path: f.name, Offset: offset, Length: int64(length), Encoding: api.Base64}
		out, err := call[api.ReadFileOutput](ctx, f.session, api.OpReadFile, in)
		if err != nil {
			return nil, err
		}
		return api.Decode(out.Content, out.Encoding)
	})
}

func (f namedFile) describe(ctx context.Context) (api.Entry, error) {
	return f.session.describe(ctx, f.name, false)
}

func (namedFile) close(context.Context) error { return nil }
func (namedFile) abandon(context.Context)     {}

// An upload is written to an older worker. That can only replace a whole file, whose
// mode and time it must be told first.
type upload struct {
	session *session
	id      string
	entry   api.Entry // as the file will be; its size is what has been written
	hash    hash.Hash
	// oldSize is how much of the old file the client expects to stay, unless it is written over.
	oldSize int64
	failure error // owned by whoever waits for the writes
}

func (s *session) beginUpload(ctx context.Context, open api.OpenWriteInput, wanted api.Attributes) (writer, error) {
	u := &upload{session: s, hash: sha256.New(), entry: api.Entry{Type: api.TypeFile, Modified: wanted.Modified}}
	in := api.UploadBeginInput{Path: open.Path, Modified: wanted.Modified, WriteOptions: api.WriteOptions{CreateOnly: open.CreateOnly}}
	old, err := s.describe(ctx, open.Path, false)
	switch {
	case err == nil:
		u.entry.Mode = old.Mode
		if !open.Truncate {
			u.oldSize = old.Size
		}
	case callproto.CodeOf(err) == api.CodeFileNotFound && open.Create:
		_, err = s.inFolder(ctx, open.Path)
		in.Mode, u.entry.Mode = open.Mode, open.Mode
	}
	if err != nil {
		return nil, err
	}
	if open.Append && u.oldSize > 0 {
		return nil, s.needsNewer("adding to a file")
	}
	begun, err := call[api.Upload](ctx, s, api.OpUploadBegin, in)
	u.id = begun.ID
	return u, err
}

func (u *upload) write(ctx context.Context, offset int64, data []byte) func() error {
	wait := func() (api.Done, error) { return api.Done{}, u.session.needsNewer("writing a file out of order") }
	if offset == u.entry.Size {
		in := api.UploadWriteInput{ID: u.id, Offset: offset, Data: bytes.Clone(data)}
		u.hash.Write(data)
		u.entry.Size += int64(len(data))
		wait = inBackground(func() (api.Done, error) { return call[api.Done](ctx, u.session, api.OpUploadWrite, in) })
	}
	return func() error {
		_, err := wait()
		u.failure = cmp.Or(u.failure, err)
		return u.failure
	}
}

func (u *upload) describe(context.Context) (api.Entry, error) {
	entry := u.entry
	entry.Size = max(entry.Size, u.oldSize)
	return entry, nil
}

// set grants what the upload will do anyway, which is all that scp asks for a new file.
func (u *upload) set(_ context.Context, wanted api.Attributes) error {
	if wanted.Size != nil && *wanted.Size != u.entry.Size ||
		wanted.Mode != "" && wanted.Mode != u.entry.Mode ||
		!wanted.Modified.IsZero() && !wanted.Modified.Equal(u.entry.Modified) {
		return u.session.needsNewer("changing an open file's size, mode or time")
	}
	if wanted.Size != nil {
		u.oldSize = 0
	}
	return nil
}

// sync cannot be granted, since nothing of an upload is kept until it is closed.
func (u *upload) sync(context.Context) error {
	return cmp.Or(u.failure, u.session.needsNewer("flushing a file before it is closed"))
}

func (u *upload) close(ctx context.Context) error {
	if u.failure == nil && u.entry.Size < u.oldSize {
		u.failure = u.session.needsNewer("changing a part of a file")
	}
	if u.failure != nil {
		u.abandon(ctx)
		return u.failure
	}
	_, err := call[api.Written](ctx, u.session, api.OpUploadCommit, api.UploadCommitInput{ID: u.id, SHA256: hex.EncodeToString(u.hash.Sum(nil))})
	return err
}

// abandon outlasts the session, since the worker would keep the upload for minutes.
func (u *upload) abandon(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	_, _ = call[api.Done](ctx, u.session, api.OpUploadAbort, api.Upload{ID: u.id})
}

// lostWith says so if abandoning h has dropped writes that the client was told had worked.
func lostWith(h handle) error {
	f, isFile := h.(*file)
	if !isFile {
		return nil
	}
	if _, isUpload := f.writer.(*upload); !isUpload {
		return nil
	}
	return callproto.Errorf(callproto.CodeAborted, "%.200q was not stored, since it was never closed: send it again", f.name)
}
