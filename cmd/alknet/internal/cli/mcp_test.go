//go:build unix

package cli_test

import (
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/internal/testkit"
)

func TestMCP(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	write(t, n.root, "notes.txt", "a needle\n")
	command := n.program("alknet", "mcp", "dev1/search", "/*/fs/readFile")
	session, err := mcp.NewClient(&mcp.Implementation{Name: "test"}, nil).Connect(t.Context(), &mcp.CommandTransport{Command: command}, nil)
	testkit.Must(t, err)

	listed, err := session.ListTools(t.Context(), nil)
	testkit.Must(t, err)
	var titles []string
	for _, tool := range listed.Tools {
		titles = append(titles, tool.Title)
	}
	equal(t, strings.Join(titles, " "), "/dev1/fs/readFile /dev1/search/query")

	result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: listed.Tools[0].Name, Arguments: map[string]string{"path": "notes.txt"}})
	testkit.Must(t, err)
	text, _ := result.Content[0].(*mcp.TextContent)
	contains(t, text.Text, "a needle")
	testkit.Must(t, session.Close()) // which reports any exit code but 0

	n.run("mcp", "").expect(2, "a glob is empty")
}
