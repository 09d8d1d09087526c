// Package transfer copies files and folders to, from and between nodes.
package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// Small files cost round trips, not bytes, so several go side by side.
const filesInFlight = 8

// Copier copies as cp -r does. It makes one copy.
type Copier struct {
	Client *client.Client
	// Preserve keeps files' times, and sets the mode of what already exists.
	Preserve bool
	// Skipped is told of each entry of a folder, or one source of several, that
	// is not copied. The rest still are. It is called from several goroutines.
	Skipped func(error)

	files, bytes, totalBytes, skipped atomic.Int64
}

// Progress is how far a copy has come.
type Progress struct {
	Files, Bytes, TotalBytes, Skipped int64
}

// Progress may be called while [Copier.Copy] runs.
func (c *Copier) Progress() Progress {
	return Progress{c.files.Load(), c.bytes.Load(), c.totalBytes.Load(), c.skipped.Load()}
}

// Copy puts the sources inside destination if that is a folder or ends in a
// slash. Otherwise there must be one source, and destination is its new name.
func (c *Copier) Copy(ctx context.Context, given []Location, destination Location) error {
	var sources []Location
	for _, source := range given {
		matches, err := c.expand(ctx, source)
		if err != nil {
			return err
		}
		sources = append(sources, matches...)
	}
	existing, err := c.open(destination).stat(ctx, ".")
	if err != nil {
		return err
	}
	inside := existing.Type == api.TypeDirectory || strings.HasSuffix(destination.Path, "/")
	if !inside && len(sources) > 1 {
		return fmt.Errorf("%s is not a folder, so it cannot take several sources; end it with / to make one", destination)
	}
	if err := checkDistinctNames(sources, destination); err != nil {
		return err
	}
	for _, source := range sources {
		target := destination
		if inside {
			target = destination.join(source.name())
		}
		j := job{Copier: c, source: source, from: c.open(source), to: c.open(target)}
		err := j.run(ctx)
		j.to.close()
		if len(sources) > 1 {
			err = j.skipUnlessFatal(ctx, err)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// checkDistinctNames keeps one source from replacing another. The contents of
// folders (FOLDER/.) are meant to be merged.
func checkDistinctNames(sources []Location, destination Location) error {
	named := map[string]Location{}
	for _, source := range sources {
		name := source.name()
		if other, taken := named[name]; taken && name != "." && other != source {
			return fmt.Errorf("%s and %s would both become %s; copy them one at a time, to different names", other, source, destination.join(name))
		}
		named[name] = source
	}
	return nil
}

func (c *Copier) open(location Location) tree {
	if location.Node == "" {
		return &localTree{top: location}
	}
	return newRemoteTree(c.Client, location)
}

func (c *Copier) skip(err error) {
	c.skipped.Add(1)
	c.Skipped(err)
}

// job copies one source.
type job struct {
	*Copier
	source   Location
	from, to tree
}

func (j job) run(ctx context.Context) error {
	top, err := j.from.stat(ctx, ".")
	switch {
	case err != nil:
		return err
	case top.Type == "":
		return callproto.Errorf(api.CodeFileNotFound, "%s does not exist", j.source)
	case top.Type == api.TypeSymlink:
		return fmt.Errorf("%s is a link that its node does not follow", j.source)
	case top.Type != api.TypeDirectory:
		j.totalBytes.Add(top.Size)
		return j.copyEntry(ctx, top)
	}
	// Listed in full first, so that a folder copied into itself comes to an end.
	entries, err := j.from.list(ctx, j.skip)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		j.totalBytes.Add(entry.Size)
	}
	if err := j.copyEntry(ctx, top); err != nil {
		return err
	}
	return j.copyEntries(ctx, entries)
}

// copyEntries trusts no listing: an entry is made only directly inside a folder
// that this copy has made or found to be a real one, so never through a link.
func (j job) copyEntries(ctx context.Context, entries []api.Entry) error {
	files, ctx := errgroup.WithContext(ctx)
	files.SetLimit(filesInFlight)
	made := map[string]bool{".": true} // false for a folder that failed
	for _, entry := range entries {
		parentMade, parentListed := made[path.Dir(entry.Path)]
		switch {
		case ctx.Err() != nil:
			return cmp.Or(files.Wait(), ctx.Err())
		case !parentListed || !fs.ValidPath(entry.Path) || entry.Path == ".":
			j.skip(fmt.Errorf("%s: the name %q is not UTF-8, or not inside the folder", j.source, entry.Path))
		case !parentMade:
			made[entry.Path] = false
		case entry.Type == api.TypeDirectory:
			err := j.copyEntry(ctx, entry)
			made[entry.Path] = err == nil
			if err = j.skipUnlessFatal(ctx, err); err != nil {
				files.Go(func() error { return err })
				return files.Wait()
			}
		default:
			files.Go(func() error { return j.skipUnlessFatal(ctx, j.copyEntry(ctx, entry)) })
		}
	}
	return files.Wait()
}

// skipUnlessFatal returns only an error that every further entry would meet too.
func (j job) skipUnlessFatal(ctx context.Context, err error) error {
	fatal := []callproto.Code{
		callproto.CodeUnavailable, callproto.CodeUnauthenticated, callproto.CodeForbidden,
		callproto.CodeNotFound, api.CodeNoSpace,
	}
	if err == nil || ctx.Err() != nil || slices.Contains(fatal, callproto.CodeOf(err)) || errors.Is(err, syscall.ENOSPC) {
		return err
	}
	j.skip(err)
	return nil
}

func (j job) copyEntry(ctx context.Context, entry api.Entry) error {
	if err := j.place(ctx, entry); err != nil {
		return fmt.Errorf("cannot copy %s: %w", j.source.join(entry.Path), err)
	}
	return nil
}

func (j job) place(ctx context.Context, entry api.Entry) error {
	existing, err := j.to.stat(ctx, entry.Path)
	if err != nil {
		return err
	}
	if err := checkReplaceable(entry.Type, existing.Type); err != nil {
		return err
	}
	mode, err := permissions(entry.Mode)
	if err != nil {
		return err
	}
	if entry.Type == api.TypeDirectory {
		mode |= 0o700 // or it could not be filled
	}
	entry.Mode = formatMode(mode)
	if !j.Preserve {
		entry.Modified = time.Time{}
		if existing.Type == entry.Type {
			entry.Mode = ""
		}
	}
	switch entry.Type {
	case api.TypeDirectory:
		return j.to.mkdir(ctx, entry)
	case api.TypeSymlink:
		return j.to.symlink(ctx, entry)
	default:
		return j.copyFile(ctx, entry)
	}
}

func checkReplaceable(source, destination api.EntryType) error {
	switch {
	case source != api.TypeFile && source != api.TypeDirectory && source != api.TypeSymlink:
		return errors.New("it is not a regular file, a folder or a link")
	case destination == api.TypeOther:
		return errors.New("its destination is not a regular file")
	case destination != "" && (source == api.TypeDirectory) != (destination == api.TypeDirectory):
		return fmt.Errorf("it is a %s and its destination is a %s; remove that first", source, destination)
	}
	return nil
}

func (j job) copyFile(ctx context.Context, file api.Entry) error {
	pending, err := j.to.create(ctx, file)
	if err != nil {
		return err
	}
	checksum, err := j.from.read(ctx, file, func(chunk []byte) error {
		j.bytes.Add(int64(len(chunk)))
		return pending.write(chunk)
	})
	if err == nil {
		err = pending.commit(checksum)
	}
	if err != nil {
		pending.abort()
		return err
	}
	j.files.Add(1)
	return nil
}
