package files

import (
	"context"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/alknet-go/alknet/worker/internal/resources"
)

// folderLocks makes "check a file, then replace it" one step. The folder is
// locked, because the file itself is replaced or does not exist yet.
type folderLocks struct {
	mutex sync.Mutex
	held  map[string]*folderLock
}

type folderLock struct {
	turn  chan struct{} // full while it is held; those who wait are served in order
	users int           // its holder, and those who wait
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
		if shortage := resources.Shortage(err); shortage != nil {
			unlock()
			return nil, shortage
		}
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
	l.mutex.Lock()
	lock := l.held[key]
	if lock == nil {
		lock = &folderLock{turn: make(chan struct{}, 1)}
		l.held[key] = lock
	}
	lock.users++
	l.mutex.Unlock()
	leave := func() {
		l.mutex.Lock()
		defer l.mutex.Unlock()
		lock.users--
		if lock.users == 0 {
			delete(l.held, key)
		}
	}
	select {
	case lock.turn <- struct{}{}:
		return func() {
			<-lock.turn
			leave()
		}, nil
	case <-ctx.Done():
		leave()
		return nil, ctx.Err()
	}
}
