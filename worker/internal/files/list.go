package files

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"strings"

	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/glob"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/resources"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

const (
	defaultPage, maxPage = 1000, 10000
	// maxPageBytes ends a page of very long paths early.
	maxPageBytes = 4 << 20
	// listedSize is the bytes of an entry's JSON, beside its path and target.
	listedSize = 128
	// usualPath is the length of the paths that a page has room for from the start.
	usualPath = 64
)

// Stat handles [api.OpStat].
func (s *Service) Stat(ctx context.Context, in api.StatInput) (api.Entry, error) {
	resolver := toTarget
	if in.NoFollow {
		resolver = toLink
	}
	if _, err := await(ctx, 0, in.Hash); err != nil {
		return api.Entry{}, err
	}
	t, name, err := s.resolve(in.Path, resolver)
	if err != nil {
		return api.Entry{}, err
	}
	info, err := t.root.Lstat(name)
	if err != nil {
		return api.Entry{}, workspace.Explain(name, err)
	}
	entry := t.describe(name, info)
	if in.Hash && entry.Type == api.TypeFile {
		entry.SHA256, err = t.hashFile(ctx, name)
	}
	return entry, err
}

// List handles [api.OpList]. A cursor is the last path of its page, so paging
// survives changes to the folder, and the loss of its bookmark.
func (s *Service) List(ctx context.Context, in api.ListInput) (api.ListOutput, error) {
	out := api.ListOutput{Entries: []api.Entry{}}
	if err := cmp.Or(workspace.NotNegative("depth", in.Depth), workspace.NotNegative("limit", in.Limit)); err != nil {
		return out, err
	}
	limit := min(cmp.Or(in.Limit, defaultPage), maxPage)
	expected := limit * (listedSize + usualPath)
	cost := workspace.WalkCost
	cost.Memory, cost.Busy = cost.Memory+(1+resources.Sending)*expected, true
	share, err := registry.Work(ctx, cost)
	if err != nil {
		return out, err
	}
	pattern, err := glob.Parse(in.Glob)
	if err != nil {
		return out, err
	}
	t, start, err := s.resolve(in.Path, toFolder)
	if err != nil {
		return out, err
	}
	if in.Depth == 0 && !in.Recursive && pattern == nil {
		in.Depth = 1
	}
	var skipped workspace.Skipped
	var last string
	size := 0
	visit := func(folder *workspace.Folder, entry workspace.Entry) error {
		name := folder.Join(entry.Name)
		if !pattern.Match(workspace.Below(start, name), entry.IsFolder) {
			return nil
		}
		if len(out.Entries) == limit || size > maxPageBytes {
			out.Truncated, out.NextCursor = true, workspace.Below(start, last)
			return fs.SkipAll
		}
		info, err := folder.Lstat(entry.Name)
		if err != nil {
			skipped.Add(err)
			return resources.Shortage(err)
		}
		listed := t.describe(name, info)
		out.Entries, last = append(out.Entries, listed), name
		size += listedSize + resources.JSONSize(listed.Path) + resources.JSONSize(listed.Target)
		return nil
	}
	listings := s.bookmarks.take(ctx, place{start, in.Cursor})
	err = t.root.Walk(ctx, start, workspace.Walk{
		Depth: in.Depth, Gitignore: in.Gitignore, After: in.Cursor, Listings: listings, Visit: visit, Skip: skipped.Add,
		Grow: func(cost registry.Cost) error { return share.Grow(ctx, cost) },
	})
	if errors.Is(err, fs.SkipAll) {
		s.bookmarks.put(ctx, place{start, strings.Clone(out.NextCursor)}, listings)
	} else if err != nil {
		return out, err
	}
	out.Skipped = skipped.List()
	return out, share.Grow(ctx, registry.Cost{Memory: (1 + resources.Sending) * max(size-expected, 0)})
}
