package workspace

import (
	"context"
	"io/fs"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"unicode/utf8"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// Folder is a folder that a walk holds open, so that each file in it costs one
// lookup and a rename cannot redirect the walk.
type Folder struct {
	Name string

	root      *Root
	handle    *os.Root
	gitignore bool
	ignores   *ignoreFile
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
	return f.root.openRegular(f.handle, base, f.Join(base))
}

// Lstat describes an entry.
func (f *Folder) Lstat(base string) (fs.FileInfo, error) {
	info, err := f.handle.Lstat(base)
	return info, Explain(f.Join(base), err)
}

// Ignores reports whether the walk leaves an entry out because of
// [Walk.Gitignore]. It also works once the folder is closed.
func (f *Folder) Ignores(base string, isFolder bool) bool {
	return f.gitignore && (base == ".git" || f.ignores != nil && f.ignores.ignores(f.Join(base), isFolder))
}

func (f *Folder) enter(base string) (*Folder, error) {
	if err := f.root.secrets.check(f.Join(base), nil); err != nil {
		return nil, err
	}
	// The dot makes the open fail, not block, if base has become a pipe.
	handle, err := f.handle.OpenRoot(base + "/.")
	if err != nil {
		return nil, Explain(f.Join(base), err)
	}
	child := &Folder{Name: f.Join(base), root: f.root, handle: handle, gitignore: f.gitignore, ignores: f.ignores}
	child.Hold()
	if child.gitignore {
		child.loadIgnores()
	}
	return child, nil
}

func (f *Folder) entries() ([]fs.DirEntry, error) {
	file, err := f.handle.Open(".")
	if err != nil {
		return nil, Explain(f.Name, err)
	}
	defer file.Close()
	entries, err := readDir(file)
	slices.SortFunc(entries, func(a, b fs.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })
	return entries, Explain(f.Name, err)
}

// Walk visits a tree by name, a folder before its content. It follows no links.
type Walk struct {
	Depth     int    // levels to visit; 0 is all
	Gitignore bool   // leave out .git and what ignore files name
	After     string // resume after this path, which is relative to the start

	// Enter, if set, sees each folder before it is read.
	Enter func(*Folder) error
	// Visit sees each entry. It returns fs.SkipDir to keep out of a folder; any
	// other error ends the walk.
	Visit func(*Folder, fs.DirEntry) error
	// Skip is told what could not be visited.
	Skip func(error)
}

// Walk runs walk from the folder called name.
func (r *Root) Walk(ctx context.Context, name string, walk Walk) error {
	// Going down from the root gathers the ignore rules of the folders above.
	folder, err := (&Folder{Name: ".", root: r, handle: r.Root, gitignore: walk.Gitignore}).enter(".")
	if err != nil {
		return err
	}
	for _, element := range elements(name) {
		parent := folder
		folder, err = parent.enter(element)
		parent.Release()
		if err != nil {
			return err
		}
	}
	defer folder.Release()
	return walk.visitAll(ctx, folder, 1, elements(walk.After))
}

func (w *Walk) visitAll(ctx context.Context, folder *Folder, level int, after []string) error {
	if w.Enter != nil {
		if err := w.Enter(folder); err != nil {
			return err
		}
	}
	entries, err := folder.entries()
	if err != nil {
		if level == 1 {
			return err
		}
		w.Skip(err)
	}
	for _, entry := range entries {
		base := entry.Name()
		var resume []string
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case len(after) > 0 && base < after[0], folder.Ignores(base, entry.IsDir()):
			continue
		case !utf8.ValidString(base):
			w.Skip(callproto.Errorf(api.CodeEncoding, "%q: the name is not UTF-8; rename it", folder.Join(base)))
			continue
		case len(after) > 0 && base == after[0]:
			resume = after[1:]
		default:
			if err := w.Visit(folder, entry); err == fs.SkipDir { //nolint:errorlint // a signal, never wrapped
				continue
			} else if err != nil {
				return err
			}
		}
		if entry.IsDir() && level != w.Depth {
			if err := w.descend(ctx, folder, base, level+1, resume); err != nil {
				return err
			}
		}
	}
	return nil
}

func (w *Walk) descend(ctx context.Context, parent *Folder, base string, level int, after []string) error {
	folder, err := parent.enter(base)
	if err != nil {
		w.Skip(err)
		return nil
	}
	defer folder.Release()
	return w.visitAll(ctx, folder, level, after)
}
