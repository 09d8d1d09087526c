package compact

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/schema"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
)

const (
	maxNodes      = 500
	maxOperations = 200
)

type nodesArguments struct {
	Node string `json:"node,omitzero" jsonschema:"Only those that match this glob, such as web*."`
}

func (u *use) nodes(ctx context.Context, in nodesArguments) (string, error) {
	nodes, more, err := u.visibleNodes(ctx, in.Node, maxNodes)
	if err != nil {
		return "", err
	}
	if len(nodes) == 0 {
		return "No such node is connected, or you may use none.", nil
	}
	var text strings.Builder
	for _, node := range nodes {
		fmt.Fprintf(&text, "%s\t%d operations", node.Name, node.Operations)
		claims := node.Claims.Map()
		for _, name := range slices.Sorted(maps.Keys(claims)) {
			fmt.Fprintf(&text, "\t%s=%q", name, claims[name])
		}
		text.WriteByte('\n')
	}
	if more {
		return withNote(text.String(), "There are more. Give node a glob to see others"), nil
	}
	return text.String(), nil
}

// visibleNodes returns the first nodes that match a glob, if there is one, and the filter.
func (u *use) visibleNodes(ctx context.Context, glob string, limit int) (nodes []client.NodeInfo, more bool, err error) {
	var globs []string
	for _, path := range u.Filter.Globs() {
		globs = append(globs, nodePart(path))
	}
	offered, err := discovery.NodeFilter(globs)
	if err != nil {
		return nil, false, err
	}
	if glob != "" {
		globs = []string{glob}
	}
	for node, err := range u.Client.SelectNodes(ctx, client.NodeQuery{Names: globs}) {
		switch {
		case err != nil:
			return nil, false, err
		case !offered.Match(node.Name):
		case len(nodes) == limit:
			return nodes, true, nil
		default:
			nodes = append(nodes, node)
		}
	}
	return nodes, false, nil
}

// isReadOnly counts a stream as changing things, since /bash/spawn is one, unless it is known not to.
func isReadOnly(path string, kind registry.OperationType) bool {
	reading := []string{api.OpWatch, api.OpDownload, api.OpJobOutput, "/events/subscribe"}
	return kind == registry.Query || kind == registry.Subscription && slices.Contains(reading, operationPart(path))
}

func operationPart(path string) string { return path[1+len(nodePart(path)):] }

func toolFor(path string, kind registry.OperationType) string {
	if isReadOnly(path, kind) {
		return "query"
	}
	return "call"
}

type findArguments struct {
	Node  string `json:"node,omitzero" jsonschema:"Only on this machine. Default: on all."`
	Query string `json:"query,omitzero" jsonschema:"Words that must all be in the name or description. Default: list everything."`
}

// A found operation stands for all of that name, on any node.
type found struct {
	summary string
	nodes   []string // the first few
	count   int
}

func (u *use) find(ctx context.Context, in findArguments) (string, error) {
	const namedNodes = 3
	filter := u.Filter
	if in.Node != "" {
		filter = filter.Within("/" + in.Node + "/*")
	}
	words := strings.Fields(strings.ToLower(in.Query))
	all, more := map[string]*found{}, false
	err := u.Tab.InTurn(ctx, func() error {
		for entry, err := range filter.List(ctx, u.Client, "", discovery.PageSize) {
			if err != nil {
				return err
			}
			searched := strings.ToLower(entry.Name + " " + entry.Description)
			if slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(searched, word) }) {
				continue
			}
			name := fmt.Sprintf("%s (%s)", operationPart(entry.Name)[1:], toolFor(entry.Name, registry.OperationType(entry.Type)))
			if all[name] == nil && len(all) == maxOperations {
				more = true
				continue
			}
			if all[name] == nil {
				firstLine, _, _ := strings.Cut(strings.TrimSpace(entry.Description), "\n")
				all[name] = &found{summary: fmt.Sprintf("%.160s", firstLine)}
			}
			all[name].count++
			if all[name].count <= namedNodes {
				all[name].nodes = append(all[name].nodes, nodePart(entry.Name))
			}
		}
		return nil
	})
	if err != nil || len(all) == 0 {
		return "No operation matches.", err
	}
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(all)) {
		where := strings.Join(all[name].nodes, ", ")
		if others := all[name].count - namedNodes; others > 0 {
			where += fmt.Sprintf(" and %d more", others)
		}
		fmt.Fprintf(&text, "%s on %s: %s\n", name, where, all[name].summary)
	}
	if more {
		return withNote(text.String(), "There are more. Give node, or more words in query"), nil
	}
	return text.String(), nil
}

