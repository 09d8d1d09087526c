package cli

import (
	"context"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/display"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/input"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/transfer"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// A shell waits for completion, so a head that is down must cost little.
const completionTimeout = 3 * time.Second

// candidate is a word to complete, with an optional description.
type candidate struct{ word, about string }

// complete asks the head for candidates, and keeps those that go on from typed.
// Any failure means no candidates.
func (a *app) complete(typed string, ask func(context.Context, *client.Client) []candidate) ([]string, cobra.ShellCompDirective) {
	var candidates []candidate
	if a.timeout == 0 {
		a.timeout = completionTimeout
	}
	_ = a.connected(func(ctx context.Context, c *client.Client) error {
		candidates = ask(ctx, c)
		return nil
	})
	var words []string
	directive := cobra.ShellCompDirectiveNoFileComp
	for _, found := range candidates {
		if !strings.HasPrefix(found.word, typed) || !isPlainWord(found.word) {
			continue
		}
		if strings.ContainsAny(found.word[len(found.word)-1:], "/=:") {
			directive |= cobra.ShellCompDirectiveNoSpace
		}
		words = append(words, cobra.CompletionWithDesc(found.word, display.Line(summary(found.about))))
	}
	return slices.Compact(words), directive
}

// isPlainWord refuses what a shell would expand: some completion scripts
// evaluate their candidates, and these come from other machines.
func isPlainWord(word string) bool {
	return word != "" && word[0] != ':' && display.Line(word) == word && !strings.ContainsAny(word, "$`\\\"';&|<>(){}*?[]!")
}

// completePath completes one segment at a time.
func (a *app) completePath(_ *cobra.Command, arguments []string, typed string) ([]string, cobra.ShellCompDirective) {
	if len(arguments) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	return a.complete(typed, func(ctx context.Context, c *client.Client) (found []candidate) {
		node, _, pastNode := strings.Cut(strings.TrimPrefix(typed, "/"), "/")
		if !pastNode {
			return nodeSegments(ctx, c, typed)
		}
		specs, _ := operations(ctx, c, "/"+node+"/*")
		for _, spec := range specs {
			name := spec.Name
			if typed != "" && typed[0] != '/' {
				name = strings.TrimPrefix(name, "/")
			}
			start := min(max(len(typed), 1), len(name))
			if end := strings.IndexByte(name[start:], '/'); end >= 0 {
				found = append(found, candidate{word: name[:start+end+1]})
			} else {
				found = append(found, candidate{name, spec.Description})
			}
		}
		return found
	})
}

// nodeSegments completes the first segment of a path, which needs no list of operations.
func nodeSegments(ctx context.Context, c *client.Client, typed string) (found []candidate) {
	begun, hasSlash := strings.CutPrefix(typed, "/")
	nodes, err := discovery.Collect(c.SelectNodes(ctx, client.NodeQuery{Names: []string{begun + "*"}}))
	if err != nil {
		return nil
	}
	slash := ""
	if hasSlash || typed == "" {
		slash = "/"
	}
	found = append(found, candidate{word: slash + "head/"})
	for _, node := range nodes {
		if node.Operations > 0 {
			found = append(found, candidate{word: slash + node.Name + "/"})
		}
	}
	slices.SortFunc(found, func(a, b candidate) int { return strings.Compare(a.word, b.word) })
	return found
}

// completeInvocation completes the path, then the input's keys and listed values.
func (a *app) completeInvocation(command *cobra.Command, arguments []string, typed string) ([]string, cobra.ShellCompDirective) {
	if len(arguments) == 0 {
		return a.completePath(command, arguments, typed)
	}
	return a.complete(typed, func(ctx context.Context, c *client.Client) (found []candidate) {
		spec, _ := c.Schema(ctx, arguments[0])
		for _, field := range input.ParseSchema(spec.InputSchema).Fields() {
			key := field.Name + "="
			if !strings.HasPrefix(typed, key) {
				found = append(found, candidate{key, field.Description})
				continue
			}
			for _, value := range field.Values {
				found = append(found, candidate{word: key + value})
			}
		}
		return found
	})
}

func (a *app) completeNode(_ *cobra.Command, arguments []string, typed string) ([]string, cobra.ShellCompDirective) {
	if len(arguments) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	return a.complete(typed, func(ctx context.Context, c *client.Client) (found []candidate) {
		nodes, _ := discovery.Collect(c.SelectNodes(ctx, client.NodeQuery{Names: []string{typed + "*"}}))
		for _, node := range nodes {
			found = append(found, candidate{word: node.Name})
		}
		return found
	})
}

// completeLocation completes a node's files, and leaves local ones to the shell.
func (a *app) completeLocation(_ *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	location := transfer.ParseLocation(typed)
	if location.Node == "" {
		return nil, cobra.ShellCompDirectiveDefault
	}
	return a.complete(typed, func(ctx context.Context, c *client.Client) (found []candidate) {
		folder, _ := path.Split(location.Path)
		page, _ := client.Call[api.ListOutput](ctx, c, "/"+location.Node+api.OpList, api.ListInput{Path: folder})
		for _, entry := range page.Entries {
			word := location.Node + ":" + folder + path.Base(entry.Path)
			if entry.Type == api.TypeDirectory {
				word += "/"
			}
			found = append(found, candidate{word: word})
		}
		return found
	})
}
