// Package transfer copies files and folders to, from and between nodes. Whichever
// side holds the sources reads them into an [archive.Sink] of the destination's side.
package transfer

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/archive"
)

// Options say what is copied, and what of it is kept.
type Options struct {
	// Preserve keeps times, and sets the mode of what already exists.
	Preserve bool
	// SkipUnchanged leaves a file that has its source's size and time. It keeps times.
	SkipUnchanged bool
	// Exclude holds globs for what to leave out.
	Exclude []string
}

// Copier copies as cp -r does. It makes one copy.
type Copier struct {
	Client *client.Client
	Options
	// Skipped is told of each entry of a folder, or one source of several, that
	// is not copied. The rest still are. It is called from several goroutines.
	Skipped func(error)

	destination Location
	inside      bool // the sources go inside the destination
	alone       bool // there is one source
	realPath    string

	files, unchanged, bytes, totalBytes, skipped atomic.Int64
	writing                                      atomic.Bool
}

// Progress is how far a copy has come.
type Progress struct {
	Files, Unchanged, Bytes, TotalBytes, Skipped int64
}

// Progress may be called while [Copier.Copy] runs.
func (c *Copier) Progress() Progress {
	return Progress{c.files.Load(), c.unchanged.Load(), c.bytes.Load(), c.totalBytes.Load(), c.skipped.Load()}
}

// RealPath returns, after [Copier.Copy], where a destination on a node is for a shell
// there. It is empty if the node has not said.
func (c *Copier) RealPath() string { return c.realPath }

// Begun reports whether anything may have been written or skipped. Until then,
// a new Copier can try the same copy with the same result.
func (c *Copier) Begun() bool { return c.writing.Load() || c.skipped.Load() > 0 }

// A tree is one source, or a part of it.
type tree struct {
	source Location
	// name is its path from the destination.
	name string
	// only names the entries to copy, unless that is all.
	only []string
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
	existing, err := c.typeOf(ctx, destination)
	if err != nil {
		return err
	}
	c.destination, c.alone = destination, len(sources) == 1
	c.inside = existing == api.TypeDirectory || strings.HasSuffix(destination.Path, "/")
	if !c.inside && !c.alone {
		return fmt.Errorf("%s is not a folder, so it cannot take several sources; end it with / to make one", destination)
	}
	if err := checkDistinctNames(sources, destination); err != nil {
		return err
	}
	trees := make([]tree, len(sources))
	for i, source := range sources {
		trees[i] = tree{source: source, name: archive.Top}
		if c.inside {
			trees[i].name = source.name()
		}
	}
	if c.SkipUnchanged {
		return c.copyChanged(ctx, trees)
	}
	return c.copyTrees(ctx, trees)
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

// typeOf follows links, and returns "" if nothing is there.
func (c *Copier) typeOf(ctx context.Context, location Location) (api.EntryType, error) {
	if location.Node == "" {
		return localTypeOf(location)
	}
	entry, err := c.node(location).stat(ctx, location.Path, true)
	return entry.Type, err
}

func (c *Copier) copyTrees(ctx context.Context, trees []tree) error {
	results := outcome{c, trees}
	keep := api.Keep{Modes: c.Preserve, Times: c.Preserve || c.SkipUnchanged}
	fill := func(ctx context.Context, sink archive.Sink) error {
		return c.read(ctx, trees, api.PackInput{Exclude: c.Exclude}, &relay{outcome: results, to: sink})
	}
	if c.destination.Node == "" {
		return writeLocal(ctx, c.destination, keep, results, fill)
	}
	realPath, err := c.node(c.destination).write(ctx, c.destination.Path, keep, results, fill)
	c.realPath = realPath
	return err
}

// A filler gives a destination all that it is to write.
type filler func(context.Context, archive.Sink) error

// read gives sink one tree for each of trees. Neighbours on one node share a call.
func (c *Copier) read(ctx context.Context, trees []tree, request api.PackInput, sink archive.Sink) error {
	for len(trees) > 0 {
		first := trees[0].source
		var items []api.PackItem
		for len(trees) > 0 && trees[0].source.Node == first.Node {
			items = append(items, api.PackItem{Path: cmp.Or(trees[0].source.Path, "."), Only: trees[0].only})
			trees = trees[1:]
		}
		read := readLocal
		if first.Node != "" {
			read = c.node(first).read
		}
		if err := read(ctx, items, request, sink); err != nil {
			return err
		}
	}
	return nil
}

// outcome is told what became of the entries of some trees.
type outcome struct {
	*Copier
	trees []tree
}

func (o outcome) Placed(files int) error {
	o.files.Add(int64(files))
	return nil
}

// Failed reports an entry. It returns the error instead if there is no use in going on.
func (o outcome) Failed(at archive.Position, err error) error {
	if at.Tree < 0 || at.Tree >= len(o.trees) {
		return err
	}
	source := o.trees[at.Tree].source
	if at.Name == "" { // the error names it
		err = fmt.Errorf("cannot copy all of %s: %w", source, err)
	} else {
		err = fmt.Errorf("cannot copy %s: %w", source.join(at.Name), err)
	}
	return o.skipUnlessFatal(at.Name, err)
}

// sourceFailed is Failed for what the source's side could not give.
func (o outcome) sourceFailed(at archive.Position, err error) error {
	if at.Name == archive.Top && isMissing(err) {
		return o.skipUnlessFatal(at.Name, callproto.Errorf(api.CodeFileNotFound, "%s does not exist", o.trees[at.Tree].source))
	}
	return o.Failed(at, err)
}

func (c *Copier) skipUnlessFatal(name string, err error) error {
	if archive.IsFatal(err) || c.alone && name == archive.Top {
		return err
	}
	c.skip(err)
	return nil
}

func (c *Copier) skip(err error) {
	c.skipped.Add(1)
	c.Skipped(err)
}

// A relay stands between the two sides. It counts, and gives each tree the name that
// the user chose, whatever its source calls it.
type relay struct {
	outcome
	to    archive.Sink
	begun int
}

func (r *relay) Begin(_ string, bytes int64) error {
	r.begun++
	r.writing.Store(true)
	r.totalBytes.Add(bytes)
	return r.to.Begin(r.trees[r.begun-1].name, bytes)
}

func (r *relay) Add(entry api.Entry, content archive.Content) error {
	if content == nil {
		return r.to.Add(entry, nil)
	}
	return r.to.Add(entry, func(take func([]byte) error) (string, error) {
		return content(func(chunk []byte) error {
			r.bytes.Add(int64(len(chunk)))
			return take(chunk)
		})
	})
}

func (r *relay) Skip(name string, err error) error {
	return r.sourceFailed(archive.Position{Tree: r.begun - 1, Name: name}, err)
}
