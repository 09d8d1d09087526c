package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire/api"
)

const (
	// Enough to fill a link, and few enough that a small call queued behind
	// them hardly waits.
	chunksInFlight = 6
	// How long an interrupted copy waits for the node to discard its part.
	abortTimeout = 3 * time.Second
)

// remoteTree is a tree on a node.
type remoteTree struct {
	client *client.Client
	top    Location
	// chunkSlots holds a token for each chunk in flight, of all files together.
	chunkSlots chan struct{}
}

func newRemoteTree(c *client.Client, top Location) *remoteTree {
	return &remoteTree{client: c, top: top, chunkSlots: make(chan struct{}, chunksInFlight)}
}

func call[Out any](ctx context.Context, t *remoteTree, op string, input any, options ...client.CallOption) (Out, error) {
	return client.Call[Out](ctx, t.client, "/"+t.top.Node+op, input, options...)
}

func (t *remoteTree) path(name string) string { return cmp.Or(t.top.join(name).Path, ".") }

// optionsFor spares a small file the cost of a stream of its own.
func optionsFor(file api.Entry) []client.CallOption {
	if file.Size <= api.ChunkSize {
		return nil
	}
	return []client.CallOption{client.Bulk()}
}

func (t *remoteTree) stat(ctx context.Context, name string) (api.Entry, error) {
	entry, err := call[api.Entry](ctx, t, api.OpStat, api.StatInput{Path: t.path(name), NoFollow: name != "."})
	if callproto.CodeOf(err) == api.CodeFileNotFound {
		return api.Entry{}, nil
	}
	entry.Path = name
	return entry, err
}

func (t *remoteTree) list(ctx context.Context, skip func(error)) ([]api.Entry, error) {
	return t.entries(ctx, true, skip)
}

func (t *remoteTree) entries(ctx context.Context, recursive bool, skip func(error)) ([]api.Entry, error) {
	// Entries come with paths from the node's root, in the node's own spelling.
	folder, err := call[api.Entry](ctx, t, api.OpStat, api.StatInput{Path: t.path(".")})
	if err != nil {
		return nil, err
	}
	var entries []api.Entry
	request := api.ListInput{Path: folder.Path, Recursive: recursive}
	for {
		page, err := call[api.ListOutput](ctx, t, api.OpList, request)
		if err != nil {
			return nil, err
		}
		for _, reason := range page.Skipped {
			skip(fmt.Errorf("cannot copy %s:%s", t.top.Node, reason))
		}
		for _, entry := range page.Entries {
			entry.Path = strings.TrimPrefix(entry.Path, folder.Path+"/")
			entries = append(entries, entry)
		}
		if !page.Truncated {
			return entries, nil
		}
		if page.NextCursor == "" || page.NextCursor == request.Cursor {
			return nil, fmt.Errorf("the listing of %s breaks off", t.top)
		}
		request.Cursor = page.NextCursor
	}
}

func (t *remoteTree) read(ctx context.Context, file api.Entry, take func([]byte) error) (checksum string, err error) {
	request := api.DownloadInput{Path: t.path(file.Path)}
	for item, err := range client.Subscribe[api.DownloadItem](ctx, t.client, "/"+t.top.Node+api.OpDownload, request, optionsFor(file)...) {
		if err == nil && len(item.Data) > 0 {
			err = take(item.Data)
		}
		if err != nil {
			return "", err
		}
		checksum = item.SHA256
	}
	if checksum == "" {
		return "", errors.New("the download ended without a checksum")
	}
	return checksum, nil
}

func (t *remoteTree) mkdir(ctx context.Context, entry api.Entry) error {
	_, err := call[api.Done](ctx, t, api.OpMkdir, api.MkdirInput{Path: t.path(entry.Path), Mode: entry.Mode})
	return err
}

func (t *remoteTree) symlink(ctx context.Context, entry api.Entry) error {
	_, err := call[api.Done](ctx, t, api.OpSymlink, api.SymlinkInput{Path: t.path(entry.Path), Target: entry.Target, Overwrite: true})
	return err
}

func (t *remoteTree) create(ctx context.Context, entry api.Entry) (pendingFile, error) {
	request := api.UploadBeginInput{Path: t.path(entry.Path), Modified: entry.Modified, WriteOptions: api.WriteOptions{Mode: entry.Mode}}
	begun, err := call[api.Upload](ctx, t, api.OpUploadBegin, request)
	if err != nil {
		return nil, err
	}
	u := &upload{tree: t, id: begun.ID, options: optionsFor(entry), ctx: ctx}
	u.writes, u.writing = errgroup.WithContext(ctx)
	return u, nil
}

func (*remoteTree) close() {}

// upload is a pendingFile on a node.
type upload struct {
	tree    *remoteTree
	id      string
	options []client.CallOption
	offset  int64
	writes  *errgroup.Group
	ctx     context.Context // the copy's
	writing context.Context // also ends when a write fails
}

func (u *upload) write(chunk []byte) error {
	select {
	case u.tree.chunkSlots <- struct{}{}:
	case <-u.writing.Done():
		return cmp.Or(u.writes.Wait(), u.writing.Err())
	}
	request := api.UploadWriteInput{ID: u.id, Offset: u.offset, Data: chunk}
	u.offset += int64(len(chunk))
	u.writes.Go(func() error {
		defer func() { <-u.tree.chunkSlots }()
		_, err := call[api.Done](u.writing, u.tree, api.OpUploadWrite, request, u.options...)
		return err
	})
	return nil
}

func (u *upload) commit(checksum string) error {
	if err := u.writes.Wait(); err != nil {
		return err
	}
	_, err := call[api.Written](u.ctx, u.tree, api.OpUploadCommit, api.UploadCommitInput{ID: u.id, SHA256: checksum})
	return err
}

func (u *upload) abort() {
	_ = u.writes.Wait() // the first error is already on its way to the user
	ctx, cancel := context.WithTimeout(context.WithoutCancel(u.ctx), abortTimeout)
	defer cancel()
	_, _ = call[api.Done](ctx, u.tree, api.OpUploadAbort, api.Upload{ID: u.id}) // failing that, the node expires it
}
