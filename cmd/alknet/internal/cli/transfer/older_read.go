package transfer

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/archive"
)

// Without a stream, small files cost round trips, so several go side by side.
const filesInFlight = 8

// readByCalls is read for a node whose /fs/pack cannot be used.
func (n node) readByCalls(ctx context.Context, items []api.PackItem, request api.PackInput, sink archive.Sink) error {
	filter, err := archive.NewFilter(request.Exclude)
	if err != nil {
		return err
	}
	for _, item := range items {
		entries, skipped, failure := n.listTree(ctx, item.Path, filter.Only(item.Only))
		if archive.IsFatal(failure) {
			return failure
		}
		var bytes int64
		for _, entry := range entries {
			bytes += entry.Size
		}
		err := sink.Begin(item.Path, bytes)
		if err == nil && failure != nil {
			err = sink.Skip(archive.Top, failure)
		}
		for i := 0; err == nil && i < len(skipped); i++ {
			err = sink.Skip("", errors.New(skipped[i]))
		}
		if err == nil {
			err = n.sendEntries(ctx, Location{n.name, item.Path}, entries, request.ListOnly, sink)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// listTree lists in full, so that a folder that is copied into itself comes to an end.
func (n node) listTree(ctx context.Context, at string, filter archive.Filter) (entries []api.Entry, skipped []string, err error) {
	top, err := call[api.Entry](ctx, n, api.OpStat, api.StatInput{Path: at})
	isFolder := top.Type == api.TypeDirectory
	if err != nil || !filter.AdmitsTree(at, isFolder) {
		return nil, nil, err
	}
	if isFolder {
		entries, skipped, err = n.list(ctx, top, true)
	}
	if err != nil {
		return nil, nil, err
	}
	left := map[string]bool{} // the folders that are left out
	entries = slices.DeleteFunc(entries, func(entry api.Entry) bool {
		out := left[path.Dir(entry.Path)] || !filter.Admits(entry.Path, entry.Type == api.TypeDirectory)
		if out && entry.Type == api.TypeDirectory {
			left[entry.Path] = true
		}
		return out
	})
	top.Path = archive.Top
	return slices.Insert(entries, 0, top), skipped, nil
}

// list returns entries with paths from folder, which has the node's own spelling.
func (n node) list(ctx context.Context, folder api.Entry, recursive bool) (entries []api.Entry, skipped []string, err error) {
	request := api.ListInput{Path: folder.Path, Recursive: recursive}
	for {
		page, err := call[api.ListOutput](ctx, n, api.OpList, request)
		if err != nil {
			return nil, nil, err
		}
		skipped = append(skipped, page.Skipped...)
		for _, entry := range page.Entries {
			entry.Path = strings.TrimPrefix(entry.Path, folder.Path+"/")
			entries = append(entries, entry)
		}
		if !page.Truncated {
			return entries, skipped, nil
		}
		if page.NextCursor == "" || page.NextCursor == request.Cursor {
			return nil, nil, fmt.Errorf("the listing of %s breaks off", Location{n.name, folder.Path})
		}
		request.Cursor = page.NextCursor
	}
}

func (n node) sendEntries(ctx context.Context, top Location, entries []api.Entry, listOnly bool, sink archive.Sink) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var ahead []archive.Content // of the next entries
	for i, entry := range entries {
		for len(ahead) < filesInFlight && i+len(ahead) < len(entries) {
			var content archive.Content
			if next := entries[i+len(ahead)]; next.Type == api.TypeFile && !listOnly {
				content = n.download(ctx, top.join(next.Path).Path, next.Size)
			}
			ahead = append(ahead, content)
		}
		if err := sink.Add(entry, ahead[0]); err != nil {
			return err
		}
		ahead = ahead[1:]
	}
	return nil
}

// download fetches a small file at once, and a large one when its content is asked for.
func (n node) download(ctx context.Context, at string, size int64) archive.Content {
	fetch := func(take func([]byte) error) (checksum string, err error) {
		request := api.DownloadInput{Path: at}
		for item, err := range client.Subscribe[api.DownloadItem](ctx, n.client, n.path(api.OpDownload), request, optionsFor(size)...) {
			if err == nil && len(item.Data) > 0 {
				err = take(item.Data)
			}
			if err != nil {
				return "", err
			}
			checksum = item.SHA256
		}
		if checksum == "" {
			return "", callproto.Errorf(api.CodeChecksumMismatch, "the download ended without a checksum")
		}
		return checksum, nil
	}
	if size > api.ChunkSize {
		return fetch
	}
	fetched := make(chan archive.Content, 1)
	go func() {
		var data []byte
		checksum, err := fetch(func(chunk []byte) error {
			data = append(data, chunk...)
			if len(data) > api.ChunkSize {
				return errGrown
			}
			return nil
		})
		fetched <- func(take func([]byte) error) (string, error) {
			switch {
			case errors.Is(err, errGrown):
				return fetch(take)
			case err != nil:
				return "", err
			}
			return checksum, take(data)
		}
	}()
	return func(take func([]byte) error) (string, error) { return (<-fetched)(take) }
}

var errGrown = errors.New("the file is larger than it was listed")

// optionsFor spares a small file the cost of a stream of its own.
func optionsFor(size int64) []client.CallOption {
	if size <= api.ChunkSize {
		return nil
	}
	return []client.CallOption{client.Bulk()}
}
