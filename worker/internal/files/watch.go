package files

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"iter"
	"os"
	"path"
	"path/filepath"
	"syscall"
	"time"
	"unicode/utf8"

	"github.com/fsnotify/fsnotify"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/draft"
	"github.com/alknet-go/alknet/internal/wire/glob"
	"github.com/alknet-go/alknet/internal/wire/retryable"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

var (
	errUnsubscribed = errors.New("the subscriber has left")
	errReplaced     = errors.New("the watched path leads elsewhere")
)

// Watch handles [api.OpWatch].
func (s *Service) Watch(ctx context.Context, in api.WatchInput) iter.Seq2[api.WatchItem, error] {
	return func(yield func(api.WatchItem, error) bool) {
		w := &watch{service: s, in: in, yield: yield}
		if err := w.run(ctx); !errors.Is(err, errUnsubscribed) {
			yield(api.WatchItem{}, err)
		}
	}
}

// A watch takes the system's events as hints only. The system watches by path,
// which a link can redirect, so a name is reported only once it has been seen
// through the root.
type watch struct {
	service *Service
	in      api.WatchInput
	glob    *glob.Glob
	yield   func(api.WatchItem, error) bool
	shares  watchShares

	watchTarget
	notifier *fsnotify.Watcher
	folders  map[string]*watchedFolder
	names    map[workspace.Identity]string // of the folders
}

type watchedFolder struct {
	*workspace.Folder
	identity workspace.Identity
	entries  map[string]bool // true for a folder
	charged  int             // the memory that the watch has been charged for it
}

func (w *watch) recursive() bool { return w.only == "" && (w.in.Recursive == nil || *w.in.Recursive) }

func (w *watch) run(ctx context.Context) (err error) {
	if w.shares, err = w.service.takeWatchShares(ctx); err != nil {
		return err
	}
	defer w.shares.release()
	if w.glob, err = glob.Parse(w.in.Glob); err != nil {
		return err
	}
	if w.watchTarget, err = w.locate(); err != nil {
		return err
	}
	for announce := api.WatchReady; ; announce = api.WatchOverflow {
		err := w.follow(ctx, announce)
		if !errors.Is(err, fsnotify.ErrEventOverflow) && !errors.Is(err, errReplaced) {
			return err
		}
		if err := w.relocate(ctx); err != nil {
			return err
		}
	}
}

