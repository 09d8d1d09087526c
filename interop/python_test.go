package interop_test

import (
	"encoding/binary"
	"io"
	"net"
	"os/exec"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/gatewaytest"
)

func python(t *testing.T, join string, args ...string) *exec.Cmd {
	t.Helper()
	// -I and -S leave it the standard library alone.
	return command(t, join, testkit.Tool(t, "python3"), append([]string{"-I", "-S", "../examples/python/alknet.py"}, args...)...)
}

func TestPythonExample(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	h.Serve("go", gatewaytest.NewDemo(t).Registry)
	admin, plain := h.Dial(h.Admin), testkit.Over("tcp", h.Admin)
	serve(t, python(t, testkit.Over("tls", h.InviteRole("py", "worker")), "serve"), admin, "/py/text/shout")

	wantOutput(t, python(t, plain, "/go/demo/add", `{"a": 9007199254740992, "b": 1}`), `{"sum": 9007199254740993}`)
	wantOutput(t, python(t, plain, "/py/text/shout", `{"text": "hi"}`), `{"text": "HI"}`)
	wantOutput(t, alknet(t, h.Admin, "call", "/py/text/shout", "text=é🙂"), `{"text": "\u00c9\ud83d\ude42"}`)
	wantFailure(t, python(t, plain, "/py/text/shout", `{"text": 1}`), "INVALID_INPUT")
	wantFailure(t, python(t, "tcp://alk_wrong@"+h.Addr(), "/py/text/shout", `{}`), "UNAUTHENTICATED")
	wantFailure(t, python(t, testkit.Over("quic", h.Admin), "serve"), "takes tls://")
	wantFailure(t, python(t, "", "serve"), "alknet-head invite")

	type text struct {
		Text string `json:"text"`
	}
	got, err := client.Call[text](t.Context(), admin, "/py/text/shout", text{strings.Repeat("a", 1<<20)})
	if err != nil || got.Text != strings.Repeat("A", 1<<20) {
		t.Errorf("a large call gave %d bytes, %v", len(got.Text), err)
	}
}

func TestPythonExampleTrustsOnlyThePinnedHead(t *testing.T) {
	t.Parallel()
	h, other := headtest.Start(t, head.Config{}), headtest.Start(t, head.Config{})
	unpinned, _, _ := strings.Cut(testkit.Over("tls", h.Admin), "?")
	_, othersPin, _ := strings.Cut(other.Admin, "?")
	whoAmI := func(join string) *exec.Cmd { return python(t, join, "/head/services/whoami", "{}") }
	if said := output(t, whoAmI(testkit.Over("tls", h.Admin))); !strings.Contains(said, `"admin"`) {
		t.Errorf("with the right pin: %s", said)
	}
	wantFailure(t, whoAmI(unpinned+"?"+othersPin), "UNTRUSTED_HEAD")
	wantFailure(t, whoAmI(unpinned+"?pin="), "UNTRUSTED_HEAD")
	wantFailure(t, whoAmI(unpinned), "certificate verify failed")
}

// A head routes to a node before it answers the registration.
func TestPythonWorkerAnswersARequestThatComesFirst(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	answered := make(chan []byte, 1)
	go func() {
		defer close(answered)
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		const request = `{"type":"call.requested","id":"~1","payload":{"operationId":"/text/shout","input":{"text":"early"}}}`
		_, _ = conn.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(request))), request...))
		_ = conn.(*net.TCPConn).CloseWrite()
		sent, _ := io.ReadAll(conn)
		answered <- sent
	}()
	wantFailure(t, python(t, "tcp://alk_token@"+listener.Addr().String(), "serve"), "closed the connection")
	_ = listener.Close()
	if sent := <-answered; !strings.Contains(string(sent), "EARLY") {
		t.Errorf("the worker sent %q", sent)
	}
}
