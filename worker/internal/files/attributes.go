package files

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

// SetAttributes handles [api.OpSetAttributes].
func (s *Service) SetAttributes(ctx context.Context, in api.SetAttributesInput) (api.Done, error) {
	t, name, err := s.begin(ctx, in.Path, toTarget)
	if err != nil {
		return api.Done{}, err
	}
	return api.Done{}, workspace.Explain(name, t.setAttributes(ctx, name, in.Attributes))
}

func (t tree) setAttributes(ctx context.Context, name string, attributes api.Attributes) error {
	if _, err := parseMode(attributes.Mode, 0); err != nil {
		return err
	}
	info, err := t.root.Lstat(name)
	switch {
	case err != nil:
		return err
	case attributes.Size != nil:
		file, err := t.openToWrite(ctx, name, api.OpenWriteInput{})
		if err != nil {
			return err
		}
		defer file.Close()
		if err := setSize(file, attributes.Size); err != nil {
			return err
		}
		return t.setModeAndTimes(name, file, attributes)
	case !info.IsDir() && !info.Mode().IsRegular():
		return workspace.NotAFile(name, info)
	case !info.IsDir() && hasOtherNames(info):
		if err := t.unshare(ctx, name); err != nil {
			return err
		}
	}
	file, err := openForAttributes(t.root, name)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := checkUnshared(name, file); err != nil {
		return err
	}
	return t.setModeAndTimes(name, file, attributes)
}

func setSize(file *os.File, size *int64) error {
	if size == nil {
		return nil
	}
	if err := workspace.NotNegative("size", *size); err != nil {
		return err
	}
	return file.Truncate(*size)
}

// setModeAndTimes goes through a descriptor, since a name can be raced with a link.
func (t tree) setModeAndTimes(name string, file *os.File, attributes api.Attributes) error {
	if attributes.Mode != "" {
		mode, err := parseMode(attributes.Mode, 0)
		if err != nil {
			return err
		}
		info, err := file.Stat()
		if err != nil {
			return err
		}
		if info.IsDir() { // a team's folder stays one
			mode |= info.Mode() & (os.ModeSetgid | os.ModeSticky)
		}
		if err := setMode(file, mode); err != nil {
			return err
		}
	}
	if attributes.Accessed.IsZero() && attributes.Modified.IsZero() {
		return nil
	}
	return setTimes(t.root, name, file, attributes.Accessed, attributes.Modified)
}

// unshare gives a name a copy of its file. The file's other names may be outside the
// root, where nothing may change.
func (t tree) unshare(ctx context.Context, name string) error {
	shared, info, err := t.root.OpenRegular(name)
	if err != nil {
		return err
	}
	defer shared.Close()
	if !hasOtherNames(info) { // another call was first
		return nil
	}
	d, err := t.newDraft(name, api.WriteOptions{Mode: t.describe(name, info).Mode})
	if err != nil {
		return err
	}
	defer d.Discard()
	d.Modified = info.ModTime()
	if _, err := io.Copy(d.File, contextReader{ctx, shared}); err != nil {
		return err
	}
	if err := d.Sync(); err != nil {
		return err
	}
	unlock, err := t.lock(ctx, name)
	if err != nil {
		return err
	}
	defer unlock()
	// Another call may have made its own copy meanwhile, and written to it.
	current, err := t.root.Lstat(name)
	if err != nil || !os.SameFile(current, info) || !hasOtherNames(current) {
		return err
	}
	return d.publishLocked(ctx)
}

// checkUnshared is for a file that was opened by name after unshare, since the name
// may have been given to a hard-linked file in between.
func checkUnshared(name string, file *os.File) error {
	info, err := file.Stat()
	if err == nil && !info.IsDir() && hasOtherNames(info) {
		return callproto.Errorf(callproto.CodeConflict, "%q became a hard link while it was being opened: try again", name)
	}
	return err
}

// Link handles [api.OpLink].
func (s *Service) Link(ctx context.Context, in api.LinkInput) (api.Done, error) {
	t, name, err := s.begin(ctx, in.Path, toEntry)
	if err != nil {
		return api.Done{}, err
	}
	existing, err := t.root.Resolve(in.Existing)
	if err != nil {
		return api.Done{}, workspace.InField("/existing", err)
	}
	file, _, err := t.root.OpenRegular(existing) // this refuses a secret under any name
	if err != nil {
		return api.Done{}, workspace.InField("/existing", err)
	}
	_ = file.Close()
	unlock, err := t.lock(ctx, name)
	if err != nil {
		return api.Done{}, err
	}
	defer unlock()
	return api.Done{}, workspace.Explain(name, t.root.Link(existing, name))
}

// Volume handles [api.OpVolume].
func (s *Service) Volume(ctx context.Context, in api.VolumeInput) (api.Volume, error) {
	t, name, err := s.begin(ctx, in.Path, toTarget)
	if err != nil {
		return api.Volume{}, err
	}
	space, err := measure(t.root, name)
	return api.Volume{Root: strings.ToValidUTF8(filepath.ToSlash(t.root.Name()), "\uFFFD"), Space: space}, workspace.Explain(name, err)
}