// follow learns the tree afresh and reports changes until something fails.
func (w *watch) follow(ctx context.Context, announce api.WatchType) (err error) {
	if w.notifier, err = fsnotify.NewWatcher(); err != nil {
		return watchError(w.start, err)
	}
	defer w.notifier.Close()
	for name := range w.folders {
		w.drop(name)
	}
	w.folders, w.names = map[string]*watchedFolder{}, map[workspace.Identity]string{}
	if err := w.learnAll(ctx); err != nil {
		return err
	}
	if !w.yield(api.WatchItem{Type: announce, Path: w.start}, nil) {
		return errUnsubscribed
	}
	recheck := time.NewTicker(recheckTime)
	defer recheck.Stop()
	for err == nil {
		select {
		case event := <-w.notifier.Events:
			err = w.handle(ctx, event)
		case err = <-w.notifier.Errors:
			if errors.Is(err, syscall.EINVAL) { // dropping the watch of a folder that has gone
				err = nil
			}
		case <-recheck.C:
			err = w.checkTarget()
		case <-w.service.draining.Done():
			stopping := callproto.Errorf(callproto.CodeUnavailable, "the worker is stopping: watch again")
			stopping.Retryable, err = true, stopping
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return err
}

// learnAll takes turns with other long work. Unlike later walks it reports nothing,
// so it does not wait for the subscriber.
func (w *watch) learnAll(ctx context.Context) error {
	cost := workspace.WalkCost
	cost.Busy = w.recursive()
	share, err := registry.Work(ctx, cost)
	if err != nil {
		return err
	}
	defer share.Release()
	return w.learn(ctx, w.start, false)
}

// learn watches a folder. One that is new may have been filled already, so then
// its content is reported.
func (w *watch) learn(ctx context.Context, name string, isNew bool) error {
	var missed error // the first folder that is there, but could not be read
	walk := workspace.Walk{Gitignore: w.in.Gitignore && w.only == "", Enter: w.enter}
	if !w.recursive() {
		walk.Depth = 1
	}
	walk.Skip = func(err error) {
		if missed == nil && !isUnwatchable(err) {
			missed = err
		}
	}
	walk.Visit = func(folder *workspace.Folder, entry workspace.Entry) error {
		if err := w.note(w.folders[folder.Name], entry.Name, entry.IsFolder); err != nil || !isNew {
			return err
		}
		return w.report(api.WatchCreate, folder.Join(entry.Name), entry.IsFolder)
	}
	walking, _ := registry.Hold(ctx, registry.Cost{}) // granted at once
	defer walking.Release()
	walk.Grow = walking.TryGrow
	err := w.root.Walk(ctx, name, walk)
	if name != w.start && isUnwatchable(err) {
		err = nil
	}
	return cmp.Or(err, missed)
}

// isUnwatchable reports whether a folder has gone again, or is not ours to see.
func isUnwatchable(err error) bool {
	switch callproto.CodeOf(err) {
	case api.CodeFileNotFound, api.CodeNotADirectory, api.CodePermissionDenied, api.CodeOutsideRoot, api.CodeEncoding:
		return true
	default:
		return false
	}
}

func (w *watch) enter(folder *workspace.Folder) error {
	info, err := folder.Lstat(".")
	if err != nil {
		return err
	}
	identity := workspace.IdentityOf(info)
	// The system keeps one watch for a folder, whatever its name. If this one is
	// known by a name that it has lost, forgetting that name later would end it.
	if earlier, known := w.names[identity]; known && earlier != folder.Name && identity != (workspace.Identity{}) {
		_ = w.notifier.Remove(w.root.Abs(earlier))
	}
	w.drop(folder.Name)
	if err := w.shares.growNotifier(oneFolder); err != nil {
		return err
	}
	watched := &watchedFolder{Folder: folder, identity: identity, entries: map[string]bool{}}
	w.folders[folder.Name], w.names[identity] = watched, folder.Name
	if err := w.charge(watched, folderSize+folder.RulesSize+2*len(w.root.Abs(folder.Name))); err != nil {
		return err
	}
	if err := w.notifier.Add(w.root.Abs(folder.Name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return watchError(folder.Name, err)
	}
	return nil
}

func (w *watch) handle(ctx context.Context, event fsnotify.Event) error {
	if err := w.checkTarget(); err != nil { // so that nothing is told of a folder that has lost the name
		return err
	}
	relative, err := filepath.Rel(w.root.Name(), event.Name)
	if err != nil {
		return nil // not under the root
	}
	name, gone := filepath.ToSlash(relative), event.Has(fsnotify.Remove|fsnotify.Rename)
	if name == w.start && gone {
		return errReplaced
	}
	parent, base := w.folders[path.Dir(name)], path.Base(name)
	if parent == nil || name == w.start || !utf8.ValidString(base) {
		return nil
	}
	info, err := w.root.Lstat(name)
	if err != nil && !isUnwatchable(workspace.Explain(name, err)) {
		return workspace.Explain(name, err)
	}
	wasFolder, known := parent.entries[base]
	if known && (gone || err == nil && w.isAnother(name, wasFolder, info)) {
		w.unnote(parent, base)
		w.forget(name)
		if err := w.report(api.WatchRemove, name, wasFolder); err != nil {
			return err
		}
		known = false
	}
	if err != nil || parent.Ignores(base, info.IsDir()) {
		return nil // its removal is a later event
	}
	if err := w.note(parent, base, info.IsDir()); err != nil {
		return err
	}
	unwatched := info.IsDir() && w.recursive() && w.folders[name] == nil
	switch {
	case !known:
		err = w.report(api.WatchCreate, name, info.IsDir())
	case event.Op == fsnotify.Chmod: // which may have made a folder readable
		err = w.report(api.WatchChmod, name, info.IsDir())
	case !info.IsDir():
		err = w.report(api.WatchWrite, name, false)
	case event.Has(fsnotify.Create) && w.recursive(): // perhaps made anew with the same number
		return w.learn(ctx, name, unwatched)
	}
	if err == nil && unwatched {
		err = w.learn(ctx, name, true)
	}
	return err
}

// isAnother reports whether a known name has passed to or from a folder, or to
// another folder, as by a rename over it.
func (w *watch) isAnother(name string, wasFolder bool, info fs.FileInfo) bool {
	folder := w.folders[name]
	return wasFolder != info.IsDir() || folder != nil && folder.identity != workspace.IdentityOf(info)
}

// forget stops watching a folder and those in it, which may have moved anywhere.
func (w *watch) forget(name string) {
	folder := w.folders[name]
	if folder == nil {
		return
	}
	w.drop(name)
	if w.names[folder.identity] == name {
		delete(w.names, folder.identity)
	}
	_ = w.notifier.Remove(w.root.Abs(name))
	for base, isFolder := range folder.entries {
		if isFolder {
			w.forget(folder.Join(base))
		}
	}
}

func (w *watch) report(change api.WatchType, name string, isFolder bool) error {
	if w.only != "" && name != w.only || draft.IsTempName(path.Base(name)) || !w.glob.Match(workspace.Below(w.start, name), isFolder) {
		return nil
	}
	if !w.yield(api.WatchItem{Type: change, Path: name}, nil) {
		return errUnsubscribed
	}
	return nil
}

func watchError(name string, err error) error {
	if errors.Is(err, syscall.EMFILE) { // which is also how Linux says that it has no more notifiers
		file, err := os.Open(os.DevNull)
		if err != nil {
			return workspace.Explain(name, err)
		}
		_ = file.Close()
	}
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EMFILE) {
		return retryable.Overloaded("watches",
			"the system allows no more watches at %q: watch less, set gitignore, or raise the fs.inotify limits", name)
	}
	return workspace.Explain(name, err)
}
