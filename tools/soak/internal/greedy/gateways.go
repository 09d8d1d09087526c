package greedy

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/transport"
)

// codeCutOff counts a request whose connection ended, as when a body is refused half-way.
const codeCutOff callproto.Code = "cut off"

// request returns an answer of status 200, or else the error. headers are names and values.
func (c *Caller) request(ctx context.Context, method, path string, body []byte, headers ...string) (*http.Response, error) {
	join, err := transport.ParseURL(c.URL)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, method, "http://"+join.Host+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+join.Token)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, callproto.Errorf(codeCutOff, "%w", err)
	}
	if response.StatusCode == http.StatusOK {
		return response, nil
	}
	defer response.Body.Close()
	failure := &callproto.Error{Code: callproto.Code(response.Status)}
	_ = json.NewDecoder(response.Body).Decode(failure) // the status stands in for a missing code
	return nil, failure
}

// A reading is what a caller does with an answer's body.
type reading func(ctx context.Context, body io.ReadCloser) error

func readAll(_ context.Context, body io.ReadCloser) error {
	defer body.Close()
	if _, err := io.Copy(io.Discard, body); err != nil {
		return callproto.Errorf(codeCutOff, "%w", err)
	}
	return nil
}

func readNothing(ctx context.Context, body io.ReadCloser) error {
	context.AfterFunc(ctx, func() { _ = body.Close() })
	time.Sleep(quietTime / 2)
	return nil
}

func (c *Caller) exchange(ctx context.Context, method, path string, body []byte, read reading, headers ...string) error {
	response, err := c.request(ctx, method, path, body, headers...) //nolint:bodyclose // read does
	if err != nil {
		return err
	}
	return read(ctx, response.Body)
}

// posted makes n calls side by side through the HTTP gateway.
func posted(path string, input func(int) any, read reading, headers ...string) run {
	return func(ctx context.Context, c *Caller, n int) {
		body, _ := json.Marshal(input(0)) // plain values always encode
		sideBySide(n, func(int) { c.count(c.exchange(ctx, http.MethodPost, "/call"+path, body, read, headers...)) })
	}
}

func fetchDocuments(ctx context.Context, c *Caller, n int) {
	sideBySide(n, func(int) { c.count(c.exchange(ctx, http.MethodGet, "/openapi.json", nil, readAll)) })
}

// mcpSession is a session of Streamable HTTP.
type mcpSession struct {
	caller   *Caller
	path, id string
}

func (c *Caller) openSession(ctx context.Context, query string) (*mcpSession, error) {
	s := &mcpSession{caller: c, path: "/mcp" + query}
	_, err := s.ask(ctx, 0, "initialize", []byte(`{"protocolVersion":"2025-11-25","capabilities":{},"clientInfo":{"name":"soak","version":"1"}}`))
	return s, err
}

// ask returns a result's cursor. A result that reports a failure is an error.
func (s *mcpSession) ask(ctx context.Context, id int, method string, params []byte) (cursor string, err error) {
	body := fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%d,"method":%q,"params":%s}`, id, method, params)
	response, err := s.caller.request(ctx, http.MethodPost, s.path, body,
		"Content-Type", "application/json", "Accept", "application/json, text/event-stream", "Mcp-Session-Id", s.id)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	if s.id == "" {
		s.id = response.Header.Get("Mcp-Session-Id")
	}
	event, _ := io.ReadAll(response.Body) // what is cut short does not decode
	_, data, _ := bytes.Cut(event, []byte("data: "))
	var answer struct {
		Error  json.RawMessage
		Result struct {
			IsError    bool
			NextCursor string
		}
	}
	switch err := json.Unmarshal(data, &answer); {
	case err != nil:
		return "", callproto.Errorf(codeCutOff, "%w", err)
	case answer.Error == nil && !answer.Result.IsError:
		return answer.Result.NextCursor, nil
	case bytes.Contains(data, []byte(callproto.CodeOverloaded)):
		return "", callproto.Errorf(callproto.CodeOverloaded, "%.300s", data)
	}
	return "", callproto.Errorf("MCP error", "%.300s", data)
}

func toolParams(path string, input any) []byte {
	params, _ := json.Marshal(object{"name": strings.ReplaceAll(path[1:], "/", "__"), "arguments": input}) // plain values always encode
	return params
}

func openSessions(ctx context.Context, c *Caller, n int) {
	sideBySide(n, func(int) {
		_, err := c.openSession(ctx, "")
		c.count(err)
	})
}

// toolCalls makes n calls side by side in one session.
func toolCalls(path string, input func(int) any) run {
	return func(ctx context.Context, c *Caller, n int) {
		s, err := c.openSession(ctx, "")
		if err != nil {
			c.count(err)
			return
		}
		params := toolParams(path, input(0))
		sideBySide(n, func(i int) {
			_, err := s.ask(ctx, i+1, "tools/call", params)
			c.count(err)
		})
	}
}

// pageTools has n sessions read the whole list of tools.
func pageTools(ctx context.Context, c *Caller, n int) {
	sideBySide(n, func(int) {
		s, err := c.openSession(ctx, "")
		for id, cursor := 1, ""; err == nil && (id == 1 || cursor != ""); id++ {
			cursor, err = s.ask(ctx, id, "tools/list", fmt.Appendf(nil, `{"cursor":%q}`, cursor))
			c.count(err)
		}
	})
}
