package cli

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/cli/input"
)

const (
	maxSuggestions = 3
	// A suggestion is a courtesy, and must not hold up the error.
	suggestTimeout = 3 * time.Second
)

// suggestPath adds "did you mean" to an error that a mistyped path may have
// caused. It draws only on what the head lists for this caller.
func suggestPath(ctx context.Context, c *client.Client, path callproto.Path, err error) error {
	mistakes := []callproto.Code{callproto.CodeNotFound, callproto.CodeUnavailable, callproto.CodeForbidden}
	if !slices.Contains(mistakes, callproto.CodeOf(err)) {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, suggestTimeout)
	defer cancel()
	specs, listErr := operations(ctx, c)
	if listErr != nil {
		return err
	}
	paths := make([]string, len(specs))
	for i, spec := range specs {
		paths[i] = spec.Name
	}
	if slices.Contains(paths, path.String()) || path.Node == "" && slices.Contains(paths, "/head"+path.String()) {
		return hintedError{error: err} // the path is right, and the error is the handler's
	}
	if similar := similarPaths(path, paths); len(similar) > 0 {
		return withHint(err, "Did you mean %s?", strings.Join(similar, " or "))
	}
	if callproto.CodeOf(err) == callproto.CodeUnavailable {
		return withHint(err, "'alknet nodes' lists the connected nodes.")
	}
	return err
}

// similarPaths prefers a forgotten node or an unfinished name to a misspelling.
func similarPaths(path callproto.Path, paths []string) []string {
	typed := strings.ToLower(path.String())
	completed := slices.DeleteFunc(slices.Clone(paths), func(candidate string) bool {
		candidate = strings.ToLower(candidate)
		return !strings.HasPrefix(candidate, typed) && !strings.HasSuffix(candidate, typed)
	})
	if len(completed) > 0 {
		return completed[:min(len(completed), maxSuggestions)]
	}
	return closest(typed, paths)
}

// suggestNode adds "did you mean" to an error that a mistyped node may have caused.
func suggestNode(ctx context.Context, c *client.Client, node string, err error) error {
	if code := callproto.CodeOf(err); node == "" || code != callproto.CodeUnavailable && code != callproto.CodeForbidden {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, suggestTimeout)
	defer cancel()
	nodes, _ := c.Nodes(ctx) // without them there is nothing to suggest
	var names []string
	for _, known := range nodes {
		names = append(names, known.Name)
	}
	if similar := closest(node, names); len(similar) > 0 && !slices.Contains(names, node) {
		return withHint(err, "Did you mean %s instead of %s?", strings.Join(similar, " or "), node)
	}
	return err
}

// suggestField explains a refused input by the schema's own field names.
func suggestField(err error, path callproto.Path, schema input.Schema, keys []string) error {
	var names []string
	for _, field := range schema.Fields() {
		names = append(names, field.Name)
	}
	for _, key := range keys {
		key, _, _ = strings.Cut(key, ".")
		if similar := closest(key, names); len(similar) > 0 && !slices.Contains(names, key) {
			return withHint(err, "Did you mean %s instead of %s?", strings.Join(similar, " or "), key)
		}
	}
	return withHint(err, "'alknet schema %s' shows the input that it takes.", path)
}

// closest returns the candidates that the fewest edits make of typed, provided
// that they are few enough for a slip of the hand.
func closest(typed string, candidates []string) []string {
	var best []string
	limit := min(max(len(typed)/3, 1), 3)
	for _, candidate := range candidates {
		switch edits := distance(strings.ToLower(typed), strings.ToLower(candidate)); {
		case edits < limit:
			limit, best = edits, []string{candidate}
		case edits == limit:
			best = append(best, candidate)
		}
	}
	return best[:min(len(best), maxSuggestions)]
}

// distance counts insertions, deletions, replacements and swaps of neighbours.
func distance(a, b string) int {
	older, previous, current := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range previous {
		previous[j] = j
	}
	for i := 1; i <= len(a); i++ {
		current[0] = i
		for j := 1; j <= len(b); j++ {
			current[j] = min(previous[j], current[j-1], previous[j-1]) + 1
			if a[i-1] == b[j-1] {
				current[j] = previous[j-1]
			} else if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				current[j] = min(current[j], older[j-2]+1)
			}
		}
		older, previous, current = previous, current, older
	}
	return previous[len(b)]
}
