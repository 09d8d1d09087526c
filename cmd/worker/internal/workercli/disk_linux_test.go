package workercli_test

import (
	"fmt"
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

func TestAFileThatCannotBeReplacedIsWrittenInPlace(t *testing.T) {
	t.Parallel()
	const unprivileged = `exec unshare --map-user=1000 --map-group=1000 "$@"`
	for name, script := range map[string]string{
		"a mount point":                `mount --bind "$HOME/real" "$HOME/in/a" && exec "$@"`,
		"on a read-only file system":   `mount --bind "$HOME/in" "$HOME/in" && mount --bind "$HOME/real" "$HOME/in/a" && mount -o remount,bind,ro "$HOME/in" && exec "$@"`,
		"in a folder that is not ours": `ln -f "$HOME/real" "$HOME/in/a" && chmod 555 "$HOME/in" && ` + unprivileged,
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			w := s.serveUnder("unshare", "-rm", "sh", "-c", `cd; mkdir -p in; chmod 755 in; touch in/a; echo old > real; `+script, "sh")
			t.Cleanup(func() { _ = os.Chmod(w.root+"/in", 0o755) })
			equal(t, call[api.Written](s, api.OpWriteFile, object{"path": "in/a", "content": "a longer text", "mode": "640"}).InPlace, true)
			equal(t, call[api.EditOutput](s, api.OpEdit, object{"path": "in/a", "oldText": "longer ", "newText": ""}).InPlace, true)
			equal(t, w.read("real"), "a text")
			stale := object{"path": "in/a", "content": "x", "ifSha256": strings.Repeat("0", 64)}
			equal(t, callproto.CodeOf(s.try(api.OpWriteFile, stale)), api.CodeHashMismatch)

			commit := s.beginUpload("in/a", "sent")
			equal(t, w.read("real"), "a text")
			equal(t, call[api.Written](s, api.OpUploadCommit, commit).InPlace, true)
			equal(t, w.read("real"), "sent")
			listed := call[api.ListOutput](s, api.OpList, object{"path": "in"}).Entries
			equal(t, fmt.Sprint(len(listed), " ", listed[0].Mode), "1 640")
			equal(t, call[api.Written](s, api.OpWriteFile, object{"path": "other", "content": ""}).InPlace, false)
		})
	}
}

func TestAFullDiskLeavesAFileThatIsWrittenInPlaceAsItWas(t *testing.T) {
	s := newSite(t)
	s.serveUnder("unshare", "-rm", "sh", "-c",
		`cd; mkdir -p small; mount -t tmpfs -o size=64k small small && echo old > small/a && touch a && mount --bind small/a a && exec "$@"`, "sh")
	equal(t, callproto.CodeOf(s.try(api.OpWriteFile, object{"path": "a", "content": strings.Repeat("x", 200_000)})), api.CodeNoSpace)
	equal(t, call[api.ReadFileOutput](s, api.OpReadFile, object{"path": "a"}).Content, "old\n")
}
