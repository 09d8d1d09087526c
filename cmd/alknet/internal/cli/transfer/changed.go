package transfer

import (
	"context"
	"path"
	"time"

	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/internal/wire/archive"
)

// roundBytes bounds the names that are compared at once, and so the memory and the
// size of a request.
const roundBytes = 1 << 20

// copyChanged lists the sources, and in rounds asks the destination about those names
// and copies what differs. So a source never learns what else the destination holds.
func (c *Copier) copyChanged(ctx context.Context, trees []tree) error {
	list := &comparison{ctx: ctx, outcome: outcome{c, trees}}
	if err := c.read(ctx, trees, api.PackInput{Exclude: c.Exclude, ListOnly: true}, list); err != nil {
		return err
	}
	return list.finishRound()
}

// comparison is the sink for the sources' listing.
type comparison struct {
	ctx context.Context
	outcome
	begun int

	round []listed
	size  int
}

// listed is a tree's entries in one round.
type listed struct {
	index   int
	entries []api.Entry
}

func (c *comparison) Begin(string, int64) error {
	c.begun++
	return nil
}

func (c *comparison) Skip(name string, err error) error {
	return c.sourceFailed(archive.Position{Tree: c.begun - 1, Name: name}, err)
}

func (c *comparison) Add(entry api.Entry, _ archive.Content) error {
	const perEntry = 16
	if len(c.round) == 0 || c.round[len(c.round)-1].index != c.begun-1 {
		c.round = append(c.round, listed{index: c.begun - 1})
	}
	last := &c.round[len(c.round)-1]
	last.entries = append(last.entries, entry)
	c.size += len(entry.Path) + len(entry.Target) + perEntry
	if c.size < roundBytes {
		return nil
	}
	return c.finishRound()
}

func (c *comparison) finishRound() error {
	round := c.round
	c.round, c.size = nil, 0
	copies := make([]tree, len(round))
	present := &inventory{}
	for i, part := range round {
		copies[i].source = c.destination.join(c.trees[part.index].name)
		wanted := make(map[string]api.Entry, len(part.entries))
		for _, entry := range part.entries {
			copies[i].only = append(copies[i].only, entry.Path)
			wanted[entry.Path] = api.Entry{}
		}
		present.trees = append(present.trees, wanted)
	}
	if err := c.read(c.ctx, copies, api.PackInput{ListOnly: true}, present); err != nil {
		return err
	}
	var changed []tree
	// Where merged trees share a name the last one wins, so it must follow any earlier one.
	replaced := map[string]bool{}
	for i, part := range round {
		t := c.trees[part.index]
		for _, entry := range part.entries {
			target := path.Join(t.name, entry.Path)
			if replaced[target] || !c.isUnchanged(entry, present.trees[i][entry.Path]) {
				replaced[target] = true
				t.only = append(t.only, entry.Path)
			} else if entry.Type == api.TypeFile {
				c.unchanged.Add(1)
			}
		}
		if len(t.only) > 0 {
			changed = append(changed, t)
		}
	}
	if len(changed) == 0 {
		return nil
	}
	return c.copyTrees(c.ctx, changed)
}

func (c *comparison) isUnchanged(source, copied api.Entry) bool {
	mode, _ := archive.ModeOfCopy(source) // the copy reports a bad one
	switch {
	case source.Type != copied.Type:
		return false
	case source.Type == api.TypeSymlink:
		return source.Target == copied.Target
	case c.Preserve && archive.FormatMode(mode) != copied.Mode:
		return false
	}
	return source.Type == api.TypeDirectory || source.Size == copied.Size && sameTime(source.Modified, copied.Modified)
}

// sameTime allows for a copy on a file system that keeps only whole seconds, or
// Windows' tenths of a microsecond.
func sameTime(source, copied time.Time) bool {
	return !source.IsZero() &&
		(copied.Equal(source) || copied.Equal(source.Truncate(100*time.Nanosecond)) || copied.Equal(source.Truncate(time.Second)))
}

// inventory is the sink for what the destination has. It fills in the names that it is given.
type inventory struct {
	trees []map[string]api.Entry
	begun int
}

func (v *inventory) Begin(string, int64) error {
	v.begun++
	return nil
}

func (v *inventory) Add(entry api.Entry, _ archive.Content) error {
	if _, wanted := v.trees[v.begun-1][entry.Path]; wanted {
		v.trees[v.begun-1][entry.Path] = entry
	}
	return nil
}

// Skip leaves the entry to be copied, which reports what is wrong.
func (*inventory) Skip(string, error) error { return nil }
