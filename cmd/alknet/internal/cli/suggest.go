package cli

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/input"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/registry"
)

const (
	maxSuggestions = 3
	// A suggestion is a courtesy, and must not hold up the error.
	suggestTimeout = 3 * time.Second

	nodesHint = "'alknet nodes' lists the connected nodes."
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
	var specs []registry.OperationSpec
	for _, globs := range placesToLook(path) {
		specs = someOperations(ctx, c, globs...)
		var paths []string
		for _, spec := range specs {
			if spec.Name == path.String() || path.Node == "" && spec.Name == "/head"+path.String() {
				return hintedError{error: err} // the path is right, and the error is the handler's
			}
			if safeToSuggest(path, spec) {
				paths = append(paths, spec.Name)
			}
		}
		if similar := similarPaths(path, paths); len(similar) > 0 {
			return withHint(err, "Did you mean %s?", strings.Join(similar, " or "))
		}
	}
	nodeHasIt := func(spec registry.OperationSpec) bool { return strings.HasSuffix(spec.Name, path.String()) }
	if path.Node == "" && slices.ContainsFunc(specs, nodeHasIt) {
		return withHint(err, "Name the node, as in /NODE%s. %s", path, nodesHint)
	}
	if callproto.CodeOf(err) == callproto.CodeUnavailable {
		return withHint(err, nodesHint)
	}
	return err
}

// placesToLook returns sets of globs for what may have been meant. The node that was
// named comes first, so that the rest of a fleet is searched only if that does not help.
func placesToLook(path callproto.Path) [][]string {
	onAnyNode := "/*/" + path.Service + "/" + path.Op
	if path.Node == "" {
		return [][]string{{"/head" + path.String()}, {onAnyNode, "/head/*", "/" + path.Service + "/*"}}
	}
	return [][]string{{path.String()}, {"/" + path.Node + "/*"}, {onAnyNode}}
}

// someOperations returns a page of operations at most, and none if they cannot be listed.
func someOperations(ctx context.Context, c *client.Client, globs ...string) (specs []registry.OperationSpec) {
	for spec, err := range c.FindOperations(ctx, globs...) {
		if err != nil {
			return nil
		}
		specs = append(specs, spec)
		if len(specs) == discovery.PageSize {
			break
		}
	}
	return specs
}

// safeToSuggest keeps a suggestion on the node that was named, unless the very
// operation that was typed is a query. People and agents follow suggestions, and
// web20 may be offline or forbidden rather than a slip for web02. A subscription
// may change things, as /bash/spawn does.
func safeToSuggest(typed callproto.Path, spec registry.OperationSpec) bool {
	candidate, err := callproto.ParsePath(spec.Name)
	switch {
	case err != nil:
		return false
	case candidate.Node == typed.Node:
		return true
	case typed.Node == "" && (candidate.Node == "head" || candidate.Node == typed.Service):
		return true // two segments are the head's operation, or an unfinished /node/service
	}
	return spec.Type == registry.Query && candidate.Service == typed.Service && candidate.Op == typed.Op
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

// explainMissingNode points to the list of nodes if node is not on it. It never
// names another, since its callers run commands and write files.
func explainMissingNode(ctx context.Context, c *client.Client, node string, err error) error {
	if node == "" || callproto.CodeOf(err) != callproto.CodeUnavailable {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, suggestTimeout)
	defer cancel()
	nodes, listErr := discovery.Collect(c.SelectNodes(ctx, client.NodeQuery{Names: []string{node}}))
	if listErr != nil || len(nodes) > 0 {
		return err
	}
	return withHint(err, nodesHint)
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
