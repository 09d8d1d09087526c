// Package httpapi serves operations to plain HTTP clients: POST /call/…, with
// server-sent events for subscriptions, and GET /openapi.json.
package httpapi

import (
	"bytes"
	"context"
	"encoding/json"
	"mime"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/gateway/internal/core"
	"github.com/alknet-go/alknet/internal/textfile"
)

type api struct{ guard *core.Guard }

// New returns the handler for /call/ and /openapi.json, with any method.
func New(guard *core.Guard) http.Handler {
	return guard.Handler(api{guard}.serve)
}

func (a api) serve(w http.ResponseWriter, r core.Request) error {
	method, serve := http.MethodPost, a.call
	if r.URL.Path == "/openapi.json" {
		method, serve = http.MethodGet, describe
	}
	if r.Method != method {
		w.Header().Set("Allow", method)
		return callproto.Errorf(core.CodeWrongMethod, "use %s for this path", method)
	}
	c, err := a.guard.Connect(r.Login, r.Remote)
	if err != nil {
		return err
	}
	defer c.Close()
	defer core.CutOff(w, c.Done())()
	return serve(w, r, c)
}

func (a api) call(w http.ResponseWriter, r core.Request, c *client.Client) error {
	ctx, cancel, err := callContext(r.Request)
	if err != nil {
		return err
	}
	defer cancel()
	input, err := inputOf(r.Payload)
	if err != nil {
		return err
	}
	path := strings.TrimPrefix(strings.TrimPrefix(r.URL.Path, "/call"), "/")
	if core.NeedsConnection(path) {
		return callproto.Errorf(callproto.CodeInvalidInput, "a node needs a lasting connection: register over WebSocket, at /alknet")
	}
	if wantsEvents(r.Header) {
		// So much may be on its way to a reader that has paused.
		if err := r.Tab.Hold(a.guard.Limits.Window); err != nil {
			return err
		}
		return streamEvents(w, paidFor(client.Subscribe[json.RawMessage](ctx, c, path, input), r.Tab), cancel, func() func() { return r.Tab.Step(ctx) })
	}
	output, err := client.Call[json.RawMessage](ctx, c, path, input)
	if err == nil {
		err = r.Tab.HoldAnswer(len(output), 2)
	}
	if err != nil {
		return err
	}
	output = append(output, '\n')
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Content-Length", strconv.Itoa(len(output)))
	_, _ = w.Write(output) // nobody is left to tell
	return nil
}

// inputOf takes a body however an editor saved it. Content-Type is not asked for:
// curl -d sends the wrong one, and no cookie could make a cross-site form dangerous.
func inputOf(body []byte) (json.RawMessage, error) {
	if !utf8.Valid(body) || slices.Contains(body[:min(2, len(body))], 0) {
		var err error
		if body, err = textfile.Decode(body); err != nil {
			return nil, callproto.Errorf(callproto.CodeInvalidInput, "the body is not JSON text: %w", err)
		}
	}
	if body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\uFEFF"))); len(body) == 0 {
		return json.RawMessage("{}"), nil
	}
	return body, nil
}

func callContext(r *http.Request) (context.Context, context.CancelFunc, error) {
	ctx := callproto.WithTraceParent(r.Context(), core.TraceParent(r.Header))
	text := r.URL.Query().Get("timeout_ms")
	if text == "" {
		ctx, cancel := context.WithCancel(ctx)
		return ctx, cancel, nil
	}
	milliseconds, err := strconv.ParseInt(text, 10, 32)
	if err != nil || milliseconds <= 0 {
		return nil, nil, callproto.Errorf(callproto.CodeInvalidInput, "timeout_ms is %.40q: give a whole number of milliseconds, from 1 to 2147483647", text)
	}
	ctx, cancel := context.WithTimeout(ctx, time.Duration(milliseconds)*time.Millisecond)
	return ctx, cancel, nil
}

func wantsEvents(header http.Header) bool {
	for choice := range strings.SplitSeq(strings.Join(header.Values("Accept"), ","), ",") {
		if name, parameters, _ := mime.ParseMediaType(choice); name == core.EventStream {
			quality, err := strconv.ParseFloat(parameters["q"], 64)
			return err != nil || quality > 0
		}
	}
	return false
}
