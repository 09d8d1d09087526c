package files

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

const (
	// leastKept is the size of a listing from which keeping it beats reading it again.
	leastKept = 32 << 10
	// maxBookmarksEach is how many lists one identity can page through at full speed.
	maxBookmarksEach = 4
	bookmarkTime     = 30 * time.Second
)

// A bookmark keeps the large folders in which a page ended, for the page after it.
// It only saves time: a cursor works without one.
type bookmark struct {
	place
	listings map[string]*workspace.Listing
	share    *registry.Share
	expiry   *time.Timer
}

type place struct{ folder, cursor string }

type bookmarks struct {
	mutex   sync.Mutex
	byOwner map[string][]*bookmark // the oldest first
}

// take returns the listings that the caller's last page left at that place, if any.
func (b *bookmarks) take(ctx context.Context, at place) map[string]*workspace.Listing {
	owner := registry.Caller(ctx).ID
	b.mutex.Lock()
	defer b.mutex.Unlock()
	for _, mark := range b.byOwner[owner] {
		if mark.place == at {
			b.removeLocked(owner, mark)
			return mark.listings
		}
	}
	return map[string]*workspace.Listing{}
}

// put keeps listings at the caller's expense, if it has room for them.
func (b *bookmarks) put(ctx context.Context, at place, listings map[string]*workspace.Listing) {
	maps.DeleteFunc(listings, func(_ string, listing *workspace.Listing) bool { return listing.Size() < leastKept })
	if len(listings) == 0 {
		return
	}
	var cost registry.Cost
	for _, listing := range listings {
		cost.Memory += listing.Size()
	}
	owner := registry.Caller(ctx).ID
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if own := b.byOwner[owner]; len(own) == maxBookmarksEach {
		b.removeLocked(owner, own[0])
	}
	share, _ := registry.Hold(ctx, registry.Cost{}) // granted at once
	if share.TryGrow(cost) != nil {
		share.Release()
		return
	}
	mark := &bookmark{place: at, listings: listings, share: share}
	mark.expiry = time.AfterFunc(bookmarkTime, func() {
		b.mutex.Lock()
		defer b.mutex.Unlock()
		b.removeLocked(owner, mark)
	})
	b.byOwner[owner] = append(b.byOwner[owner], mark)
}

func (b *bookmarks) removeLocked(owner string, mark *bookmark) {
	mark.expiry.Stop()
	mark.share.Release()
	b.byOwner[owner] = slices.DeleteFunc(b.byOwner[owner], func(other *bookmark) bool { return other == mark })
	if len(b.byOwner[owner]) == 0 {
		delete(b.byOwner, owner)
	}
}
