package interop_test

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/gatewaytest"
)

// A capture in testdata is one run of the program in alkcall/. A line "> " quotes
// the bytes of a frame that it sent, with its token blotted out. A line "< " is
// the gist of a frame that it was sent, and understood.
func capturePath(framing, role string) string {
	return filepath.Join("testdata", "alkcall-"+framing+"-"+role+".txt")
}

func blot(token string) string { return strings.Repeat("#", len(token)) }

var (
	framings = []string{"frames", "channels"}
	roles    = []string{"call", "register", "announce"}
)

// rustHead returns a head, and the token of the identity "rust".
func rustHead(t *testing.T, config head.Config) (*headtest.Head, string) {
	h := headtest.Start(t, config)
	h.Serve("go", gatewaytest.NewDemo(t).Registry)
	var allow []string
	for _, op := range []string{"add", "count", "hold", "released", "sum", "missing"} {
		allow = append(allow, "/go/demo/"+op)
	}
	return h, testkit.Token(h.Invite(acl.Identity{ID: "rust", Allow: allow, Nodes: []string{"rust"}}))
}

func useRustWorker(t *testing.T, h *headtest.Head) {
	wantOutput(t, alknet(t, h.Admin, "call", "/rust/text/shout", "text=hé"), `{"for":"admin","text":"HÉ"}`)
	wantOutput(t, alknet(t, h.Admin, "subscribe", "/rust/text/letters", `{"text":"abc"}`), `"a" "b" "c"`)
	wantFailure(t, alknet(t, h.Admin, "call", "/rust/text/shout", `{"text":""}`), "EMPTY")
	wantFailure(t, alknet(t, h.Admin, "call", "/rust/text/shout", `{"text":1}`), "INVALID_INPUT")
	wantFailure(t, alknet(t, h.Admin, "call", "/rust/text/channel", `{"text":"a"}`), "NOT_FOUND")
	stream, err := client.Open[any, string](t.Context(), h.Dial(h.Admin), "/rust/text/join", map[string]string{"text": "-"})
	testkit.Must(t, err)
	testkit.Must(t, errors.Join(stream.Send(t.Context(), "text"), stream.Send(t.Context(), []byte{0, 0xff})))
	if joined, err := stream.Finish(t.Context()); joined != "text-AP8=" {
		t.Errorf("joined %q, %v", joined, err)
	}
	unscoped := h.Invite(acl.Identity{ID: "bob", Allow: []string{"/*"}})
	wantFailure(t, alknet(t, unscoped, "call", "/rust/text/shout", `{"text":"a"}`), "FORBIDDEN")
}

// frameReader returns the reader of r's frames.
func frameReader(framing string, r io.Reader) io.Reader {
	if framing == "channels" {
		return &chunks{LimitedReader: io.LimitedReader{R: r}}
	}
	return r
}

type chunks struct{ io.LimitedReader }

func (c *chunks) Read(p []byte) (int, error) {
	for c.N == 0 {
		var header struct{ Channel, Length uint32 }
		if err := binary.Read(c.R, binary.BigEndian, &header); err != nil {
			return 0, err
		}
		if c.N = int64(header.Length); header.Channel != 0 {
			return 0, fmt.Errorf("a chunk for channel %d", header.Channel)
		}
	}
	return c.LimitedReader.Read(p)
}

// gist keeps what the crate depends on, and drops wording, timing, schemas and
// the head's own operations, all of which may change.
func gist(frame callproto.EventEnvelope) string {
	var prune func(any) any
	prune = func(value any) any {
		switch value := value.(type) {
		case []any:
			return prunedList(value, prune)
		case map[string]any:
			for key, member := range value {
				switch key {
				case "message", "input_schema", "output_schema", "publish_schema":
					value[key] = "..."
				case "description", "details", "warnings", "timeout_ms", "window", "mode":
					delete(value, key)
				default:
					value[key] = prune(member)
				}
			}
		}
		return value
	}
	var payload any
	decoder := json.NewDecoder(bytes.NewReader(frame.Payload))
	decoder.UseNumber()
	_ = decoder.Decode(&payload) // ReadFrame has checked it
	text, _ := json.Marshal(prune(payload))
	return fmt.Sprintf("< %s %s %s", frame.Type, frame.ID, text)
}

func prunedList(list []any, prune func(any) any) []any {
	list = slices.DeleteFunc(list, func(item any) bool {
		entry, _ := item.(map[string]any)
		return strings.HasPrefix(fmt.Sprint(entry["name"]), "head/")
	})
	for i := range list {
		list[i] = prune(list[i])
	}
	return list
}

func replay(conn net.Conn, framing, capture, token string) error {
	frames := frameReader(framing, bufio.NewReader(conn))
	for line := range strings.Lines(capture) {
		line = strings.TrimSpace(line)
		_ = conn.SetDeadline(time.Now().Add(time.Minute))
		if quoted, sent := strings.CutPrefix(line, "> "); sent {
			frame, err := strconv.Unquote(quoted)
			if err == nil {
				_, err = io.WriteString(conn, strings.Replace(frame, blot(token), token, 1))
			}
			if err != nil {
				return err
			}
		} else if frame, err := callproto.ReadFrame(frames); err != nil {
			return fmt.Errorf("waiting for %s: %w", line, err)
		} else if gist(frame) != line {
			return fmt.Errorf("the head has changed:\n got %s\nwant %s", gist(frame), line)
		}
	}
	return nil
}

func TestFramesCapturedFromAlkcall(t *testing.T) {
	t.Parallel()
	testkit.Binary(t, "alknet") // before any deadline runs
	for _, framing := range framings {
		for _, role := range roles {
			t.Run(framing+"-"+role, func(t *testing.T) {
				t.Parallel()
				capture, err := os.ReadFile(capturePath(framing, role))
				if err != nil || len(capture) == 0 {
					t.Fatal("no capture:", err)
				}
				h, token := rustHead(t, head.Config{})
				conn, err := net.Dial("tcp", h.Addr())
				if err != nil {
					t.Fatal(err)
				}
				defer conn.Close()
				replayed := make(chan struct{})
				defer func() { <-replayed }()
				go func() {
					defer close(replayed)
					if err := replay(conn, framing, string(capture), token); err != nil {
						t.Error(err)
						_ = conn.Close()
					}
				}()
				if role != "call" {
					admin := h.Dial(h.Admin)
					testkit.Eventually(t, "the node", func() bool { return t.Failed() || offers(t, admin, "/rust/text/letters") })
					useRustWorker(t, h)
				}
			})
		}
	}
}
