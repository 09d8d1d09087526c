//go:build unix

package cli_test

import (
	"strings"
	"testing"
)

func TestNoOtherMachineIsSuggestedForAChange(t *testing.T) {
	t.Parallel()
	admin := startHead(t)
	admin.startWorker("web02", t.TempDir())
	write(t, admin.home, "a", "text")
	limited := admin.as(admin.invite("limited", "--role", "admin", "--deny", "/web20/*"))
	for code, n := range map[string]*network{"UNAVAILABLE": admin, "FORBIDDEN": limited} {
		for _, line := range []string{
			"exec web20 -- id", "exec web20 --json -- id", "cp a web20:a", "cp web20:a b",
			"call /web20/bash/exec command=id", "call /web20/fs/writeFile", "call /web20/fs/writeFil",
			"call /web20/fs/raedFile", "subscribe /web20/bash/spawn",
		} {
			refused := n.run(strings.Fields(line)...)
			if !strings.Contains(refused.stderr, code) || strings.Contains(refused.stderr, "web02") {
				t.Errorf("%s: want %s and no other node, got %s", line, code, refused.stderr)
			}
		}
		n.run("call", "/web20/fs/readFile").expect(1, code, "Did you mean /web02/fs/readFile?")
	}
	if refused := admin.run("call", "/bash/exec").expect(1, "/NODE/bash/exec"); strings.Contains(refused.stderr, "web02") {
		t.Errorf("a node was picked for a command: %s", refused.stderr)
	}
	admin.run("call", "/web02/fs/wirteFile").expect(1, "Did you mean /web02/fs/writeFile?")
	admin.run("call", "/web02/bash").expect(1, "Did you mean /web02/bash/")
}
