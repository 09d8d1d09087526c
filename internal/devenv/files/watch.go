package files

import (
	"context"
	"errors"
	"io/fs"
	"iter"
	"path"
	"path/filepath"
	"syscall"
	"unicode/utf8"

	"github.com/fsnotify/fsnotify"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/devenv/api"
	"github.com/alknet-go/alknet/internal/devenv/workspace"
)

var errUnsubscribed = errors.New("the subscriber has left")

// Watch handles [api.OpWatch].
func (s *Service) Watch(ctx context.Context, in api.WatchInput) iter.Seq2[api.WatchItem, error] {
	return func(yield func(api.WatchItem, error) bool) {
		w := &watch{root: s.root, recursive: in.Recursive == nil || *in.Recursive, gitignore: in.Gitignore, yield: yield, draining: s.draining.Done()}
		if err := w.run(ctx, in); !errors.Is(err, errUnsubscribed) {
			yield(api.WatchItem{}, err)
		}
	}
}

// A watch takes the system's events as hints only. The system watches by path,
// which a link can redirect, so a name is reported only once it has been seen
// through the root.
type watch struct {
	root      *workspace.Root
	recursive bool
	gitignore bool
	glob      *workspace.Glob
	yield     func(api.WatchItem, error) bool
	draining  <-chan struct{}

	start    string // the top folder
	only     string // the one file of interest, if any
	notifier *fsnotify.Watcher
	folders  map[string]*watchedFolder
}

type watchedFolder struct {
	*workspace.Folder
	entries map[string]bool // true for a folder
}

func (w *watch) run(ctx context.Context, in api.WatchInput) (err error) {
	if w.glob, err = workspace.ParseGlob(in.Glob); err != nil {
		return err
	}
	if w.start, err = w.root.Resolve(in.Path); err != nil {
		return err
	}
	info, err := w.root.Stat(w.start)
	if err != nil {
		return workspace.Explain(w.start, err)
	}
	if !info.IsDir() { // through its folder, to outlast atomic writes
		w.start, w.only, w.recursive, w.gitignore = path.Dir(w.start), w.start, false, false
	}
	for announce := api.WatchReady; ; announce = api.WatchOverflow {
		if err := w.follow(ctx, announce); !errors.Is(err, fsnotify.ErrEventOverflow) {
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
	w.folders = map[string]*watchedFolder{}
	if err := w.learn(ctx, w.start, false); err != nil {
		return err
	}
	if !w.yield(api.WatchItem{Type: announce, Path: w.start}, nil) {
		return errUnsubscribed
	}
	for err == nil {
		select {
		case event := <-w.notifier.Events:
			err = w.handle(ctx, event)
		case err = <-w.notifier.Errors:
			if errors.Is(err, syscall.EINVAL) { // dropping the watch of a folder that has gone
				err = nil
			}
		case <-w.draining:
			stopping := callproto.Errorf(callproto.CodeUnavailable, "the worker is stopping: watch again")
			stopping.Retryable, err = true, stopping
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return err
}

// learn watches a folder. One that is new may have been filled already, so then
// its content is reported.
func (w *watch) learn(ctx context.Context, name string, isNew bool) error {
	walk := workspace.Walk{Gitignore: w.gitignore, Skip: func(error) {}}
	if !w.recursive {
		walk.Depth = 1
	}
	walk.Enter = func(folder *workspace.Folder) error {
		w.folders[folder.Name] = &watchedFolder{folder, map[string]bool{}}
		if err := w.notifier.Add(w.root.Abs(folder.Name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return watchError(folder.Name, err)
		}
		return nil
	}
	walk.Visit = func(folder *workspace.Folder, entry fs.DirEntry) error {
		w.folders[folder.Name].entries[entry.Name()] = entry.IsDir()
		if !isNew {
			return nil
		}
		return w.report(api.WatchCreate, folder.Join(entry.Name()), entry.IsDir())
	}
	err := w.root.Walk(ctx, name, walk)
	switch callproto.CodeOf(err) {
	case api.CodeFileNotFound, api.CodeNotADirectory, api.CodePermissionDenied, api.CodeOutsideRoot:
		if name != w.start { // gone again, or not ours to see
			return nil
		}
	default:
	}
	return err
}

func (w *watch) handle(ctx context.Context, event fsnotify.Event) error {
	relative, err := filepath.Rel(w.root.Name(), event.Name)
	if err != nil {
		return nil // not under the root
	}
	name, gone := filepath.ToSlash(relative), event.Has(fsnotify.Remove|fsnotify.Rename)
	if name == w.start && gone {
		return callproto.Errorf(api.CodeFileNotFound, "the watched folder %q was moved or removed", name)
	}
	parent, base := w.folders[path.Dir(name)], path.Base(name)
	if parent == nil || name == w.start || !utf8.ValidString(base) {
		return nil
	}
	wasFolder, known := parent.entries[base]
	if gone && known {
		delete(parent.entries, base)
		w.forget(name)
		if err := w.report(api.WatchRemove, name, wasFolder); err != nil {
			return err
		}
		known = false
	}
	info, err := w.root.Lstat(name)
	if err != nil || parent.Ignores(base, info.IsDir()) {
		return nil // its removal is a later event
	}
	parent.entries[base] = info.IsDir()
	switch {
	case !known:
		if err := w.report(api.WatchCreate, name, info.IsDir()); err != nil || !info.IsDir() || !w.recursive {
			return err
		}
		return w.learn(ctx, name, true)
	case event.Op == fsnotify.Chmod:
		return w.report(api.WatchChmod, name, info.IsDir())
	case !info.IsDir():
		return w.report(api.WatchWrite, name, false)
	case event.Has(fsnotify.Create) && w.recursive: // perhaps renamed over an empty folder
		return w.learn(ctx, name, false)
	}
	return nil
}

// forget stops watching a folder and those in it, which may have moved anywhere.
func (w *watch) forget(name string) {
	folder := w.folders[name]
	if folder == nil {
		return
	}
	delete(w.folders, name)
	_ = w.notifier.Remove(w.root.Abs(name))
	for base, isFolder := range folder.entries {
		if isFolder {
			w.forget(folder.Join(base))
		}
	}
}

func (w *watch) report(change api.WatchType, name string, isFolder bool) error {
	if w.only != "" && name != w.only || isTempName(path.Base(name)) || !w.glob.Match(workspace.Below(w.start, name), isFolder) {
		return nil
	}
	if !w.yield(api.WatchItem{Type: change, Path: name}, nil) {
		return errUnsubscribed
	}
	return nil
}

func watchError(name string, err error) error {
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EMFILE) {
		return callproto.Errorf(callproto.CodeOverloaded,
			"the system allows no more watches at %q: watch less, set gitignore, or raise the fs.inotify limits", name)
	}
	return workspace.Explain(name, err)
}
