//go:build unix

package main

import (
	"encoding/json"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"github.com/alknet-go/alknet/internal/testkit"
)

// chromium prefers the headless shell, which starts faster.
func chromium(t *testing.T) string {
	if path, err := exec.LookPath("chromium-headless-shell"); err == nil {
		return path
	}
	return testkit.Tool(t, "chromium")
}

// openPage loads url in Chromium, and returns a function that reads the page's text.
func openPage(t *testing.T, url string) func() string {
	t.Helper()
	// With its own process group it can be ended whole, before its folder is removed.
	const script = `set -m; "$1" --headless --no-sandbox --disable-gpu --disable-background-networking \
		--host-resolver-rules='MAP * ~NOTFOUND, EXCLUDE 127.0.0.1' --user-data-dir=profile --remote-debugging-port=0 "$2" &
		trap 'kill -KILL -$!' TERM; wait || wait`
	debugger := newUser(t, "/usr/bin").start(`ws://127\.0\.0\.1:\d+/`, script, chromium(t), url)

	var page string
	testkit.Eventually(t, "the page to open", func() bool {
		response, err := http.Get("http" + strings.TrimPrefix(debugger, "ws") + "json")
		testkit.Must(t, err)
		defer response.Body.Close()
		var targets []struct{ Type, WebSocketDebuggerURL string }
		testkit.Must(t, json.NewDecoder(response.Body).Decode(&targets))
		for _, target := range targets {
			if target.Type == "page" {
				page = target.WebSocketDebuggerURL
			}
		}
		return page != ""
	})
	socket, _, err := websocket.Dial(t.Context(), page, nil) //nolint:bodyclose // the socket owns it
	testkit.Must(t, err)
	t.Cleanup(func() { _ = socket.CloseNow() })
	return func() string {
		request := json.RawMessage(`{"id":1,"method":"Runtime.evaluate","params":{"expression":"document.body?.innerText"}}`)
		testkit.Must(t, wsjson.Write(t.Context(), socket, request))
		var answer struct {
			Result struct{ Result struct{ Value string } }
		}
		testkit.Must(t, wsjson.Read(t.Context(), socket, &answer))
		return answer.Result.Result.Value
	}
}
