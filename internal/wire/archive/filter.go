package archive

import (
	"path"
	"slices"
	"strings"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/glob"
)

const maxPatterns = 256

// Filter chooses the entries of a tree. Its zero value admits all.
type Filter struct {
	exclude []*glob.Glob
	only    map[string]bool // nil for all
}

// NewFilter returns a filter that leaves out what the globs match.
func NewFilter(exclude []string) (Filter, error) {
	var f Filter
	if len(exclude) > maxPatterns {
		return f, callproto.Errorf(callproto.CodeInvalidInput, "there are more than %d globs to exclude: join some, as in {a,b}", maxPatterns)
	}
	for _, text := range exclude {
		pattern, err := glob.Parse(text)
		if err != nil {
			return f, err
		}
		if pattern != nil {
			f.exclude = append(f.exclude, pattern)
		}
	}
	return f, nil
}

// Size returns about how much memory the globs take.
func (f Filter) Size() (size int) {
	for _, pattern := range f.exclude {
		size += pattern.Size()
	}
	return size
}

// Only narrows the filter to these names and the folders above them. No names narrow nothing.
func (f Filter) Only(names []string) Filter {
	if len(names) == 0 {
		return f
	}
	f.only = map[string]bool{}
	for _, name := range names {
		for !f.only[name] {
			f.only[name] = true
			name = name[:max(strings.LastIndexByte(name, '/'), 0)]
		}
	}
	return f
}

// SizeOfOnly returns about how much memory [Filter.Only] takes for names, at most.
func SizeOfOnly(names []string) (size int) {
	const perEntry = 64
	previous := ""
	for _, name := range names {
		size += len(name) + perEntry
		if folder := path.Dir(name); folder != previous {
			size += perEntry * strings.Count(name, "/")
			previous = folder
		}
	}
	return size
}

// Admits judges an entry of a folder that has been admitted.
func (f Filter) Admits(name string, isFolder bool) bool {
	return (f.only == nil || f.only[name]) &&
		!slices.ContainsFunc(f.exclude, func(pattern *glob.Glob) bool { return pattern.Match(name, isFolder) })
}

// AdmitsTree judges the file or folder at a path by its own name, so that
// `--exclude '*.log' dir/*` does what it seems to.
func (f Filter) AdmitsTree(at string, isFolder bool) bool {
	base := path.Base(at)
	return base == "." || base == ".." || base == "/" ||
		!slices.ContainsFunc(f.exclude, func(pattern *glob.Glob) bool { return pattern.ByName() && pattern.Match(base, isFolder) })
}
