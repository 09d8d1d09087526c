package files

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path"
	"syscall"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/draft"
	"github.com/alknet-go/alknet/internal/wire/errno"
	"github.com/alknet-go/alknet/worker/internal/resources"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

// A fileDraft is a [draft.Draft] under the root, with a caller's conditions.
// Whoever makes one must discard it, published or not.
type fileDraft struct {
	*draft.Draft
	tree    tree
	name    string
	options api.WriteOptions
}

func (t tree) newDraft(name string, options api.WriteOptions) (*fileDraft, error) {
	old, err := t.replaceable(name, options)
	if err != nil {
		return nil, err
	}
	mode, err := parseMode(options.Mode, draft.KeepMode)
	if err != nil {
		return nil, err
	}
	if err := t.makeFolders(path.Dir(name)); err != nil {
		return nil, err
	}
	d, err := draft.New(draft.Place{Root: t.root, Name: name}, old, mode)
	if err != nil {
		return nil, workspace.Explain(name, err)
	}
	d.CreateOnly = options.CreateOnly
	return &fileDraft{Draft: d, tree: t, name: name, options: options}, nil
}

// replaceable returns the file that a write would replace, or nil if none.
func (t tree) replaceable(name string, options api.WriteOptions) (fs.FileInfo, error) {
	old, err := t.root.Lstat(name)
	switch {
	case errors.Is(err, fs.ErrNotExist) && options.IfSHA256 == "":
		return nil, nil
	case err != nil:
		return nil, workspace.Explain(name, err)
	case !old.Mode().IsRegular():
		return nil, workspace.NotAFile(name, old)
	case options.CreateOnly:
		return nil, callproto.Errorf(api.CodeAlreadyExists, "%q exists, and createOnly is set", name)
	case options.Mode != "":
		return old, nil
	}
	// A rename would replace a read-only file without a word.
	file, err := t.root.OpenFile(name, os.O_WRONLY|syscall.O_NONBLOCK, 0)
	if errors.Is(err, fs.ErrPermission) {
		return nil, callproto.Errorf(api.CodePermissionDenied, "%q is read-only: write it with a mode to replace it anyway", name)
	}
	if err == nil {
		_ = file.Close()
	}
	// A file that is mounted read-only in a writable folder cannot be replaced either.
	if errno.Is(err, syscall.EROFS) {
		return nil, workspace.Explain(name, err)
	}
	return old, resources.Shortage(err)
}

// publish flushes the draft and puts it in the file's place.
func (d *fileDraft) publish(ctx context.Context) error {
	if err := d.Sync(); err != nil {
		return err
	}
	unlock, err := d.tree.lock(ctx, d.name)
	if err != nil {
		return err
	}
	defer unlock()
	return d.publishLocked(ctx)
}

// publishLocked needs a flushed draft and the folder's lock.
func (d *fileDraft) publishLocked(ctx context.Context) error {
	old, err := d.checkConditions(ctx)
	if err != nil {
		return err
	}
	if err := d.tree.root.CheckSecret(d.name, old); err != nil {
		return err
	}
	if err := d.Publish(old); err != nil {
		return err
	}
	if folder, err := d.tree.root.OpenFolder(path.Dir(d.name)); err == nil {
		_ = folder.Sync() // not every file system can
		_ = folder.Close()
	}
	return nil
}

// checkConditions returns the file that the draft replaces, or nil if none.
func (d *fileDraft) checkConditions(ctx context.Context) (fs.FileInfo, error) {
	old, err := d.tree.replaceable(d.name, d.options)
	if err != nil || d.options.IfSHA256 == "" {
		return old, cmp.Or(err, ctx.Err())
	}
	actual, err := d.tree.hashFile(ctx, d.name)
	if err != nil {
		return nil, err
	}
	return old, checkHash(d.name, actual, d.options.IfSHA256)
}
