package workspace

import (
	"errors"
	"io"
	"io/fs"
	"slices"
	"strings"
	"time"
)

const (
	// readBatch is how many entries are asked of the system at once.
	readBatch = 1024
	// staleFactor is how long a listing is used after its folder has changed, in
	// multiples of the time that reading it took. So even in a folder that never
	// rests, paging spends most of its time on the pages.
	staleFactor = 20
)

// Entry is a name in a folder.
type Entry struct {
	Name                string
	IsFolder, IsRegular bool
}

// Listing is a folder's entries in the order of their names. The names share one
// string, since a folder may have millions.
type Listing struct {
	names   string
	entries []packedEntry

	folder fs.FileInfo
	read   time.Time
	took   time.Duration
}

type packedEntry struct {
	start               uint32
	length              uint16
	isFolder, isRegular bool
}

const packedSize = 8

// Size returns the memory that the listing takes.
func (l *Listing) Size() int { return len(l.names) + packedSize*cap(l.entries) }

func (l *Listing) name(entry packedEntry) string {
	return l.names[entry.start:][:entry.length]
}

func (l *Listing) entry(i int) Entry {
	return Entry{l.name(l.entries[i]), l.entries[i].isFolder, l.entries[i].isRegular}
}

// search returns the place of the first entry that is not before name.
func (l *Listing) search(name string) int {
	i, _ := slices.BinarySearchFunc(l.entries, name, func(entry packedEntry, name string) int {
		return strings.Compare(l.name(entry), name)
	})
	return i
}

// stillServes reports whether a walk that resumes in a folder may go on with l.
func (l *Listing) stillServes(folder *Folder) bool {
	now, err := folder.handle.Stat(".")
	if err != nil || IdentityOf(now) != IdentityOf(l.folder) {
		return false
	}
	return now.ModTime().Equal(l.folder.ModTime()) || time.Since(l.read) < staleFactor*l.took
}

// list reads the folder. It tells charge of the memory as it goes, and returns
// what it has read also with an error.
func (f *Folder) list(charge func(bytes int) error) (*Listing, error) {
	l := &Listing{read: time.Now()}
	file, err := openForListing(f.handle)
	if err != nil {
		return l, Explain(f.Name, err)
	}
	defer file.Close()
	l.folder, err = file.Stat()
	var names strings.Builder
	for err == nil {
		var batch []fs.DirEntry
		batch, err = file.ReadDir(readBatch)
		before := l.Size()
		for _, entry := range batch {
			l.entries = append(l.entries, packedEntry{uint32(names.Len()), uint16(len(entry.Name())), entry.IsDir(), entry.Type().IsRegular()})
			names.WriteString(entry.Name())
		}
		l.names = names.String()
		if err := charge(l.Size() - before); err != nil {
			return &Listing{}, err
		}
	}
	slices.SortFunc(l.entries, func(a, b packedEntry) int { return strings.Compare(l.name(a), l.name(b)) })
	l.took = time.Since(l.read)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return l, Explain(f.Name, err)
}
