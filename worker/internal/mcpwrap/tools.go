package mcpwrap

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"time"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/schema"
	"github.com/alknet-go/alknet/internal/wire/retryable"
	"github.com/alknet-go/alknet/registry"
)

const (
	// codeToolError is the code of a failure that the tool itself reports.
	codeToolError callproto.Code = "TOOL_ERROR"
	// toolTimeout applies when the caller gives none. MCP does not say how long a tool takes.
	toolTimeout = 10 * time.Minute

	// resultSchema takes the schema of the tool's structured content.
	resultSchema = `{"title":"` + schema.ToolResultTitle + `","type":"object","required":["content"],` +
		`"properties":{"content":{"type":"array","items":{"type":"object"}},"structuredContent":%s}}`
)

// syncTools makes the registry match the server's list.
func (s *Server) syncTools(ctx context.Context, running *child) (changed bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	specs, toolNames := map[string]registry.OperationSpec{}, map[string]string{}
	listed, most := 0, callproto.Limits{}.WithDefaults().MaxOperations
	for tool, err := range running.session.Tools(ctx, nil) {
		if err != nil {
			return false, fmt.Errorf("listing its tools: %w", err)
		}
		if listed++; listed > most {
			return false, fmt.Errorf("it lists over %d tools, more than a node may have", most)
		}
		if exact, found := running.listed.find(tool.Name); found {
			if exact.Execution.TaskSupport == "required" {
				s.logger.Warn("a tool is left out, since it can only be run as an MCP task", "tool", tool.Name)
				continue
			}
			tool = exact.restore(*tool)
		}
		if spec := s.specOf(tool); spec.Type == registry.Query || !s.config.ReadOnly {
			specs[spec.Name], toolNames[spec.Name] = spec, tool.Name
		}
	}
	for name, old := range s.offered {
		if !reflect.DeepEqual(old, specs[name]) {
			s.config.Registry.Remove(name)
			changed = true
		}
	}
	for name, spec := range specs {
		if !reflect.DeepEqual(spec, s.offered[name]) {
			err = errors.Join(err, registry.Register(s.config.Registry, spec, s.handler(toolNames[name])))
			changed = true
		}
	}
	s.offered = specs
	return changed, err
}

// restore returns the tool with its schemas as the server wrote them.
func (l listedTool) restore(tool mcp.Tool) *mcp.Tool {
	if tool.InputSchema != nil {
		tool.InputSchema = l.InputSchema
	}
	if tool.OutputSchema != nil {
		tool.OutputSchema = l.OutputSchema
	}
	return &tool
}

func (s *Server) specOf(tool *mcp.Tool) registry.OperationSpec {
	spec := registry.OperationSpec{
		Name:          s.pathOf(tool.Name),
		Type:          registry.Mutation,
		Description:   cmp.Or(tool.Description, tool.Title),
		OutputSchema:  outputSchema(tool),
		AccessControl: acl.AccessControl{RequiredScopes: []string{"mcp:" + s.name}},
		Timeout:       toolTimeout,
	}
	if tool.Annotations != nil && tool.Annotations.ReadOnlyHint {
		spec.Type = registry.Query
	}
	spec.InputSchema, _ = schema.Marshal(tool.InputSchema) // decoded JSON always encodes
	if err := checkSchema(spec.InputSchema); err != nil {
		s.logger.Warn("a tool's input is left to the server to check", "tool", tool.Name, "reason", err)
		spec.InputSchema = json.RawMessage(`{"type":"object"}`)
	}
	return spec
}

// checkSchema finds what would make a head refuse the whole node.
func checkSchema(text []byte) error {
	if limit := (callproto.Limits{}).WithDefaults().MaxSchema; len(text) > limit {
		return fmt.Errorf("it is over %d bytes", limit)
	}
	_, err := schema.Compile(text)
	return err
}

func outputSchema(tool *mcp.Tool) json.RawMessage {
	own, _ := schema.Marshal(tool.OutputSchema) // decoded JSON always encodes
	own, _ = schema.Marshal(schema.Embeddable(own, "/properties/structuredContent"))
	if whole := fmt.Appendf(nil, resultSchema, own); tool.OutputSchema != nil && checkSchema(whole) == nil {
		return whole
	}
	return fmt.Appendf(nil, resultSchema, "{}")
}

var notInSegment = regexp.MustCompile(`[^A-Za-z0-9_-]+`)

// pathOf keeps a tool's name if a path can hold it, and else ends it in its hash.
func (s *Server) pathOf(tool string) string {
	if path, err := callproto.ParsePath("/" + s.name + "/" + tool); err == nil && path.Op == tool {
		return path.String()
	}
	sum := sha256.Sum256([]byte(tool))
	return fmt.Sprintf("/%s/%.55s-%x", s.name, notInSegment.ReplaceAllString(tool, "_"), sum[:4])
}

type result struct {
	Content           []mcp.Content `json:"content"`
	StructuredContent any           `json:"structuredContent,omitempty"`
}

// toolCost is a guess, since a server does not say how large its result will be. It
// keeps one identity to a few dozen calls at a time.
var toolCost = registry.Cost{Memory: 1 << 20}

func (s *Server) handler(tool string) func(context.Context, json.RawMessage) (json.RawMessage, error) {
	return func(ctx context.Context, input json.RawMessage) (json.RawMessage, error) {
		share, err := registry.Hold(ctx, toolCost)
		if err != nil {
			return nil, err
		}
		defer share.Release()
		running := s.current.Load()
		if running == nil {
			return nil, retryable.Unavailable("the MCP server %s is being started again: see the worker's log", s.name)
		}
		answer, err := running.session.CallTool(ctx, &mcp.CallToolParams{Name: tool, Arguments: input})
		if err != nil {
			return nil, s.failure(ctx, err)
		}
		output, err := schema.Marshal(result{append([]mcp.Content{}, answer.Content...), answer.StructuredContent})
		if err != nil || !answer.IsError {
			return output, err
		}
		return nil, toolError(answer, output)
	}
}

// toolError has the result's text as its message, and keeps anything else in details.
func toolError(answer *mcp.CallToolResult, output json.RawMessage) error {
	var texts []string
	for _, content := range answer.Content {
		if text, ok := content.(*mcp.TextContent); ok {
			texts = append(texts, text.Text)
		}
	}
	failure := callproto.Errorf(codeToolError, "%s", cmp.Or(strings.Join(texts, "\n"), "the tool failed without saying why"))
	if len(texts) < len(answer.Content) || answer.StructuredContent != nil {
		failure.Details = output
	}
	return failure
}

func (s *Server) failure(ctx context.Context, err error) error {
	refusal, refused := errors.AsType[*jsonrpc.Error](err)
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case !refused || errors.Is(err, mcp.ErrConnectionClosed):
		return callproto.Errorf(callproto.CodeUnavailable, "the MCP server %s gave no result, and the tool may have run: %w", s.name, err)
	case refusal.Code == jsonrpc.CodeInvalidParams:
		return callproto.Errorf(callproto.CodeInvalidInput, "%s", refusal.Message)
	}
	return callproto.Errorf(codeToolError, "%s", refusal.Message)
}
