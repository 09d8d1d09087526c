package mcpwrap

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"sync"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/jsonscan"
)

// passMessages copies the server's messages to the SDK, which would end the session
// over any other text. That goes to the log.
func (s *Server) passMessages(c *child, toSDK io.Writer) error {
	lines := bufio.NewScanner(c.process.Stdout)
	lines.Buffer(nil, callproto.Limits{}.WithDefaults().MaxFrame)
	for lines.Scan() {
		stray, message := splitMessage(bytes.TrimSpace(lines.Bytes()))
		if len(stray) > 0 {
			s.logger.Info("the MCP server printed what is not a message", "line", fmt.Sprintf("%.*s", maxLogLine, stray))
		}
		if message == nil {
			continue
		}
		c.listed.note(message)
		if _, err := toSDK.Write(append(bytes.Clone(message), '\n')); err != nil {
			return err
		}
	}
	return lines.Err()
}

// splitMessage also finds a message behind text that was printed without a newline.
func splitMessage(line []byte) (stray, message []byte) {
	starts := []int{0, bytes.Index(line, []byte(`{"jsonrpc"`)), bytes.Index(line, []byte(`{"`))}
	for _, start := range starts {
		if start >= 0 && json.Valid(line[start:]) && isMessage(line[start:]) {
			return line[:start], line[start:]
		}
	}
	return line, nil
}

func isMessage(value []byte) bool {
	if value[0] == '[' {
		for first := range jsonscan.Elements(value) {
			return first[0] == '{' && isMessage(first)
		}
	}
	return value[0] == '{' && string(jsonscan.Member(value, "jsonrpc")) == `"2.0"`
}

// A listedTool has what the SDK loses of a tool: it rounds large numbers, and does not know of tasks.
type listedTool struct {
	Name         string          `json:"name"`
	InputSchema  json.RawMessage `json:"inputSchema"`
	OutputSchema json.RawMessage `json:"outputSchema"`
	Execution    struct {
		TaskSupport string `json:"taskSupport"`
	} `json:"execution"`
}

// listedTools holds the page of tools that the server listed last.
type listedTools struct {
	mu    sync.Mutex
	tools map[string]listedTool
}

func (l *listedTools) note(message []byte) {
	var tools []listedTool
	if json.Unmarshal(jsonscan.Member(jsonscan.Member(message, "result"), "tools"), &tools) != nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	// The SDK hands over all of one page before it asks for the next.
	l.tools = map[string]listedTool{}
	for _, tool := range tools {
		l.tools[tool.Name] = tool
	}
}

func (l *listedTools) find(name string) (tool listedTool, found bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	tool, found = l.tools[name]
	return tool, found
}
