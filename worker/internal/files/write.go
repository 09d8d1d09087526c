package files

import (
	"context"
	"errors"
	"io/fs"
	"path"
	"path/filepath"
	"strings"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/draft"
	"github.com/alknet-go/alknet/worker/internal/resources"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

// WriteFile handles [api.OpWriteFile].
func (s *Service) WriteFile(ctx context.Context, in api.WriteFileInput) (api.Written, error) {
	// A condition has the old file hashed, whatever its size.
	if _, err := await(ctx, len(in.Content), in.IfSHA256 != ""); err != nil {
		return api.Written{}, err
	}
	data, err := api.Decode(in.Content, in.Encoding)
	if err != nil {
		return api.Written{}, workspace.Invalid("content: %v", err).WithField("/content")
	}
	d, err := s.draftAt(in.Path, in.WriteOptions)
	if err != nil {
		return api.Written{}, err
	}
	defer d.Discard()
	if _, err = d.Write(data); err == nil {
		err = d.publish(ctx)
	}
	return api.Written{Size: int64(len(data)), SHA256: hashBytes(data), InPlace: d.InPlace, RealPath: d.tree.realPath(in.Path, d.name)}, workspace.Explain(d.name, err)
}

func (s *Service) draftAt(given string, options api.WriteOptions) (*fileDraft, error) {
	if strings.HasSuffix(given, "/") {
		return nil, callproto.Errorf(api.CodeNotAFile, "%q ends in a slash: add the file's name", given).WithField("/path")
	}
	t, name, err := s.resolve(given, toTarget)
	if err != nil {
		return nil, err
	}
	return t.newDraft(name, options)
}

// realPath tells a caller who gave an absolute path where name is on this machine.
// Such a path starts at the root, though a shell would look for it elsewhere.
func (t tree) realPath(given, name string) string {
	if !path.IsAbs(filepath.ToSlash(given)) && !filepath.IsAbs(given) {
		return ""
	}
	return strings.ToValidUTF8(t.root.Abs(name), "\uFFFD")
}

func (t tree) makeFolders(name string) error {
	err := t.root.MkdirAll(name, 0o777)
	if errors.Is(err, fs.ErrExist) {
		return workspace.BelowAFile(name)
	}
	return workspace.Explain(name, err)
}

// Mkdir handles [api.OpMkdir].
func (s *Service) Mkdir(ctx context.Context, in api.MkdirInput) (api.Placed, error) {
	mode, err := parseMode(in.Mode, 0)
	if err != nil {
		return api.Placed{}, err
	}
	t, name, err := s.begin(ctx, in.Path, toTarget)
	if err != nil {
		return api.Placed{}, err
	}
	placed := api.Placed{RealPath: t.realPath(in.Path, name)}
	if err := t.makeFolders(name); err != nil || in.Mode == "" {
		return placed, err
	}
	// Through a descriptor, since Root.Chmod can be raced with a link.
	folder, err := t.root.OpenFolder(name)
	if err == nil {
		err = draft.SetMode(folder, mode)
		_ = folder.Close()
	}
	return placed, workspace.Explain(name, err)
}

// Symlink handles [api.OpSymlink].
func (s *Service) Symlink(ctx context.Context, in api.SymlinkInput) (api.Placed, error) {
	t, name, err := s.begin(ctx, in.Path, toEntry)
	if err != nil {
		return api.Placed{}, err
	}
	if in.Target == "" {
		return api.Placed{}, workspace.Invalid("target is empty").WithField("/target")
	}
	// The worker would not follow such a link, but other programs would.
	if path.IsAbs(in.Target) || filepath.IsAbs(in.Target) {
		return api.Placed{}, callproto.Errorf(api.CodeOutsideRoot, "target %q is absolute: write it relative to the link's folder", in.Target).WithField("/target")
	}
	if err := t.root.CheckNoHome(in.Target, path.Dir(name)); err != nil {
		return api.Placed{}, workspace.InField("/target", err)
	}
	target, err := t.root.Resolve(path.Dir(name) + "/" + in.Target)
	if err != nil {
		return api.Placed{}, workspace.InField("/target", err)
	}
	if target == name {
		return api.Placed{}, workspace.Invalid("%q would point to itself: a target is relative to the link's folder", name).WithField("/target")
	}
	if err := t.makeFolders(path.Dir(name)); err != nil {
		return api.Placed{}, err
	}
	tempName := draft.TempName(name)
	if err := t.root.Symlink(in.Target, tempName); err != nil {
		return api.Placed{}, workspace.Explain(name, err)
	}
	if err = t.rename(ctx, tempName, name, in.Overwrite); err != nil {
		_ = t.root.Remove(tempName)
	}
	return api.Placed{RealPath: t.realPath(in.Path, name)}, err
}

// Move handles [api.OpMove].
func (s *Service) Move(ctx context.Context, in api.MoveInput) (api.Placed, error) {
	t, from, err := s.begin(ctx, in.From, toEntry)
	if err != nil {
		return api.Placed{}, workspace.InField("/from", err)
	}
	to, err := toEntry(t.root, in.To)
	if err != nil {
		return api.Placed{}, workspace.InField("/to", err)
	}
	source, err := t.root.Lstat(from)
	switch {
	case err != nil || from == to:
		return api.Placed{}, workspace.Explain(from, err)
	case strings.HasPrefix(to, from+"/"):
		return api.Placed{}, workspace.Invalid("%q cannot move into itself", from).WithField("/to")
	case strings.HasSuffix(in.To, "/") && !source.IsDir():
		return api.Placed{}, workspace.Invalid("%q ends in a slash: add the file's name", in.To).WithField("/to")
	}
	target, err := t.root.Resolve(from)
	if shortage := resources.Shortage(err); shortage != nil {
		return api.Placed{}, shortage
	}
	if err == nil && target == to {
		return api.Placed{}, workspace.Invalid("%q is a link to %q, which the move would destroy", from, to).WithField("/to")
	}
	if err := t.makeFolders(path.Dir(to)); err != nil {
		return api.Placed{}, err
	}
	return api.Placed{RealPath: t.realPath(in.To, to)}, t.rename(ctx, from, to, in.Overwrite)
}

func (t tree) rename(ctx context.Context, from, to string, overwrite bool) error {
	unlock, err := t.lock(ctx, from, to)
	if err != nil {
		return err
	}
	defer unlock()
	if info, err := t.root.Lstat(to); err == nil && info.IsDir() {
		return callproto.Errorf(api.CodeAlreadyExists, "%q is a folder, which is never replaced: give the full new path, or remove it first", to)
	}
	if overwrite {
		err = t.root.Rename(from, to)
	} else if err = draft.RenameIfAbsent(t.root, from, to); errors.Is(err, fs.ErrExist) {
		return callproto.Errorf(api.CodeAlreadyExists, "%q exists: set overwrite to replace it", to)
	}
	return workspace.Explain(to, err)
}

// Remove handles [api.OpRemove].
func (s *Service) Remove(ctx context.Context, in api.RemoveInput) (api.Done, error) {
	if _, err := await(ctx, 0, in.Recursive); err != nil {
		return api.Done{}, err
	}
	t, name, err := s.resolve(in.Path, toEntry)
	if err != nil {
		return api.Done{}, err
	}
	unlock, err := t.lock(ctx, name)
	if err != nil {
		return api.Done{}, err
	}
	err = t.root.Remove(name)
	unlock()
	if errors.Is(err, fs.ErrExist) { // which ENOTEMPTY counts as
		if !in.Recursive {
			return api.Done{}, callproto.Errorf(api.CodeNotEmpty, "%q is not empty: set recursive to remove all that it holds", name)
		}
		err = t.root.RemoveAll(name)
	}
	return api.Done{}, workspace.Explain(name, err)
}

// toEntry resolves something that is about to be moved, made or removed.
func toEntry(root *workspace.Root, given string) (string, error) {
	name, err := root.ResolveLink(given)
	if name == "." {
		return "", workspace.Invalid("%q is the worker's root itself: name something in it", given)
	}
	if err != nil {
		return "", err
	}
	return name, root.CheckMovable(name)
}
