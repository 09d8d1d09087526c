//go:build unix

package workercli_test

import (
	"context"
	"os"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// TestMain doubles as an MCP server, whose tool "grow" adds the tool "grown".
func TestMain(m *testing.M) {
	if len(os.Args) < 2 || os.Args[1] != "serve-mcp" {
		os.Exit(m.Run())
	}
	server := mcp.NewServer(&mcp.Implementation{Name: "growing"}, nil)
	var grow mcp.ToolHandlerFor[struct{}, any]
	grow = func(context.Context, *mcp.CallToolRequest, struct{}) (*mcp.CallToolResult, any, error) {
		mcp.AddTool(server, &mcp.Tool{Name: "grown"}, grow)
		return &mcp.CallToolResult{}, nil, nil
	}
	mcp.AddTool(server, &mcp.Tool{Name: "grow"}, grow)
	_ = server.Run(context.Background(), &mcp.StdioTransport{})
}

func TestAnMCPServersToolsAreServedAsTheyChange(t *testing.T) {
	s := newSite(t)
	self, err := os.Executable()
	check(t, err)
	s.serve("--mcp", "garden='"+self+"' serve-mcp a,b")
	id, next := s.spawn("cat")
	equal(t, callproto.CodeOf(s.try("/garden/grown", object{})), callproto.CodeNotFound)
	check(t, s.try("/garden/grow", object{}))
	testkit.Eventually(t, "the new tool", func() bool { return s.try("/garden/grown", object{}) == nil })

	check(t, s.try(api.OpWrite, object{"id": id, "data": "still running"}))
	equal(t, next().Data, "still running")
}
