package discovery

import (
	"cmp"
	"iter"
	"slices"
	"strings"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
)

const (
	// MaxGlobs is how many globs a Query may have.
	MaxGlobs = 32
	// PageSize is the limit that our own clients ask for.
	PageSize = 1000
)

// Query is the input of /services/list and /head/services/nodes. The zero Query
// asks for everything at once, which is also all that an older head ever answers.
type Query struct {
	// Only holds globs for paths, or for the names of nodes. An entry must match one.
	Only []string `json:"only,omitempty"`
	// Limit is the most entries that the answer may have.
	Limit int `json:"limit,omitzero"`
	// After is the Next of the page before.
	After string `json:"after,omitempty"`
}

// Filter is the compiled globs of a Query. The empty Filter matches everything.
type Filter []acl.Glob

// PathFilter compiles globs for /node/service/op.
func PathFilter(globs []string) (Filter, error) { return compile(globs, acl.PathGlob) }

// NodeFilter compiles globs for the names of nodes.
func NodeFilter(globs []string) (Filter, error) { return compile(globs, acl.NameGlob) }

func compile(globs []string, parse func(string) (acl.Glob, error)) (Filter, error) {
	if len(globs) > MaxGlobs {
		return nil, callproto.Errorf(callproto.CodeInvalidInput, "give at most %d globs", MaxGlobs)
	}
	filter := make(Filter, len(globs))
	for i, text := range globs {
		var err error
		if filter[i], err = parse(text); err != nil {
			return nil, callproto.Errorf(callproto.CodeInvalidInput, "%w", err)
		}
	}
	return filter, nil
}

// Match reports whether the filter lets a name or a normalized path through.
func (f Filter) Match(name string) bool {
	return len(f) == 0 || slices.ContainsFunc(f, func(glob acl.Glob) bool { return glob.Match(name) })
}

// LiteralPrefix returns what every match of a glob begins with, and whether that is the whole glob.
func LiteralPrefix(glob string) (prefix string, whole bool) {
	if end := strings.IndexAny(glob, `*?[]{}\`); end >= 0 {
		return glob[:end], false
	}
	return glob, true
}

// IsGlob reports whether what a user gave for a node's name is a pattern.
func IsGlob(name string) bool { return strings.ContainsAny(name, "*?[{") }

// SplitNode parts a path, a glob for paths or a node's name into the node and the rest.
func SplitNode(path string) (node, rest string) {
	node, rest, _ = strings.Cut(strings.TrimPrefix(path, "/"), "/")
	return node, rest
}

// Compare gives the order of pages: by node, and then by operation.
func Compare(a, b string) int {
	nodeA, restA := SplitNode(a)
	nodeB, restB := SplitNode(b)
	return cmp.Or(strings.Compare(nodeA, nodeB), strings.Compare(restA, restB))
}

// Lister fetches one kind of list from a head.
type Lister[T any] struct {
	Compile func(globs []string) (Filter, error)
	NameOf  func(T) string
	Fetch   func(Query) (page []T, next string, err error)
}

// All yields what the query matches, and fetches each page when it is needed. It
// applies the query again, since an older head ignores it.
func (l Lister[T]) All(query Query) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		query := query
		filter, err := l.Compile(query.Only)
		for err == nil {
			var page []T
			var next string
			if page, next, err = l.Fetch(query); err != nil {
				break
			}
			page = slices.DeleteFunc(page, func(entry T) bool {
				return !filter.Match(l.NameOf(entry)) || Compare(l.NameOf(entry), query.After) <= 0
			})
			slices.SortFunc(page, func(a, b T) int { return Compare(l.NameOf(a), l.NameOf(b)) })
			for _, entry := range page {
				if !yield(entry, nil) {
					return
				}
			}
			if Compare(next, query.After) <= 0 {
				return
			}
			query.After = next
		}
		var none T
		yield(none, err)
	}
}

// Collect gathers all that a list yields, or returns its error.
func Collect[T any](list iter.Seq2[T, error]) ([]T, error) {
	all := []T{}
	for entry, err := range list {
		if err != nil {
			return nil, err
		}
		all = append(all, entry)
	}
	return all, nil
}
