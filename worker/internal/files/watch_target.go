package files

import (
	"context"
	"errors"
	"io/fs"
	"path"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

const (
	// recheckTime is how often a watch looks whether its path leads elsewhere. No
	// event tells of a link that is repointed, or of a folder above that is renamed.
	recheckTime = 250 * time.Millisecond
	// returnTime is how long a watched folder may be missing while it is replaced.
	returnTime = time.Second
)

// A watchTarget is where a watch's path leads.
type watchTarget struct {
	root     *workspace.Root
	start    string // the top folder
	identity workspace.Identity
	only     string // the one file of interest, if any
}

func (w *watch) locate() (watchTarget, error) {
	t, name, err := w.service.resolve(w.in.Path, toTarget)
	if err != nil {
		return watchTarget{}, err
	}
	target := watchTarget{root: t.root, start: name}
	info, err := t.root.Stat(name)
	// A file is watched through its folder, to outlast atomic writes and its removal.
	if err == nil && !info.IsDir() || w.only != "" && errors.Is(err, fs.ErrNotExist) {
		target.start, target.only = path.Dir(name), name
		info, err = t.root.Stat(target.start)
	}
	if err != nil {
		return watchTarget{}, workspace.Explain(name, err)
	}
	target.identity = workspace.IdentityOf(info)
	return target, nil
}

// relocate finds what has the watched name now, and waits a moment if nothing has.
func (w *watch) relocate(ctx context.Context) error {
	deadline := time.Now().Add(returnTime)
	for {
		target, err := w.locate()
		switch {
		case err == nil:
			w.watchTarget = target
			return nil
		case time.Now().Before(deadline):
		case errors.Is(err, fs.ErrNotExist):
			return callproto.Errorf(api.CodeFileNotFound, "the watched folder %q was moved or removed", w.start)
		default:
			return err
		}
		select {
		case <-time.After(returnTime / 20):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (w *watch) checkTarget() error {
	if target, err := w.locate(); err != nil || target != w.watchTarget {
		return errReplaced
	}
	return nil
}
