package sftpserve

import (
	"cmp"
	"context"
	"io"
	"strconv"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

const maxHandles = 256

// The flags of a request to open.
const (
	openRead     = 1
	openWrite    = 2
	openAppend   = 4
	openCreate   = 8
	openTruncate = 16
	openIfAbsent = 32
)

// A handle is a *file or a *folder that the client has open.
type handle interface {
	path() string
	// abandon is for a handle that the client never closed.
	abandon(ctx context.Context)
}

// A reader or a writer starts a read or a write, and returns a function that waits
// for it. Those must be called in order, and before any other method is.
type (
	reader interface {
		opened
		read(ctx context.Context, offset int64, length int) func() ([]byte, error)
	}
	writer interface {
		opened
		// write has no more use for data when it returns.
		write(ctx context.Context, offset int64, data []byte) func() error
		set(ctx context.Context, wanted api.Attributes) error
		sync(ctx context.Context) error
	}
	opened interface {
		describe(ctx context.Context) (api.Entry, error)
		close(ctx context.Context) error
		abandon(ctx context.Context)
	}
)

// A file has a reader, a writer or both, since each takes a scope of its own.
type file struct {
	name   string
	reader reader
	writer writer
}

func (f *file) path() string { return f.name }

// sides returns the writer first.
func (f *file) sides() (sides []opened) {
	if f.writer != nil {
		sides = append(sides, f.writer)
	}
	if f.reader != nil {
		sides = append(sides, f.reader)
	}
	return sides
}

func (f *file) abandon(ctx context.Context) {
	for _, side := range f.sides() {
		side.abandon(ctx)
	}
}

func (s *session) newHandle(given string, open func(name string) (handle, error)) (reply, error) {
	if len(s.handles) >= maxHandles {
		return nil, callproto.Errorf(callproto.CodeOverloaded, "an SFTP session may have %d files and folders open: close some", maxHandles)
	}
	name, err := s.relative(given)
	if err != nil {
		return nil, err
	}
	h, err := open(name)
	if err != nil {
		return nil, err
	}
	s.opened++
	id := strconv.Itoa(s.opened)
	s.handles[id] = h
	return newReply(typeHandle).string(id), nil
}

func find[Kind handle](s *session, id string) (Kind, error) {
	h, found := s.handles[id].(Kind)
	if !found {
		return h, callproto.Errorf(callproto.CodeInvalidInput, "the SFTP handle %.20q is not open, or is of the wrong kind", id)
	}
	return h, nil
}

func (s *session) findReader(id string) (*file, error) {
	f, err := find[*file](s, id)
	if err == nil && f.reader == nil {
		err = callproto.Errorf(api.CodePermissionDenied, "%q is not open for reading", f.name)
	}
	return f, err
}

func (s *session) findWriter(id string) (*file, error) {
	f, err := find[*file](s, id)
	if err == nil && f.writer == nil {
		err = callproto.Errorf(api.CodePermissionDenied, "%q is not open for writing", f.name)
	}
	return f, err
}

func (s *session) open(ctx context.Context, given string, flags uint32, wanted attributes) (reply, error) {
	return s.newHandle(given, func(name string) (_ handle, err error) {
		f := &file{name: name}
		if flags&openWrite != 0 {
			f.writer, err = s.openWriter(ctx, wanted.Attributes, api.OpenWriteInput{
				Path: name, Mode: wanted.Mode, Create: flags&openCreate != 0, CreateOnly: flags&openIfAbsent != 0,
				Truncate: flags&openTruncate != 0, Append: flags&openAppend != 0,
			})
			if err != nil || flags&openRead == 0 {
				return f, err
			}
		}
		reader, err := s.openReader(ctx, name, f.writer != nil)
		if err != nil {
			f.abandon(ctx)
		}
		f.reader = reader
		return f, err
	})
}

func (s *session) openWriter(ctx context.Context, wanted api.Attributes, in api.OpenWriteInput) (writer, error) {
	streamed, err := s.openStream(ctx, api.OpOpenWrite, in)
	if callproto.CodeOf(err) == callproto.CodeNotFound {
		return s.beginUpload(ctx, in, wanted)
	}
	return streamed, err
}

func (s *session) openReader(ctx context.Context, name string, alsoWritten bool) (reader, error) {
	streamed, err := s.openStream(ctx, api.OpOpenRead, api.OpenReadInput{Path: name})
	switch code := callproto.CodeOf(err); {
	case code == callproto.CodeNotFound && alsoWritten:
		return nil, s.needsNewer("opening a file to both read and write it")
	case code == callproto.CodeNotFound, code == callproto.CodeForbidden: // older rules may allow the older operation
		return s.beginReading(ctx, name)
	}
	return streamed, err
}

func (s *session) close(ctx context.Context, id string) (reply, error) {
	h, err := find[handle](s, id)
	delete(s.handles, id)
	if f, isFile := h.(*file); isFile {
		for _, side := range f.sides() {
			err = cmp.Or(err, side.close(ctx))
		}
	}
	return nil, err
}

// read also reports whether the request must run alone. So it must where the file is
// also being written, since that is another call, which would not keep the order.
func (s *session) read(ctx context.Context, body *fields) (_ answer, alone bool) {
	id, offset, length := body.string(), body.offset(), int(min(body.uint32(), api.MaxFileRead))
	f, err := s.findReader(id)
	switch {
	case err != nil || body.short:
		return done(err), false
	case length == 0:
		return func() (reply, error) { return newReply(typeData).bytes(nil), nil }, false
	}
	wait := f.reader.read(ctx, offset, length)
	return func() (reply, error) {
		data, err := wait()
		if err == nil && len(data) == 0 {
			err = io.EOF
		}
		s.data = append(s.data[:0], newReply(typeData)...).bytes(data[:min(len(data), length)])
		return s.data, err
	}, f.writer != nil
}

func (s *session) write(ctx context.Context, body *fields) (_ answer, alone bool) {
	id, offset, data := body.string(), body.offset(), body.bytes()
	f, err := s.findWriter(id)
	if err != nil || body.short {
		return done(err), false
	}
	wait := f.writer.write(ctx, offset, data)
	return func() (reply, error) { return nil, wait() }, f.reader != nil
}

func (s *session) fstat(ctx context.Context, id string) (reply, error) {
	h, err := find[handle](s, id)
	if err != nil {
		return nil, err
	}
	f, isFile := h.(*file)
	if !isFile {
		return s.stat(ctx, h.path())
	}
	entry, err := f.sides()[0].describe(ctx)
	return newReply(typeAttrs).attributes(entry), err
}

func (s *session) setOnHandle(ctx context.Context, id string, wanted attributes) error {
	h, err := find[handle](s, id)
	if err != nil {
		return err
	}
	if f, isFile := h.(*file); isFile && f.writer != nil {
		return cmp.Or(f.writer.set(ctx, wanted.Attributes), wanted.unsettable())
	}
	return s.setAttributes(ctx, h.path(), wanted)
}
