package interop_test

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/internal/gateway/gatewaytest"
	"github.com/alknet-go/alknet/internal/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
)

func TestPythonExample(t *testing.T) {
	t.Parallel()
	interpreter := testkit.Tool(t, "python3")
	python := func(join string, args ...string) *exec.Cmd {
		// -I and -S leave it the standard library alone.
		return command(t, join, interpreter, append([]string{"-I", "-S", "../examples/python/alknet.py"}, args...)...)
	}
	h := headtest.Start(t, head.Config{})
	h.Serve("go", gatewaytest.NewDemo(t).Registry)
	admin, plain := h.Dial(h.Admin), headtest.Over("tcp", h.Admin)
	serve(t, python(headtest.Over("tcp", h.InviteRole("py", "worker")), "serve"), admin, "/py/text/shout")

	wantOutput(t, python(plain, "/go/demo/add", `{"a": 9007199254740992, "b": 1}`), `{"sum": 9007199254740993}`)
	wantOutput(t, python(plain, "/py/text/shout", `{"text": "hi"}`), `{"text": "HI"}`)
	wantOutput(t, alknet(t, h.Admin, "call", "/py/text/shout", "text=é🙂"), `{"text": "\u00c9\ud83d\ude42"}`)
	wantFailure(t, python(plain, "/py/text/shout", `{"text": 1}`), "INVALID_INPUT")
	wantFailure(t, python("tcp://alk_wrong@"+h.Addr(), "/py/text/shout", `{}`), "UNAUTHENTICATED")
	wantFailure(t, python(h.Admin, "serve"), "does not encrypt")

	type text struct {
		Text string `json:"text"`
	}
	got, err := client.Call[text](t.Context(), admin, "/py/text/shout", text{strings.Repeat("a", 1<<20)})
	if err != nil || got.Text != strings.Repeat("A", 1<<20) {
		t.Errorf("a large call gave %d bytes, %v", len(got.Text), err)
	}
}
