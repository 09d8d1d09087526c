package workspace

import (
	"cmp"
	"context"
	"io"
	"io/fs"
	"os"
	"strings"
	"sync/atomic"
	"unicode/utf8"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker/internal/resources"
)

// Folder is a folder that a walk holds open, so that each file in it costs one
// lookup and a rename cannot redirect the walk.
type Folder struct {
	Name string
	// RulesSize is the memory of the ignore rules that the walk loaded to get here
	// from the folder that it entered before.
	RulesSize int

	root      *Root
	handle    Tree
	gitignore bool
	ignores   ignores
	holders   atomic.Int32
}

// Hold keeps the folder open after the walk has left it, until Release.
func (f *Folder) Hold() { f.holders.Add(1) }

// Release undoes Hold.
func (f *Folder) Release() {
	if f.holders.Add(-1) == 0 {
		_ = f.handle.Close()
	}
}

// Join returns the name of an entry.
func (f *Folder) Join(base string) string {
	if f.Name == "." {
		return base
	}
	return f.Name + "/" + base
}

// Open opens a regular file in the folder.
func (f *Folder) Open(base string) (*os.File, fs.FileInfo, error) {
	return f.root.openRegular(f.handle, base, f.Join(base), os.O_RDONLY)
}

// OpenContent is Open for a caller that only reads, and seeks only from the start.
// It is quicker in a walk that has [Walk.ReadsFiles].
func (f *Folder) OpenContent(base string) (io.ReadSeekCloser, error) {
	if bare := f.openBare(base); bare != nil {
		return bare, nil
	}
	file, _, err := f.Open(base)
	if err != nil {
		return nil, err
	}
	return file, nil
}

// Lstat describes an entry.
func (f *Folder) Lstat(base string) (fs.FileInfo, error) {
	info, err := f.handle.Lstat(base)
	return info, Explain(f.Join(base), err)
}

// Readlink returns the target of a link in the folder.
func (f *Folder) Readlink(base string) (string, error) {
	target, err := f.handle.Readlink(base)
	return target, Explain(f.Join(base), err)
}

// Ignores reports whether the walk leaves an entry out because of
// [Walk.Gitignore]. It also works once the folder is closed.
func (f *Folder) Ignores(base string, isFolder bool) bool {
	return f.gitignore && (base == ".git" || f.ignores.strongest != nil && f.ignores.holds(f.Join(base), isFolder))
}

func (f *Folder) enter(base string) (*Folder, error) {
	if err := f.root.secrets.check(f.Join(base), nil); err != nil {
		return nil, err
	}
	handle, err := f.handle.openTree(base)
	if err != nil {
		return nil, Explain(f.Join(base), err)
	}
	// The name is a copy, since base may be a part of a whole listing.
	child := &Folder{Name: strings.Clone(f.Join(base)), root: f.root, handle: handle, gitignore: f.gitignore, ignores: f.ignores}
	child.Hold()
	if !child.gitignore {
		return child, nil
	}
	if err := child.loadIgnores(); err != nil {
		child.Release()
		return nil, err
	}
	return child, nil
}

// WalkCost is what a walk needs, unless it meets large folders or deep ones.
var WalkCost = registry.Cost{Memory: 512 << 10, Descriptors: 16}

// Walk visits a tree by name, a folder before its content. It follows no links.
type Walk struct {
	Depth     int    // levels to visit; 0 is all
	Gitignore bool   // leave out .git and what ignore files name
	After     string // resume after this path, which is relative to the start
	// ReadsFiles makes [Folder.OpenContent] quicker, and [Folder.Lstat] slower.
	ReadsFiles bool
	// Listings, if not nil, holds by name the folders that an earlier walk was in when
	// it stopped at After, so that they are not read again. The walk leaves in it
	// those that it is in when it stops.
	Listings map[string]*Listing

	// Grow is asked for what the walk needs beyond [WalkCost]. Its error ends the walk.
	Grow func(registry.Cost) error
	// Enter, if set, sees each folder before it is read.
	Enter func(*Folder) error
	// Visit sees each entry. It returns fs.SkipDir to keep out of a folder; any
	// other error ends the walk.
	Visit func(*Folder, Entry) error
	// Skip is told what could not be visited. A shortage ends the walk instead.
	Skip func(error)

	used, granted registry.Cost
}

