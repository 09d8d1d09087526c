package workercli_test

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// serveUnder starts dev1 through a command that restricts it.
func (s *site) serveUnder(limiter ...string) *worker {
	w := prepare(s.t, "--head", s.join)
	w.Path, w.Args = testkit.Tool(s.t, limiter[0]), slices.Concat(limiter, w.Args)
	probe := exec.Command(w.Path, append(limiter[1:], "true")...)
	probe.Env = w.Env
	if said, err := probe.CombinedOutput(); err != nil {
		if os.Getenv("CI") != "" {
			s.t.Fatalf("this system does not allow %s, and CI must run every test: %s", limiter[0], said)
		}
		s.t.Skipf("skipped: this system does not allow %s: %s", limiter[0], said)
	}
	return w.start().says("serving")
}

func TestAnUnprivilegedWorkerRespectsModes(t *testing.T) {
	s := newSite(t)
	w := s.serveUnder("unshare", "--map-user=1000", "--map-group=1000")
	check(t, s.try(api.OpWriteFile, object{"path": "a", "content": "old", "mode": "444"}))
	check(t, s.try(api.OpWriteFile, object{"path": "shut", "content": "old", "mode": "000"}))
	equal(t, callproto.CodeOf(s.try(api.OpWriteFile, object{"path": "a", "content": "new"})), api.CodePermissionDenied)
	equal(t, callproto.CodeOf(s.try(api.OpEdit, object{"path": "a", "oldText": "old", "newText": "new"})), api.CodePermissionDenied)
	found := call[api.SearchOutput](s, api.OpSearch, object{"query": "old"})
	equal(t, [2]int{len(found.Matches), len(found.Skipped)}, [2]int{1, 1})
	check(t, s.try(api.OpWriteFile, object{"path": "a", "content": "new", "mode": "444"}))
	equal(t, w.read("a"), "new")
}

func TestAKilledWorkerLeavesTheOldFileAndNoLitter(t *testing.T) {
	s := newSite(t)
	w := s.serve()
	w.put("a", "old")
	s.beginUpload("a", "half")
	w.signal(syscall.SIGKILL)
	entries, err := os.ReadDir(w.exits(-1).root)
	check(t, err)
	equal(t, len(entries), 1)
	equal(t, w.read("a"), "old")
}

func TestAWriteThatFailsHalfwayLeavesTheOldFile(t *testing.T) {
	t.Parallel()
	for code, limiter := range map[callproto.Code][]string{
		api.CodeFileTooLarge: {"sh", "-c", `ulimit -f 64 && exec "$@"`, "sh"},
		api.CodeNoSpace:      {"unshare", "-rm", "sh", "-c", `mount -t tmpfs -o size=64k small "$HOME" && cd && exec "$@"`, "sh"},
	} {
		t.Run(string(code), func(t *testing.T) {
			s := newSite(t)
			s.serveUnder(limiter...)
			check(t, s.try(api.OpWriteFile, object{"path": "a", "content": "old"}))
			large := strings.Repeat("x", 200_000)
			id := call[api.Upload](s, api.OpUploadBegin, object{"path": "a"}).ID
			equal(t, callproto.CodeOf(s.try(api.OpUploadWrite, object{"id": id, "offset": 0, "data": []byte(large)})), code)
			equal(t, callproto.CodeOf(s.try(api.OpWriteFile, object{"path": "a", "content": large})), code)
			equal(t, callproto.CodeOf(s.try(api.OpEdit, object{"path": "a", "oldText": "l", "newText": large})), code)
			equal(t, call[api.ReadFileOutput](s, api.OpReadFile, object{"path": "a"}).Content, "old")
			check(t, s.try(api.OpWriteFile, object{"path": "a", "content": large[:20_000]})) // the space is free again
			equal(t, len(call[api.ListOutput](s, api.OpList, object{}).Entries), 1)
		})
	}
}
