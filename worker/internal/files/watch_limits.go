package files

import (
	"context"
	"os"
	"strconv"
	"strings"

	"github.com/alknet-go/alknet/internal/wire/budget"
	"github.com/alknet-go/alknet/internal/wire/retryable"
	"github.com/alknet-go/alknet/registry"
)

// watchCost is what a watch takes before it knows a folder. Most is the notifier's buffer.
var watchCost = registry.Cost{Memory: 160 << 10, Descriptors: 1}

// What a watch keeps for a folder and for an entry, beside their names.
const folderSize, entrySize = 768, 48

// The system's limits on watching, as costs in the pool that newNotifierPool makes.
var (
	oneNotifier = budget.Cost{Processes: 1}
	oneFolder   = budget.Cost{Descriptors: 1}
)

// newNotifierPool shares out what Linux allows the worker's user to watch, since one
// identity could otherwise use it all up. On other systems it counts nothing.
func newNotifierPool() *budget.Pool {
	resource := func(name, setting string) budget.Resource {
		text, _ := os.ReadFile("/proc/sys/fs/inotify/" + setting)
		limit, _ := strconv.Atoi(strings.TrimSpace(string(text)))
		return budget.Resource{Name: name, Purpose: "watching (fs.inotify." + setting + ")", Limit: limit}
	}
	return budget.NewPool(budget.Resource{}, resource("watches", "max_user_instances"), resource("folders", "max_user_watches"))
}

// watchShares are what a watch holds. They grow with the tree that it knows.
type watchShares struct {
	memory   *registry.Share
	notifier *budget.Share
}

func (s *Service) takeWatchShares(ctx context.Context) (shares watchShares, err error) {
	shares.memory, err = registry.Hold(ctx, watchCost)
	if err != nil {
		return shares, err
	}
	shares.notifier, _ = s.notifiers.Take(ctx, registry.Caller(ctx).ID, budget.Cost{}) // granted at once
	if err := shares.growNotifier(oneNotifier); err != nil {
		shares.release()
		return shares, err
	}
	return shares, nil
}

func (s watchShares) growNotifier(cost budget.Cost) error {
	if shortage := s.notifier.TryGrow(cost); shortage != nil {
		return retryable.Overloaded(shortage.Limit, "%v: watch less, set gitignore, or raise that setting", shortage)
	}
	return nil
}

func (s watchShares) release() {
	s.memory.Release()
	s.notifier.Release()
}

// charge counts memory that the watch keeps for a folder, until it drops that folder.
func (w *watch) charge(folder *watchedFolder, bytes int) error {
	if err := w.shares.memory.TryGrow(registry.Cost{Memory: bytes}); err != nil {
		return err
	}
	folder.charged += bytes
	return nil
}

// note records an entry of a watched folder.
func (w *watch) note(folder *watchedFolder, base string, isFolder bool) error {
	if _, known := folder.entries[base]; !known {
		if err := w.charge(folder, entrySize+len(base)); err != nil {
			return err
		}
	}
	folder.entries[strings.Clone(base)] = isFolder // base may be a part of a whole listing
	return nil
}

// unnote undoes note.
func (w *watch) unnote(folder *watchedFolder, base string) {
	delete(folder.entries, base)
	folder.charged -= entrySize + len(base)
	w.shares.memory.Shrink(registry.Cost{Memory: entrySize + len(base)})
}

// drop takes a folder out of the table, if it is in it, and gives back what it cost.
func (w *watch) drop(name string) {
	if folder := w.folders[name]; folder != nil {
		delete(w.folders, name)
		w.shares.memory.Shrink(registry.Cost{Memory: folder.charged})
		w.shares.notifier.Shrink(oneFolder)
	}
}
