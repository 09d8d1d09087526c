// Package compact is a dozen MCP tools that reach every operation of a fleet of any
// size, and whose results are written for a model to read. Each makes ordinary
// calls as its caller.
package compact

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/gateway/internal/core"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/registry"
)

// Instructions tell a model what the tools have in common.
const Instructions = "These tools work on remote machines, called nodes. Leave out node when there is only one. " +
	"Paths are relative to the node's root folder, where commands start too. " +
	"A path or cwd never leaves the root: /tmp/x means tmp/x in it. Use a command for files elsewhere. " +
	"Text in [brackets] at a cut or at the end of a result says how to go on."

const (
	// workingMemory covers a result of the usual size while it is made and sent.
	workingMemory = 8 * maxText
	// answerCopies is how many times an operation's answer exists while it becomes text.
	answerCopies = 4
)

// Config says whose tools these are.
type Config struct {
	Client *client.Client
	Filter core.Filter
	// NewTab pays for what is kept between calls. It may return nil.
	NewTab func() *core.Tab
	// InputSchema describes the arguments that [Request.Invoke] takes for an operation.
	InputSchema func(registry.OperationSpec) any
}

// Tools serves one identity. It is safe for concurrent use.
type Tools struct {
	Config
	life    context.Context
	results keptResults
	jobs    jobTable

	mu sync.Mutex
	// usualNode is the one that is taken for granted. A newcomer has been found alone
	// in its place, and becomes the usual one once a call names it.
	usualNode, newcomer string
}

// New returns tools that must be closed once life has ended.
func New(life context.Context, config Config) *Tools {
	return &Tools{Config: config, life: life}
}

// Close waits for the commands that ended with life, and frees all that is kept.
func (t *Tools) Close() {
	t.jobs.close()
	t.results.close()
}

// Request is one use of a tool.
type Request struct {
	Name      string
	Arguments json.RawMessage
	Tab       *core.Tab
	// Progress tells the client what is happening, if it has asked to know.
	Progress func(message string)
	// Invoke calls an operation as its own tool in the full list would.
	Invoke func(ctx context.Context, spec registry.OperationSpec, arguments json.RawMessage) (*mcp.CallToolResult, error)
}

// A use is a request while it runs.
type use struct {
	*Tools
	Request
	node string // once it has been chosen
}

// Call reports a failure in the result, where the model can read it. It returns an
// error only for a tool that does not exist.
func (t *Tools) Call(ctx context.Context, request Request) (*mcp.CallToolResult, error) {
	index := slices.IndexFunc(catalog(), func(entry tool) bool { return entry.Name == request.Name })
	if index < 0 {
		return nil, &jsonrpc.Error{Code: jsonrpc.CodeInvalidParams, Message: fmt.Sprintf("unknown tool %.100q: list the tools again", request.Name)}
	}
	var result *mcp.CallToolResult
	err := request.Tab.Hold(workingMemory)
	if err == nil {
		result, err = catalog()[index].run(ctx, &use{Tools: t, Request: request})
	}
	if err != nil {
		result = failed(err)
	}
	t.shorten(result)
	return result, nil
}

func textResult(text string) *mcp.CallToolResult {
	return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: text}}}
}

func failed(err error) *mcp.CallToolResult {
	failure := callproto.AsError(err)
	details, media := core.SplitMedia(failure.Details)
	text := failure.Error()
	if len(details) > 0 {
		text += "\n" + string(details)
	}
	result := textResult(text)
	result.IsError = true
	result.Content = append(result.Content, media...)
	return result
}

func invalid(format string, args ...any) error {
	return callproto.Errorf(callproto.CodeInvalidInput, format, args...)
}

// choose settles which node the use is for.
func (u *use) choose(ctx context.Context, named string) error {
	if named != "" {
		if !callproto.ValidNode(named) {
			return invalid("%.80q is not the name of a node: the tool nodes lists them", named)
		}
		u.node = named
		u.mu.Lock()
		defer u.mu.Unlock()
		if named == u.newcomer {
			u.usualNode, u.newcomer = named, ""
		}
		return nil
	}
	const shown = 10
	nodes, more, err := u.visibleNodes(ctx, "", shown)
	if err != nil {
		return err
	}
	if len(nodes) == 0 {
		return callproto.Errorf(callproto.CodeUnavailable, "no node that you may use is connected")
	}
	if len(nodes) > 1 {
		var names []string
		for _, node := range nodes {
			names = append(names, node.Name)
		}
		if more {
			names = append(names, "and more, which the tool nodes lists")
		}
		return invalid("there are several nodes, so give node: %s", strings.Join(names, ", "))
	}
	u.node = nodes[0].Name
	u.mu.Lock()
	defer u.mu.Unlock()
	// Work that was meant for one machine must not move to another unnoticed. One
	// refusal would not do, since a model sends several calls at once, and retries.
	if u.usualNode != "" && u.usualNode != u.node {
		u.newcomer = u.node
		return callproto.Errorf(callproto.CodeUnavailable,
			"nothing was done: the node %s has gone, and the only one now is another machine. To work there, give node=%q", u.usualNode, u.node)
	}
	u.usualNode, u.newcomer = u.node, ""
	return nil
}

// path returns the full path of one of the chosen node's operations, if it is on offer.
func (u *use) path(operation string) (string, error) {
	path := "/" + u.node + operation
	if !u.Filter.Offers(path) {
		return "", callproto.Errorf(callproto.CodeForbidden, "%s is not among the operations that this MCP server was set up to offer", path)
	}
	return path, nil
}

// ask calls an operation of the chosen node, and pays for its answer.
func ask[Out any](ctx context.Context, u *use, operation string, input any) (output Out, err error) {
	raw, err := askBriefly[json.RawMessage](ctx, u, operation, input)
	if err != nil {
		return output, err
	}
	if err := u.Tab.HoldAnswer(len(raw), answerCopies); err != nil {
		return output, err
	}
	return wire.UnmarshalOutput[Out](raw)
}

// askBriefly is [ask] for an answer that is small, and dropped before the next.
func askBriefly[Out any](ctx context.Context, u *use, operation string, input any) (output Out, err error) {
	path, err := u.path(operation)
	if err != nil {
		return output, err
	}
	return client.Call[Out](ctx, u.Client, path, input)
}
