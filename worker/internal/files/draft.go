package files

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path"
	"strings"
	"syscall"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/resources"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

const draftPrefix, draftSuffix = ".alknet-", ".tmp"

// A draft is a file's next content, written beside it and then renamed over it.
// Where that cannot be done, it is copied into the file.
// Whoever makes one must discard it, published or not.
type draft struct {
	*os.File
	tree      tree
	name      string
	tempName  string // empty while the draft has no name
	elsewhere string // its path outside the root, if it has one
	options   api.WriteOptions
	modified  time.Time
	inPlace   bool // it is, or has been, copied into the file
}

func tempNameFor(name string) string {
	return path.Join(path.Dir(name), draftPrefix+rand.Text()+draftSuffix)
}

func isTempName(base string) bool {
	return strings.HasPrefix(base, draftPrefix) && strings.HasSuffix(base, draftSuffix)
}

func (t tree) newDraft(name string, options api.WriteOptions) (*draft, error) {
	old, err := t.replaceable(name, options)
	if err != nil {
		return nil, err
	}
	mode, err := draftMode(old, options)
	if err != nil {
		return nil, err
	}
	if err := t.makeFolders(path.Dir(name)); err != nil {
		return nil, err
	}
	d := &draft{tree: t, name: name, options: options}
	if d.File = createUnnamed(t.root, path.Dir(name), mode); d.File != nil {
		return d, nil
	}
	tempName := tempNameFor(name)
	d.File, err = t.root.OpenFile(tempName, os.O_RDWR|os.O_CREATE|os.O_EXCL, mode)
	switch {
	case err == nil:
		d.tempName = tempName
	case old == nil || !rulesOutRename(err):
		return nil, workspace.Explain(name, err)
	default:
		if elsewhere := d.createElsewhere(); elsewhere != nil {
			return nil, cmp.Or(resources.Shortage(elsewhere), workspace.Explain(name, err))
		}
	}
	return d, nil
}

func draftMode(old fs.FileInfo, options api.WriteOptions) (fs.FileMode, error) {
	if old != nil {
		return parseMode(options.Mode, old.Mode().Perm())
	}
	return parseMode(options.Mode, 0o666)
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
	if errors.Is(err, syscall.EROFS) {
		return nil, workspace.Explain(name, err)
	}
	return old, resources.Shortage(err)
}

// publish flushes the draft and puts it in the file's place.
func (d *draft) publish(ctx context.Context) error {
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
func (d *draft) publishLocked(ctx context.Context) error {
	root := d.tree.root
	old, err := d.checkConditions(ctx)
	if err != nil {
		return err
	}
	if d.inPlace {
		return d.copyOver(d.File)
	}
	if err := d.inherit(old); err != nil {
		return err
	}
	if d.tempName == "" {
		tempName := tempNameFor(d.name)
		if err := nameUnnamed(root, d.File, tempName); err != nil {
			return err
		}
		d.tempName = tempName
	}
	if err := errors.Join(d.Close(), ctx.Err()); err != nil {
		return err
	}
	if !d.modified.IsZero() {
		if err := root.Chtimes(d.tempName, time.Time{}, d.modified); err != nil {
			return err
		}
	}
	if d.options.CreateOnly {
		err = renameIfAbsent(root, d.tempName, d.name)
	} else {
		err = root.Rename(d.tempName, d.name)
	}
	if old != nil && rulesOutRename(err) {
		content, _, err := root.OpenRegular(d.tempName)
		if err != nil {
			return err
		}
		defer content.Close()
		return d.copyOver(content)
	}
	if err != nil {
		return err
	}
	d.tempName = ""
	if folder, err := root.OpenFolder(path.Dir(d.name)); err == nil {
		_ = folder.Sync() // not every file system can
		_ = folder.Close()
	}
	return nil
}

// checkConditions returns the file that the draft replaces, or nil if none.
func (d *draft) checkConditions(ctx context.Context) (fs.FileInfo, error) {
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

// inherit takes over the old file's owner, attributes and mode.
func (d *draft) inherit(old fs.FileInfo) error {
	if old == nil && d.options.Mode == "" {
		return nil // the umask has had its say
	}
	mode, err := draftMode(old, d.options)
	if err != nil {
		return err
	}
	if old != nil {
		keepOwner(d.File, old)
		if err := keepAttributes(d.tree.root, d.name, d.File); err != nil {
			return err
		}
	}
	if info, err := d.Stat(); err == nil && info.Mode().Perm() == mode {
		return nil // spares file systems that have no modes
	}
	return d.Chmod(mode)
}

func (d *draft) discard() {
	_ = d.Close()
	if d.tempName != "" {
		_ = d.tree.root.Remove(d.tempName)
	}
	if d.elsewhere != "" {
		_ = os.Remove(d.elsewhere)
	}
}

// checkThenRename stands in where the system has no rename that refuses to
// replace. The folder's lock keeps other calls out of the gap.
func checkThenRename(root *workspace.Root, from, to string) error {
	if _, err := root.Lstat(to); err == nil {
		return fs.ErrExist
	}
	return root.Rename(from, to)
}
