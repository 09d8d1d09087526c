package head_test

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
)

// exchange returns the body, or else the first server-sent event, and the MCP session.
func exchange(ctx context.Context, s *site, g *guest, request, body string, header http.Header) (answer, session string, err error) {
	method, path, _ := strings.Cut(request, " ")
	r := must(http.NewRequestWithContext(ctx, method, "http://"+s.near.Addr()+path, strings.NewReader(body)))
	r.Header, r.Close = header.Clone(), true
	r.Header.Set("Authorization", "Bearer "+testkit.Token(g.join))
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		return "", "", err
	}
	defer response.Body.Close()
	session = response.Header.Get("Mcp-Session-Id")
	if response.Header.Get("Content-Type") == "text/event-stream" {
		answer, err = firstEvent(response.Body)
		return answer, session, err
	}
	text, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		return "", "", refusalIn(text)
	}
	return string(text), session, err
}

// firstEvent knows that a refusal which takes over a second comes as an event, not a status.
func firstEvent(stream io.Reader) (string, error) {
	refused := false
	for lines := bufio.NewScanner(stream); lines.Scan(); {
		refused = refused || lines.Text() == "event: error"
		switch data, found := strings.CutPrefix(lines.Text(), "data: "); {
		case found && refused:
			return "", refusalIn([]byte(data))
		case found:
			return data, nil
		}
	}
	return "", errors.New("the stream ended without an event")
}

func httpPost(accept string) way {
	return way{open: func(ctx context.Context, s *site, g *guest) (door, error) {
		return func(name, input string) (string, error) {
			answer, _, err := exchange(ctx, s, g, "POST /call"+name, input, http.Header{"Accept": {accept}})
			return answer, err
		}, nil
	}}
}

func httpGet(path string) way {
	return way{open: func(ctx context.Context, s *site, g *guest) (door, error) {
		return func(string, string) (string, error) {
			answer, _, err := exchange(ctx, s, g, "GET "+path, "", http.Header{})
			return answer, err
		}, nil
	}}
}

func toolCall(name, input string) *mcp.CallToolParams {
	return &mcp.CallToolParams{Name: strings.ReplaceAll(name[1:], "/", "__"), Arguments: json.RawMessage(input)}
}

func toolAnswer(result *mcp.CallToolResult) (string, error) {
	if len(result.Content) == 0 {
		return "", errors.New("the tool gave no result")
	}
	text := result.Content[0].(*mcp.TextContent).Text
	if result.IsError {
		return "", refusalIn([]byte(text))
	}
	return text, nil
}

// mcpSession speaks a version of MCP that has sessions.
var mcpSession = way{open: func(ctx context.Context, s *site, g *guest) (door, error) {
	const (
		message = `{"jsonrpc":"2.0","id":1,"method":%q,"params":%s}`
		hello   = `{"protocolVersion":"2025-06-18","capabilities":{},"clientInfo":{"name":"test","version":"1"}}`
	)
	header := http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"}}
	_, session, err := exchange(ctx, s, g, "POST /mcp", fmt.Sprintf(message, "initialize", hello), header)
	header.Set("Mcp-Session-Id", session)
	return func(name, input string) (string, error) {
		text, _, err := exchange(ctx, s, g, "POST /mcp", fmt.Sprintf(message, "tools/call", must(json.Marshal(toolCall(name, input)))), header)
		if err != nil {
			return "", err
		}
		var answer struct{ Result mcp.CallToolResult }
		check(json.Unmarshal([]byte(text), &answer))
		return toolAnswer(&answer.Result)
	}, err
}}

// overMCP speaks the SDK's newest version, which has no sessions.
func overMCP(path string, knock func(ctx context.Context, session *mcp.ClientSession, name, input string) (string, error)) way {
	return way{open: func(ctx context.Context, s *site, g *guest) (door, error) {
		session, err := mcp.NewClient(&mcp.Implementation{Name: "test"}, nil).Connect(ctx, &mcp.StreamableClientTransport{
			Endpoint: "http://" + s.near.Addr() + path, HTTPClient: &http.Client{Transport: bearer(testkit.Token(g.join))},
		}, nil)
		if err != nil {
			return nil, err
		}
		closeWith(ctx, session)
		return func(name, input string) (string, error) { return knock(ctx, session, name, input) }, nil
	}}
}

var mcpSDK = overMCP("/mcp", func(ctx context.Context, session *mcp.ClientSession, name, input string) (string, error) {
	result, err := session.CallTool(ctx, toolCall(name, input))
	if err != nil {
		return "", err
	}
	return toolAnswer(result)
})

// compactTool uses one of the compact tools, whose failures are "CODE: message".
func compactTool(tool string, arguments func(name, input string) string) way {
	return overMCP("/mcp?compact", func(ctx context.Context, session *mcp.ClientSession, name, input string) (string, error) {
		result, err := session.CallTool(ctx, &mcp.CallToolParams{Name: tool, Arguments: json.RawMessage(arguments(name, input))})
		if err != nil {
			return "", err
		}
		text := result.Content[0].(*mcp.TextContent).Text
		if result.IsError {
			code, message, _ := strings.Cut(text, ": ")
			return "", callproto.Errorf(callproto.Code(code), "%s", message)
		}
		return text, nil
	})
}

var (
	compactCall  = compactTool("call", func(name, input string) string { return fmt.Sprintf(`{"operation":%q,"input":%s}`, name, input) })
	compactFind  = compactTool("find", func(string, string) string { return "{}" })
	compactNodes = compactTool("nodes", func(string, string) string { return "{}" })
)

var mcpToolList = overMCP("/mcp", func(ctx context.Context, session *mcp.ClientSession, _, _ string) (string, error) {
	tools, err := session.ListTools(ctx, nil)
	if err != nil {
		return "", err
	}
	return string(must(json.Marshal(tools))), nil
})