// Walk runs walk from the folder called name.
func (r *Root) Walk(ctx context.Context, name string, walk Walk) error {
	// Going down from the root gathers the ignore rules of the folders above.
	parent := &Folder{Name: ".", root: r, handle: r.Tree, gitignore: walk.Gitignore}
	parent.holders.Store(2) // the root's handle is not the walk's to close
	if walk.ReadsFiles {
		if linkless, err := withoutLinks(r.Tree); err == nil {
			defer linkless.Close()
			parent.handle = linkless
		}
	}
	if walk.Gitignore {
		reader := ruleReader{root: r}
		parent.ignores = reader.aboveRoot()
		parent.RulesSize = reader.size
		if reader.shortage != nil {
			return reader.shortage
		}
	}
	walk.granted = WalkCost
	for _, element := range append([]string{"."}, elements(name)...) {
		folder, err := walk.enter(parent, element)
		parent.Release()
		if err != nil {
			return err
		}
		walk.used.Descriptors--
		folder.RulesSize += parent.RulesSize
		parent = folder
	}
	defer parent.Release()
	return walk.visitAll(ctx, parent, 1, elements(walk.After))
}

// enter opens a folder, and counts it as used.
func (w *Walk) enter(parent *Folder, base string) (*Folder, error) {
	folder, err := parent.enter(base)
	if err != nil {
		return nil, err
	}
	w.used.Descriptors++
	if err := w.use(folder.RulesSize); err != nil {
		folder.Release()
		return nil, err
	}
	return folder, nil
}

// use counts memory, and asks for more in steps when the walk needs it.
func (w *Walk) use(bytes int) error {
	w.used.Memory += bytes
	var more registry.Cost
	if w.used.Memory > w.granted.Memory {
		more.Memory = w.used.Memory - w.granted.Memory + WalkCost.Memory
	}
	if w.used.Descriptors > w.granted.Descriptors {
		more.Descriptors = WalkCost.Descriptors
	}
	if more == (registry.Cost{}) {
		return nil
	}
	w.granted.Memory += more.Memory
	w.granted.Descriptors += more.Descriptors
	return w.Grow(more)
}

// skip passes over a part of the tree that cannot be read, unless another try
// might read it.
func (w *Walk) skip(ctx context.Context, err error) error {
	if fatal := cmp.Or(ctx.Err(), resources.Shortage(err)); fatal != nil {
		return fatal
	}
	w.Skip(err)
	return nil
}

func (w *Walk) list(folder *Folder, resuming bool) (*Listing, error) {
	kept := w.Listings[folder.Name]
	delete(w.Listings, folder.Name)
	if kept != nil && resuming && kept.stillServes(folder) {
		return kept, w.use(kept.Size())
	}
	return folder.list(w.use)
}

func (w *Walk) visitAll(ctx context.Context, folder *Folder, level int, after []string) error {
	if w.Enter != nil {
		if err := w.Enter(folder); err != nil {
			return err
		}
	}
	listing, err := w.list(folder, len(after) > 0)
	complete := err == nil
	if !complete && level > 1 {
		err = w.skip(ctx, err)
	}
	if err != nil {
		return err
	}
	first := 0
	if len(after) > 0 {
		first = listing.search(after[0])
	}
	for i := first; i < len(listing.entries) && err == nil; i++ {
		err = w.visit(ctx, folder, listing.entry(i), level, after)
	}
	if err != nil && complete && w.Listings != nil {
		w.Listings[folder.Name] = listing
	}
	return err
}

func (w *Walk) visit(ctx context.Context, folder *Folder, entry Entry, level int, after []string) error {
	var resume []string
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case folder.Ignores(entry.Name, entry.IsFolder):
		return nil
	case !utf8.ValidString(entry.Name):
		w.Skip(callproto.Errorf(api.CodeEncoding, "%q: the name is not UTF-8; rename it", folder.Join(entry.Name)))
		return nil
	case len(after) > 0 && entry.Name == after[0]:
		resume = after[1:]
	default:
		err := w.Visit(folder, entry)
		if err == fs.SkipDir { //nolint:errorlint // a signal, never wrapped
			return nil
		}
		if err != nil {
			return err
		}
	}
	if !entry.IsFolder || level == w.Depth {
		return nil
	}
	return w.descend(ctx, folder, entry.Name, level+1, resume)
}

func (w *Walk) descend(ctx context.Context, parent *Folder, base string, level int, after []string) error {
	if name := parent.Join(base); len(name) > maxPath {
		w.Skip(callproto.Errorf(api.CodeIO, "%.200q…: the path is over %d bytes long", name, maxPath))
		return nil
	}
	defer func(before registry.Cost) { w.used = before }(w.used)
	folder, err := w.enter(parent, base)
	if err != nil {
		return w.skip(ctx, err)
	}
	defer folder.Release()
	return w.visitAll(ctx, folder, level, after)
}
