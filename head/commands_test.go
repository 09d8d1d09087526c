//go:build unix

package head_test

import (
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
)

func awaitGone(t *testing.T, pid int) {
	t.Helper()
	ps := testkit.Tool(t, "ps")
	testkit.Eventually(t, "a process to end", func() bool {
		state, _ := exec.Command(ps, "-o", "stat=", "-p", strconv.Itoa(pid)).Output()
		return len(state) == 0 || strings.Contains(string(state), "Z")
	})
}

func TestCommandIsANodeThatRestartsAndEndsWithTheHead(t *testing.T) {
	t.Setenv("ALKNET_URL", "the operator's credential")
	h := headtest.Start(t, head.Config{Commands: []head.Command{
		{Node: "box", Args: []string{must(os.Executable())}, Env: []string{"HEAD_TEST_CHILD=yes"}, Identity: acl.Identity{ID: "admin", Allow: []string{"/dev1/a/open"}}},
		{Node: "missing", Args: []string{"/no/such/program"}},
	}})
	h.Serve("dev1", answering("/a/open", "/a/closed"))
	number := func(path string) (n int) {
		testkit.Eventually(t, path, func() bool {
			n, _ = strconv.Atoi(outcome(h.Client(), path))
			return n > 0
		})
		return n
	}
	first, grandchild := number("/box/child/pid"), number("/box/child/fork")
	expect(t, "its environment", outcome(h.Client(), "/box/child/env"), "yes []")
	expect(t, "its own calls", outcome(h.Client(), "/box/child/calls"), "child:box FORBIDDEN")
	expect(t, "the name that it asked for", outcome(h.Client(), "/not-its-name/child/pid"), "not connected")

	check(syscall.Kill(first, syscall.SIGKILL))
	awaitGone(t, grandchild)
	second, grandchild := number("/box/child/pid"), number("/box/child/fork")
	if second == first {
		t.Error("the killed command still answers")
	}
	check(h.Close())
	awaitGone(t, second)
	awaitGone(t, grandchild)
	expect(t, "the log", h.Log(), `node=box stderr="hello\x1b[31m from the child"`, "signal: killed", "/no/such/program")
}

func TestCommandWhoseExpiryWouldBeIgnoredIsRefused(t *testing.T) {
	t.Parallel()
	_, err := head.Listen(head.Config{Listen: "127.0.0.1:0", Commands: []head.Command{
		{Node: "box", Args: []string{"/no/such/program"}, Identity: acl.Identity{Expires: time.Now()}},
	}})
	expect(t, "Listen", fmt.Sprint(err), "leave Identity.Expires zero")
}
