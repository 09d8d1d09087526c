package mcpserve

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/gateway/internal/compact"
	"github.com/alknet-go/alknet/gateway/internal/core"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/schema"
	"github.com/alknet-go/alknet/registry"
)

// A tool has one result, so a subscription is aborted at the first of these
// bounds. Clients commonly give up after 60 s.
const (
	maxItems     = 1000
	maxItemBytes = 256 << 10
	streamTime   = 50 * time.Second

	// A result holds the output twice, and the SDK encodes the result in three steps.
	resultCopies = 8

	streamNote = "This is a stream. The result holds its items; it is aborted after 1000 items, 256 KiB or 50 seconds."
)

// callTool reports a failed call in the result, where the model can read it.
func (s *server) callTool(ctx context.Context, request *mcp.CallToolRequest, tab *core.Tab) (mcp.Result, error) {
	ctx = withTrace(ctx, request)
	progress, stop := reportProgress(ctx, request)
	defer stop()
	call := toolCall{client: s.client, tab: tab, progress: progress}
	var result *mcp.CallToolResult
	var err error
	if s.compact != nil {
		result, err = s.compact.Call(ctx, compact.Request{
			Name: request.Params.Name, Arguments: request.Params.Arguments, Tab: tab, Progress: progress, Invoke: call.invoke,
		})
	} else {
		result, err = s.run(ctx, request, call)
	}
	if _, unknown := errors.AsType[*jsonrpc.Error](err); unknown {
		return nil, err
	}
	if err != nil {
		result = failed(err)
	}
	return result, nil
}

func failed(err error) *mcp.CallToolResult {
	failure := *callproto.AsError(err)
	var media []mcp.Content
	failure.Details, media = core.SplitMedia(failure.Details)
	return &mcp.CallToolResult{IsError: true, Content: append(asText(core.ErrorJSON(&failure)), media...)}
}

func withTrace(ctx context.Context, request *mcp.CallToolRequest) context.Context {
	parent, _ := request.Params.Meta["traceparent"].(string)
	if parent == "" && request.Extra != nil {
		parent = core.TraceParent(request.Extra.Header)
	}
	return callproto.WithTraceParent(ctx, parent)
}

// A toolCall is what one request needs in order to call an operation.
type toolCall struct {
	client   *client.Client
	tab      *core.Tab
	progress func(message string)
}

func (s *server) run(ctx context.Context, request *mcp.CallToolRequest, call toolCall) (*mcp.CallToolResult, error) {
	path, err := s.pathOf(ctx, request.Params.Name, call.tab)
	if err != nil {
		return nil, err
	}
	// A forbidden tool is called all the same, so that the head's refusal is on record under the tool's path.
	spec, err := s.client.Schema(ctx, path)
	if err != nil && callproto.CodeOf(err) != callproto.CodeForbidden {
		return nil, err
	}
	spec.Name = path
	return call.invoke(ctx, spec, request.Params.Arguments)
}

func (c toolCall) invoke(ctx context.Context, spec registry.OperationSpec, arguments json.RawMessage) (*mcp.CallToolResult, error) {
	input, err := inputFor(spec, arguments)
	if err != nil {
		return nil, err
	}
	if spec.Type == registry.Subscription {
		if err := c.tab.Hold(2 * maxItemBytes); err != nil {
			return nil, err
		}
		return c.collect(ctx, spec.Name, input, streamTime)
	}
	output, err := client.Call[json.RawMessage](ctx, c.client, spec.Name, input)
	if err == nil {
		err = c.tab.HoldAnswer(len(output), resultCopies)
	}
	if err == nil {
		err = core.AnswerLost(c.tab.Pace(ctx, 2*len(output)))
	}
	if err != nil {
		return nil, err
	}
	if own := new(mcp.CallToolResult); isToolResult(spec) && json.Unmarshal(output, own) == nil && len(own.Content) > 0 {
		return &mcp.CallToolResult{Content: own.Content, StructuredContent: asStructured(jsonscan.Member(output, "structuredContent"))}, nil
	}
	return &mcp.CallToolResult{Content: asText(output), StructuredContent: asStructured(output)}, nil
}

func asText(output []byte) []mcp.Content {
	return []mcp.Content{&mcp.TextContent{Text: string(output)}}
}

// asStructured returns nil unless output is an object, which is all that clients take.
func asStructured(output json.RawMessage) any {
	if len(output) == 0 || output[0] != '{' {
		return nil
	}
	return output
}

// collected is the result of a subscription.
type collected struct {
	Items    []json.RawMessage `json:"items"`
	Complete bool              `json:"complete"`
	Stopped  string            `json:"stopped,omitempty"`
	Error    json.RawMessage   `json:"error,omitempty"`
}

func (c toolCall) collect(ctx context.Context, path string, input json.RawMessage, limit time.Duration) (*mcp.CallToolResult, error) {
	// Not a deadline, which would reach the head and race this timer with a TIMEOUT.
	listening, stop := context.WithCancel(ctx)
	defer stop()
	defer time.AfterFunc(limit, stop).Stop()
	all, size := collected{Items: []json.RawMessage{}}, 0
	for item, err := range client.Subscribe[json.RawMessage](listening, c.client, path, input) {
		size += len(item)
		switch {
		case err != nil && listening.Err() != nil && ctx.Err() == nil:
			all.Stopped = fmt.Sprintf("aborted after %v", limit)
		case err != nil && len(all.Items) == 0:
			return nil, err
		case err != nil:
			all.Error = core.ErrorJSON(err)
		case len(all.Items) == maxItems:
			all.Stopped = fmt.Sprintf("aborted after %d items", maxItems)
		case size > maxItemBytes:
			all.Stopped = fmt.Sprintf("aborted, since the next item would take the result over %d bytes", maxItemBytes)
		default:
			all.Items = append(all.Items, item)
			c.progress(string(item))
			continue
		}
		break
	}
	all.Complete = all.Stopped == "" && all.Error == nil
	output, err := schema.Marshal(all)
	return &mcp.CallToolResult{Content: asText(output), StructuredContent: asStructured(output), IsError: all.Error != nil}, err
}
