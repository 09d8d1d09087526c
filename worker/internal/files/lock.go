package files

import (
	"context"
	"path"
	"slices"
	"strings"
	"sync"
)

// folderLocks makes "check a file, then replace it" one step. The folder is
// locked, because the file itself is replaced or does not exist yet.
type folderLocks struct {
	mutex sync.Mutex
	held  map[string]chan struct{} // closed on release
}

// lock locks the folders of the named files against other calls and, where the
// system can, against other workers on the same root.
func (t tree) lock(ctx context.Context, names ...string) (unlock func(), err error) {
	folders := make([]string, len(names))
	for i, name := range names {
		folders[i] = path.Dir(name)
	}
	// One order rules out deadlock. Case is folded, as some file systems fold it.
	slices.SortFunc(folders, func(a, b string) int { return strings.Compare(strings.ToLower(a), strings.ToLower(b)) })
	var releases []func()
	unlock = func() {
		for _, release := range slices.Backward(releases) {
			release()
		}
	}
	for _, folder := range slices.CompactFunc(folders, func(a, b string) bool { return strings.ToLower(a) == strings.ToLower(b) }) { //nolint:staticcheck // must agree with the key
		release, err := t.locks.lockKey(ctx, strings.ToLower(folder))
		if err != nil {
			unlock()
			return nil, err
		}
		releases = append(releases, release)
		handle, err := t.root.OpenFolder(folder)
		if err != nil {
			continue // the operation itself will say what is wrong
		}
		releases = append(releases, func() { _ = handle.Close() })
		if err := lockAcrossProcesses(ctx, handle); err != nil {
			unlock()
			return nil, err
		}
	}
	return unlock, nil
}

func (l *folderLocks) lockKey(ctx context.Context, key string) (release func(), err error) {
	for {
		l.mutex.Lock()
		released, busy := l.held[key]
		if !busy {
			released = make(chan struct{})
			l.held[key] = released
		}
		l.mutex.Unlock()
		if !busy {
			return func() {
				l.mutex.Lock()
				delete(l.held, key)
				l.mutex.Unlock()
				close(released)
			}, nil
		}
		select {
		case <-released:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
