package files

import (
	"cmp"
	"context"
	"errors"
	"io/fs"

	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker/internal/workspace"
)

const defaultPage, maxPage = 1000, 10000

// Stat handles [api.OpStat].
func (s *Service) Stat(ctx context.Context, in api.StatInput) (api.Entry, error) {
	resolver := toTarget
	if in.NoFollow {
		resolver = toLink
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
// holds no state and survives changes to the folder.
func (s *Service) List(ctx context.Context, in api.ListInput) (api.ListOutput, error) {
	out := api.ListOutput{Entries: []api.Entry{}}
	if err := cmp.Or(workspace.NotNegative("depth", in.Depth), workspace.NotNegative("limit", in.Limit)); err != nil {
		return out, err
	}
	glob, err := workspace.ParseGlob(in.Glob)
	if err != nil {
		return out, err
	}
	t, start, err := s.resolve(in.Path, toFolder)
	if err != nil {
		return out, err
	}
	if in.Depth == 0 && !in.Recursive && glob == nil {
		in.Depth = 1
	}
	limit := min(cmp.Or(in.Limit, defaultPage), maxPage)
	var skipped workspace.Skipped
	var last string
	visit := func(folder *workspace.Folder, entry fs.DirEntry) error {
		name := folder.Join(entry.Name())
		if !glob.Match(workspace.Below(start, name), entry.IsDir()) {
			return nil
		}
		if len(out.Entries) == limit {
			out.Truncated, out.NextCursor = true, workspace.Below(start, last)
			return fs.SkipAll
		}
		if info, err := folder.Lstat(entry.Name()); err != nil {
			skipped.Add(err)
		} else {
			out.Entries, last = append(out.Entries, t.describe(name, info)), name
		}
		return nil
	}
	err = t.root.Walk(ctx, start, workspace.Walk{Depth: in.Depth, Gitignore: in.Gitignore, After: in.Cursor, Visit: visit, Skip: skipped.Add})
	if errors.Is(err, fs.SkipAll) {
		err = nil
	}
	out.Skipped = skipped.List()
	return out, err
}
