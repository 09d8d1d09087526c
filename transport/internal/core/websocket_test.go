package core

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
)

func (f *fixture) rawWebSocket(path string, header http.Header) *websocket.Conn {
	f.t.Helper()
	ws, _, err := websocket.Dial(f.t.Context(), "ws://"+f.Addr()+path, &websocket.DialOptions{HTTPHeader: header}) //nolint:bodyclose // the library closes it
	if err != nil {
		f.t.Fatal(err)
	}
	ws.SetReadLimit(-1)
	f.t.Cleanup(func() { _ = ws.CloseNow() })
	return ws
}

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func TestBarePeerIsAnsweredInKind(t *testing.T) {
	t.Parallel()
	f, ctx := start(t), patient(t)
	for _, kind := range []websocket.MessageType{websocket.MessageText, websocket.MessageBinary} {
		// Each row has a body of many pieces, or one that is larger than a message.
		for cut, letters := range map[int]int{3: 1000, 4099: 100_000, 1 << 20: 100_000} {
			bodies := []string{`{"n":1}`, `{"large":"` + strings.Repeat("é", letters) + `"}`, `{}`}
			var frames []byte
			for _, body := range bodies {
				frames = append(frames, frame(body)...)
			}
			ws := f.rawWebSocket("/alknet/call", nil)
			_ = ws.Write(ctx, kind, []byte(authBody(f.token)))
			far := f.next()
			messenger := far.Stream.(pipe.Messenger)
			if !must(messenger.Bare()) {
				t.Fatal("not seen as bare")
			}
			inBackground(func() error {
				for part := range slices.Chunk(frames, cut) {
					far.Stream.(*wsStream).ping() // must never land inside a fragment
					_, _ = far.Stream.Write(part)
				}
				return nil
			})
			for _, body := range bodies {
				if gotKind, got, err := ws.Read(ctx); gotKind != kind || string(got) != body {
					t.Fatalf("cut at %d: got %v %.40s, %v", cut, gotKind, got, err)
				}
			}
			for _, body := range bodies {
				inBackground(func() error { return ws.Write(ctx, kind, []byte(body)) })
				if got := must(io.ReadAll(must(messenger.NextMessage()))); string(got) != body {
					t.Fatalf("got %.40s", got)
				}
			}
		}
	}
}

func TestPrefixedMessagesAreAByteStream(t *testing.T) {
	t.Parallel()
	f, ctx := start(t), patient(t)
	ws := f.rawWebSocket("/behind/a/prefix/alknet", nil)
	_ = ws.Write(ctx, websocket.MessageBinary, nil)
	for part := range slices.Chunk(append(frame(authBody(f.token)), "next"...), 3) {
		_ = ws.Write(ctx, websocket.MessageBinary, part)
	}
	far := f.next()
	carry(t, io.Discard, far.Stream, []byte("next"))

	large := bytes.Repeat([]byte("0123456789"), 100_000)
	inBackground(func() error { return ws.Write(ctx, websocket.MessageBinary, large) })
	carry(t, io.Discard, far.Stream, large)

	inBackground(func() error {
		_, err := far.Stream.Write(large)
		return err
	})
	for left := len(large); left > 0; {
		kind, message, err := ws.Read(ctx)
		if err != nil || kind != websocket.MessageBinary || len(message) > 64<<10 {
			t.Fatalf("got a %v of %d bytes, %v", kind, len(message), err)
		}
		left -= len(message)
	}

	ended := drain(far.Stream)
	if err := ws.Ping(ws.CloseRead(ctx)); err != nil {
		t.Fatal(err)
	}
	_ = ws.Close(websocket.StatusNormalClosure, "")
	if err := receive(t, ended); err != nil {
		t.Fatalf("a normal close read as %v", err)
	}
}

func TestWebSocketTokenInTheRequest(t *testing.T) {
	t.Parallel()
	f := start(t)
	for path, header := range map[string]http.Header{
		"/alknet":                  {"Authorization": {"bearer  " + f.token}},
		"/alknet?token=" + f.token: {"Authorization": {"Basic cHJveHk6"}},
	} {
		ws := f.rawWebSocket(path, header)
		far := f.next()
		_ = ws.Write(patient(t), websocket.MessageText, []byte("{}"))
		if got := must(io.ReadAll(must(far.Stream.(pipe.Messenger).NextMessage()))); string(got) != "{}" {
			t.Errorf("the first message was %q", got)
		}
	}
}

func TestBareRefusal(t *testing.T) {
	t.Parallel()
	f, ctx := start(t), patient(t)
	for first, want := range map[string]*callproto.Error{
		authBody(auth.NewAPIKey()):        {Code: callproto.CodeUnauthenticated, Message: "does not know"},
		"":                                {Code: callproto.CodeInvalidInput, Message: "is empty"},
		"hello":                           {Code: callproto.CodeInvalidInput, Message: "not a JSON envelope"},
		"{" + strings.Repeat(" ", 20_000): {Code: callproto.CodeTooLarge, Message: "too long"},
	} {
		ws := f.rawWebSocket("/alknet", nil)
		_ = ws.Write(ctx, websocket.MessageText, []byte(first))
		_, got, _ := ws.Read(ctx)
		wantError(t, parseError(t, got), want.Code, want.Message)
		if _, _, err := ws.Read(ctx); websocket.CloseStatus(err) != websocket.StatusNormalClosure {
			t.Errorf("after %q: %v", want.Message, err)
		}
	}
}

func TestWebSocketDialFollowsNoRedirect(t *testing.T) {
	t.Parallel()
	f := start(t)
	redirector := httptest.NewServer(http.RedirectHandler("http://"+f.Addr()+endpointPath, http.StatusTemporaryRedirect))
	defer redirector.Close()
	u := f.url("ws")
	u.Host = redirector.Listener.Addr().String()
	_, err := f.dial(u, DialConfig{})
	wantError(t, err, callproto.CodeUnavailable, "HTTP 307")
}
