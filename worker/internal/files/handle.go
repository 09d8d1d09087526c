package files

import (
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

// FileStream is the call that keeps a file open.
type FileStream = registry.Stream[callproto.Item, any]

// handleCost covers the file, a piece of it in hand, and one in the connection's queue.
var handleCost = registry.Cost{Memory: 2 * api.MaxFileRead, Descriptors: 1}

// A handle is a file that is open for as long as one call lasts.
type handle struct {
	tree   tree
	name   string
	file   *os.File
	writes bool
	buffer []byte
}

// OpenRead handles [api.OpOpenRead].
func (s *Service) OpenRead(ctx context.Context, in api.OpenReadInput, stream *FileStream) error {
	return s.serveHandle(ctx, in.Path, stream, func(h *handle) (err error) {
		h.file, _, err = h.tree.root.OpenRegular(h.name)
		return err
	})
}

// OpenWrite handles [api.OpOpenWrite].
func (s *Service) OpenWrite(ctx context.Context, in api.OpenWriteInput, stream *FileStream) error {
	if strings.HasSuffix(in.Path, "/") {
		return callproto.Errorf(api.CodeNotAFile, "%q ends in a slash: add the file's name", in.Path).WithField("/path")
	}
	return s.serveHandle(ctx, in.Path, stream, func(h *handle) (err error) {
		h.writes = true
		h.file, err = h.tree.openToWrite(ctx, h.name, in)
		return err
	})
}

func (s *Service) serveHandle(ctx context.Context, given string, stream *FileStream, open func(*handle) error) error {
	share, err := registry.Hold(ctx, handleCost)
	if err != nil {
		return err
	}
	defer share.Release()
	t, name, err := s.resolve(given, toTarget)
	if err != nil {
		return err
	}
	h := &handle{tree: t, name: name}
	if err := open(h); err != nil {
		return workspace.Explain(name, err)
	}
	defer h.file.Close() // for a panic; the close that counts is below
	err = h.serve(ctx, stream)
	return workspace.Explain(name, cmp.Or(err, h.file.Close()))
}

// openToWrite opens a file that is then changed in place.
func (t tree) openToWrite(ctx context.Context, name string, in api.OpenWriteInput) (*os.File, error) {
	mode, err := parseMode(in.Mode, 0o666)
	if err != nil {
		return nil, err
	}
	access := os.O_WRONLY
	if in.Append {
		access |= os.O_APPEND
	}
	if in.Create || in.CreateOnly {
		file, err := t.root.OpenFile(name, access|os.O_CREATE|os.O_EXCL, mode)
		if in.CreateOnly || !errors.Is(err, fs.ErrExist) {
			return file, err
		}
	}
	file, info, err := t.root.OpenRegularAs(name, access)
	if err == nil && hasOtherNames(info) {
		_ = file.Close()
		if err := t.unshare(ctx, name); err != nil {
			return nil, err
		}
		file, info, err = t.root.OpenRegularAs(name, access)
	}
	if err != nil {
		return nil, err
	}
	err = checkUnshared(name, file)
	// The system clears these itself, unless the worker runs as root.
	if err == nil && info.Mode()&(fs.ModeSetuid|fs.ModeSetgid) != 0 {
		err = file.Chmod(info.Mode().Perm())
	}
	if err == nil && in.Truncate {
		err = file.Truncate(0)
	}
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	return file, nil
}

func (h *handle) serve(ctx context.Context, stream *FileStream) error {
	answer, err := h.describe()
	for err == nil {
		if err := stream.Send(ctx, answer); err != nil {
			return err
		}
		var item callproto.Item
		item, err = stream.Receive(ctx)
		if err == io.EOF { //nolint:errorlint // a cut-off may wrap an EOF
			return nil
		}
		if err == nil {
			answer, err = h.answer(item)
		}
	}
	return err
}

func (h *handle) answer(item callproto.Item) (any, error) {
	if data, isBytes := item.Bytes(); isBytes {
		if !h.writes {
			return nil, workspace.Invalid("%q is open for reading: write with %s", h.name, api.OpOpenWrite)
		}
		_, err := h.file.Write(data)
		return api.FileAnswer{}, err
	}
	request, err := wire.Unmarshal[api.FileRequest](item.JSON())
	if err != nil {
		return nil, workspace.Invalid("an item is neither bytes nor a request: %v", err)
	}
	if request.Offset < 0 || request.Length < 0 {
		return nil, workspace.Invalid("a request's offset and length cannot be negative")
	}
	switch {
	case request.Type == api.FileStat:
		return h.describe()
	case request.Type == api.FileRead && !h.writes:
		return h.read(request.Offset, min(cmp.Or(request.Length, api.MaxFileRead), api.MaxFileRead))
	case request.Type == api.FileSeek && h.writes:
		_, err := h.file.Seek(request.Offset, io.SeekStart)
		return api.FileAnswer{}, err
	case request.Type == api.FileSync && h.writes:
		return api.FileAnswer{}, h.file.Sync()
	case request.Type == api.FileSet && h.writes:
		return h.set(request.Attributes), nil
	}
	return nil, workspace.Invalid("%.40q is no request for this file: %s takes read and stat, and %s takes seek, stat, set and sync",
		request.Type, api.OpOpenRead, api.OpOpenWrite)
}

func (h *handle) describe() (any, error) {
	info, err := h.file.Stat()
	if err != nil {
		return nil, err
	}
	return api.FileAnswer{File: new(h.tree.describe(h.name, info))}, nil
}

// read returns bytes that are valid until the next read.
func (h *handle) read(offset int64, length int) ([]byte, error) {
	if len(h.buffer) < length {
		h.buffer = make([]byte, length)
	}
	n, err := h.file.ReadAt(h.buffer[:length], offset)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return h.buffer[:n], err
}

func (h *handle) set(attributes api.Attributes) api.FileAnswer {
	err := cmp.Or(setSize(h.file, attributes.Size), h.tree.setModeAndTimes(h.name, h.file, attributes))
	if failure := callproto.AsError(workspace.Explain(h.name, err)); failure != nil {
		return api.FileAnswer{Refused: &api.Refusal{Code: string(failure.Code), Message: failure.Message}}
	}
	return api.FileAnswer{}
}
