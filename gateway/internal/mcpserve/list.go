package mcpserve

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/gateway/internal/core"
	"github.com/alknet-go/alknet/internal/discovery"
)

const (
	// A page of tools ends at either bound.
	pageTools = 1000
	pageBytes = 4 << 20
	// A tool takes about so many times its text, decoded and then encoded again.
	toolCopies = 12
)

// listTools takes the path after which a page starts as its cursor.
func (s *server) listTools(ctx context.Context, request *mcp.ListToolsRequest, tab *core.Tab) (mcp.Result, error) {
	var after string
	if request.Params != nil {
		after = request.Params.Cursor
	}
	page := &mcp.ListToolsResult{Tools: []*mcp.Tool{}, Cacheable: mcp.Cacheable{CacheScope: "private"}}
	err := tab.InTurn(ctx, func() (err error) {
		if s.compact == nil {
			return s.fill(ctx, page, after, tab)
		}
		page.Tools, err = s.compact.List(ctx)
		return err
	})
	if err != nil {
		return nil, err
	}
	return page, nil
}

func (s *server) fill(ctx context.Context, page *mcp.ListToolsResult, after string, tab *core.Tab) error {
	const spare = 4 // enough to see whether there is more, though a few may not be on offer
	var listed []discovery.Summary
	for entry, err := range s.filter.List(ctx, s.client, after, pageTools+spare) {
		if err != nil {
			return err
		}
		if len(listed) == pageTools {
			page.NextCursor = listed[pageTools-1].Name
			break
		}
		listed = append(listed, entry)
	}
	size := 0
	for some := range slices.Chunk(listed, core.SchemasAtOnce) {
		specs, err := core.Specs(ctx, s.client, some)
		if err != nil {
			return err
		}
		for _, spec := range specs {
			if size > pageBytes {
				page.NextCursor = after
				return nil
			}
			text := len(spec.Description) + len(spec.InputSchema) + len(spec.OutputSchema)
			if err := tab.Hold(toolCopies * text); err != nil {
				return err
			}
			size += text
			after = spec.Name
			page.Tools = append(page.Tools, describe(spec))
		}
	}
	return nil
}

// pathOf is the inverse of toolName, for the tools on offer.
func (s *server) pathOf(ctx context.Context, name string, tab *core.Tab) (string, error) {
	path := "/" + strings.ReplaceAll(name, separator, "/")
	if glob, hashed := globFor(name); hashed {
		err := tab.InTurn(ctx, func() error {
			for spec, err := range s.client.FindOperations(ctx, glob) {
				if err != nil || toolName(spec.Name) == name {
					path = spec.Name
					return err
				}
			}
			return nil
		})
		if err != nil {
			return "", err
		}
	}
	if toolName(path) != name || !s.filter.Offers(path) {
		return "", &jsonrpc.Error{Code: jsonrpc.CodeInvalidParams, Message: fmt.Sprintf("unknown tool %.100q: list the tools again", name)}
	}
	return path, nil
}
