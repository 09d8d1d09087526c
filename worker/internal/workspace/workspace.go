// Package workspace is the one way from a caller's path to a file under the
// worker's root. Confinement rests on [os.Root]; the string handling here only
// chooses which name to ask it for.
package workspace

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/alknet-go/alknet/internal/wire/retryable"
	"github.com/alknet-go/alknet/worker/internal/resources"
)

// Workspace is a worker's root by its name. Another folder may take that name at
// any time, as after a fresh clone, so each call asks anew for the [Root].
type Workspace struct {
	path      string   // absolute, with its links kept
	secrets   []string // likewise
	sandboxed bool

	latest   atomic.Pointer[Root]
	changing sync.Mutex
	closed   bool
}

// Open opens dir. The files and folders in secrets cannot be used.
func Open(dir string, secrets ...string) (*Workspace, error) { return open(dir, secrets, false) }

// OpenSandboxed is Open for a root in which a sandbox's commands work. It reads nothing
// outside the root, and fails if it cannot keep from following their links.
func OpenSandboxed(dir string, secrets ...string) (*Workspace, error) {
	return open(dir, secrets, true)
}

func open(dir string, secrets []string, sandboxed bool) (*Workspace, error) {
	// Paths are made absolute once, because the working folder may be moved too.
	path, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	w := &Workspace{path: path, sandboxed: sandboxed}
	for _, secret := range secrets {
		if secret == "" {
			continue
		}
		absolute, err := filepath.Abs(secret)
		if err != nil {
			return nil, err
		}
		w.secrets = append(w.secrets, absolute)
	}
	root, err := w.openRoot(nil)
	if err != nil {
		return nil, err
	}
	w.latest.Store(root)
	return w, nil
}

// Path returns the root's absolute name, which may hold links.
func (w *Workspace) Path() string { return w.path }

// Root returns the folder that has the name now. It returns the same pointer for
// as long as that is the same folder.
func (w *Workspace) Root() (*Root, error) {
	if root := w.latest.Load(); w.names(root) {
		return root, nil
	}
	w.changing.Lock()
	defer w.changing.Unlock()
	previous := w.latest.Load()
	if w.names(previous) || w.closed {
		return previous, nil
	}
	root, err := w.openRoot(previous)
	if shortage := resources.Shortage(err); shortage != nil {
		return nil, shortage
	}
	if err != nil {
		if located, ok := errors.AsType[*fs.PathError](err); ok {
			err = located.Err
		}
		return nil, retryable.Unavailable("the worker's root cannot be opened (%v): put a folder in its place, and try again", err)
	}
	// Running calls may still use the previous root. The garbage collector closes it after them.
	w.latest.Store(root)
	return root, nil
}

// names reports whether both the given and the real path still lead to root.
// The root is held open, so no new folder can have been given its number.
func (w *Workspace) names(root *Root) bool {
	actual, err := os.Lstat(root.Name())
	if err != nil || !os.SameFile(actual, root.info) {
		return false
	}
	if w.path == root.Name() {
		return true
	}
	given, err := os.Stat(w.path)
	return err == nil && os.SameFile(given, root.info)
}

func (w *Workspace) openRoot(previous *Root) (*Root, error) {
	actual, err := filepath.EvalSymlinks(w.path)
	if err != nil {
		return nil, err
	}
	opened, err := os.OpenRoot(actual)
	if err != nil {
		return nil, err
	}
	info, err := opened.Stat(".")
	if err != nil {
		_ = opened.Close()
		return nil, err
	}
	root := &Root{Tree: plainTree{opened}, info: info, sandboxed: w.sandboxed, aliases: []string{filepath.ToSlash(actual), filepath.ToSlash(w.path)}}
	root.secrets = root.findSecrets(w.secrets)
	if previous != nil {
		root.secrets.inherit(previous.secrets)
	}
	root.approach = root.findApproach(w.path)
	if err := root.shutOutLinks(); err != nil {
		_ = root.Close()
		return nil, err
	}
	return root, nil
}

// shutOutLinks gives the root a [Tree] that follows no link, if it needs one.
func (r *Root) shutOutLinks() error {
	if !r.sandboxed && len(r.secrets.names) == 0 {
		return nil
	}
	linkless, err := withoutLinks(r.Tree)
	if err != nil && !r.sandboxed {
		return resources.Shortage(err) // otherwise the system has none to offer
	}
	if err != nil {
		return err
	}
	_ = r.Close()
	r.Tree = linkless
	return nil
}

// Close closes the root. Later calls fail.
func (w *Workspace) Close() {
	w.changing.Lock()
	defer w.changing.Unlock()
	w.closed = true
	_ = w.latest.Load().Close()
}

// findApproach returns the entries inside the root through which its own name
// leads. A caller who could replace one could choose another root.
func (r *Root) findApproach(absolute string) (names []string) {
	links := 0
	var follow func(folder, rest string) string
	follow = func(folder, rest string) string {
		if filepath.IsAbs(rest) {
			volume := filepath.VolumeName(rest)
			folder, rest = volume+string(filepath.Separator), rest[len(volume):]
		}
		for _, element := range elements(filepath.ToSlash(rest)) {
			entry := filepath.Join(folder, element)
			if name, inside := r.foldedName(entry); inside && name != "" {
				names = append(names, name)
			}
			if target, err := os.Readlink(entry); err == nil && links < maxLinks {
				links++
				entry = follow(folder, target)
			}
			folder = entry
		}
		return folder
	}
	follow("", absolute)
	return names
}
