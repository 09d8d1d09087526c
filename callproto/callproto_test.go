package callproto_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/alknet-go/alknet/callproto"
)

func TestFrames(t *testing.T) {
	const wire = "\x00\x00\x00\x3a" + `{"type":"call.responded","id":"a\"b","payload":{"n": 1.0}}`
	envelope := callproto.EventEnvelope{Type: callproto.EventResponded, ID: `a"b`, Payload: json.RawMessage(`{"n": 1.0}`)}
	var stream bytes.Buffer
	if err := callproto.WriteFrame(&stream, envelope); err != nil || stream.String() != wire {
		t.Fatalf("wrote %q, %v", stream.String(), err)
	}
	if got, err := callproto.ReadFrame(&stream); !reflect.DeepEqual(got, envelope) {
		t.Fatalf("read %+v, %v", got, err)
	}
	for input, want := range map[string]string{
		"": "EOF", wire[:2]: "unexpected EOF", wire[:20]: "unexpected EOF", "\x00\x00\x00\x00": "empty", "\x7f\x00\x00\x00": "TOO_LARGE", "\x00\x00\x00\x01x": "not JSON",
	} {
		if _, err := callproto.ReadFrame(strings.NewReader(input)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", input, err, want)
		}
	}
}

func TestPaths(t *testing.T) {
	for name, want := range map[string]string{
		"/dev1/fs/readFile": "/dev1/fs/readFile", "dev1/fs/readFile": "/dev1/fs/readFile", "dev1.fs.readFile": "/dev1/fs/readFile",
		"/fs/readFile": "/fs/readFile", "fs.readFile": "/fs/readFile", "/n/s/a.b.c": "/n/s/a.b.c", "/fs/a.b": "/fs/a.b",
		"": "", "/": "", "fs": "", "/a/b/c/d": "", "a.b.c.d": "", "/a.b/c": "", "/a/b/": "", "//a/b": "", "/a/../b": "", "/a/b/..": "",
		"/a/b/c..d": "", "/a/*": "", "/é/b": "", "/a/b\n": "", "/a/" + strings.Repeat("x", 65): "",
	} {
		path, err := callproto.ParsePath(name)
		if want == "" && callproto.CodeOf(err) != callproto.CodeInvalidInput || want != "" && path.String() != want {
			t.Errorf("%q: got %v, %v, want %q", name, path, err, want)
		}
	}
}

func FuzzParsePath(f *testing.F) {
	for _, seed := range []string{"/a/b/c", "a.b.c", "a/b.c", "/a/../b", "a..b"} {
		f.Add(seed)
	}
	normal := regexp.MustCompile(`^(/[\w-]{1,64}){1,2}/[\w-]+(\.[\w-]+)*$`)
	f.Fuzz(func(t *testing.T, name string) {
		path, err := callproto.ParsePath(name)
		if err != nil {
			if normal.MatchString(name) && len(name)-strings.LastIndex(name, "/") <= 65 {
				t.Fatalf("%q was refused: %v", name, err)
			}
			return
		}
		if again, _ := callproto.ParsePath(path.String()); again != path || !normal.MatchString(path.String()) {
			t.Fatalf("%q became %q, and then %q", name, path, again)
		}
	})
}

func TestPendingRequestMap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var pending callproto.PendingRequestMap
		add := func(id string, subscription bool, deadline time.Time) *callproto.PendingRequest {
			request, err := pending.Add(id, subscription, deadline)
			if err != nil {
				t.Fatal(err)
			}
			return request
		}
		want := func(request *callproto.PendingRequest, outputs string, end error) {
			t.Helper()
			var got []byte
			output, err := request.Next(t.Context())
			for ; err == nil; output, err = request.Next(t.Context()) {
				got = append(got, output...)
			}
			if string(got) != outputs || !errors.Is(err, end) {
				t.Fatalf("got %s and %v, want %s and %v", got, err, outputs, end)
			}
		}
		start := time.Now()
		late, soon := add("late", false, start.Add(time.Hour)), add("soon", true, start.Add(time.Second))
		call, stream, open := add("call", false, time.Time{}), add("stream", true, time.Time{}), add("open", true, time.Time{})
		if _, err := pending.Add("call", false, time.Time{}); err == nil {
			t.Fatal("an id in flight was accepted")
		}
		for _, id := range []string{"call", "stream", "soon", "unknown"} {
			pending.Respond(id, json.RawMessage("1"))
			pending.Respond(id, json.RawMessage("2"))
		}
		pending.Complete("stream")
		want(call, "1", io.EOF)
		want(stream, "12", io.EOF)
		want(soon, "12", context.DeadlineExceeded)
		if waited := time.Since(start); waited != time.Second || pending.Len() != 2 {
			t.Fatalf("after %v, %d requests wait", waited, pending.Len())
		}
		want(late, "", context.DeadlineExceeded)
		pending.Close(io.ErrClosedPipe)
		want(open, "", io.ErrClosedPipe)
		if _, err := pending.Add("after", false, time.Time{}); !errors.Is(err, io.ErrClosedPipe) || pending.Len() != 0 {
			t.Fatalf("after Close: %v, and %d requests wait", err, pending.Len())
		}
	})
}