type describeArguments struct {
	onNode
	Operation string `json:"operation" jsonschema:"As find lists it: service/name."`
}

// specOf takes service/op, or a whole path.
func (u *use) specOf(ctx context.Context, node, operation string) (spec registry.OperationSpec, err error) {
	operation = "/" + strings.TrimPrefix(operation, "/")
	parsed, err := callproto.ParsePath(operation)
	if err != nil {
		return spec, invalid("operation %.100q: write service/name, as the tool find lists it", operation[1:])
	}
	if parsed.Node != "" {
		if node != "" && node != parsed.Node {
			return spec, invalid("node is %.80s, but the operation names %s: give only one", node, parsed.Node)
		}
		node = parsed.Node
	}
	if err := u.choose(ctx, node); err != nil {
		return spec, err
	}
	path, err := u.path("/" + parsed.Service + "/" + parsed.Op)
	if err != nil {
		return spec, err
	}
	spec, err = u.Client.Schema(ctx, path)
	spec.Name = path
	return spec, err
}

func (u *use) describe(ctx context.Context, in describeArguments) (string, error) {
	spec, err := u.specOf(ctx, in.Node, in.Operation)
	if err != nil {
		return "", err
	}
	input, err := schema.Marshal(u.InputSchema(spec))
	text := fmt.Sprintf("%s is a %s. Use it with the tool %s.\n%s\nInput: %s", spec.Name, spec.Type, toolFor(spec.Name, spec.Type), spec.Description, input)
	if len(spec.OutputSchema) > 0 {
		text += "\nOutput: " + string(spec.OutputSchema)
	}
	return text, err
}

type callArguments struct {
	describeArguments
	Input json.RawMessage `json:"input,omitzero" jsonschema:"As describe shows it."`
}

type queryArguments struct {
	onNode
	Operation string          `json:"operation,omitzero" jsonschema:"As find lists it: service/name."`
	Input     json.RawMessage `json:"input,omitzero" jsonschema:"As describe shows it."`
	More      string          `json:"more,omitzero" jsonschema:"Instead of an operation: what the note under a cut result gave."`
}

func (u *use) query(ctx context.Context, in queryArguments) (*mcp.CallToolResult, error) {
	if in.More != "" {
		text, err := u.results.more(in.More)
		return textResult(text), err
	}
	spec, err := u.specOf(ctx, in.Node, in.Operation)
	if err != nil {
		return nil, err
	}
	if !isReadOnly(spec.Name, spec.Type) {
		return nil, invalid("%s may change things: use the tool call", spec.Name)
	}
	return u.invoke(ctx, spec, in.Input)
}

func (u *use) call(ctx context.Context, in callArguments) (*mcp.CallToolResult, error) {
	spec, err := u.specOf(ctx, in.Node, in.Operation)
	// A forbidden operation is called all the same, so that the head's refusal is on record.
	if err != nil && (spec.Name == "" || callproto.CodeOf(err) != callproto.CodeForbidden) {
		return nil, err
	}
	return u.invoke(ctx, spec, in.Input)
}

func (u *use) invoke(ctx context.Context, spec registry.OperationSpec, input json.RawMessage) (*mcp.CallToolResult, error) {
	result, err := u.Invoke(ctx, spec, input)
	if err != nil {
		return nil, err
	}
	result.StructuredContent = nil // it repeats the text, and has no bound
	return result, nil
}
