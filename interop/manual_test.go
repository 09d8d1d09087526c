package interop_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
)

var shellBlock = regexp.MustCompile("(?s)```sh\n(.*?)```")

func TestTheManualsCommands(t *testing.T) {
	t.Parallel()
	testkit.Tool(t, "curl")
	h := headtest.Start(t, head.Config{})
	worker := command(t, h.InviteRole("dev1", "worker"), testkit.Binary(t, "alknet-worker"), "--root", testkit.Root())
	serve(t, worker, h.Dial(h.Admin), "/dev1/fs/readFile")
	for page, wants := range map[string][]string{
		"http.md": {`"content":"module github.com/`, `data: {"type":"stdout","data":"hello\n"}`, "event: completed", `"/call/dev1/fs/stat"`},
		"mcp.md":  {`"serverInfo":{"name":"alknet"`},
	} {
		text, err := os.ReadFile(filepath.Join(testkit.Root(), "docs", page))
		if err != nil {
			t.Fatal(err)
		}
		script := fmt.Sprintf("export no_proxy='*'; alknet-head() { '%s' \"$@\" --state '%s'; }\n", testkit.Binary(t, "alknet-head"), h.State)
		for _, block := range shellBlock.FindAllStringSubmatch(string(text), -1) {
			script += strings.ReplaceAll(block[1], "127.0.0.1:7420", h.Addr())
		}
		said := output(t, command(t, "", testkit.Tool(t, "bash"), "-ec", script))
		for _, want := range wants {
			if !strings.Contains(said, want) {
				t.Errorf("%s: no %s in %.2000s", page, want, said)
			}
		}
	}
}
