//go:build unix

package worker_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker"
)

func (d desk) rename(from, to string) {
	d.t.Helper()
	check(d.t, os.Rename(d.path(from), d.path(to)))
}

// await passes over a watch's items until the wanted one.
func await(next func() api.WatchItem, change api.WatchType, name string) {
	for next() != (api.WatchItem{Type: change, Path: name}) {
	}
}

func TestEverythingUsesTheFolderThatHasTheRootsNameNow(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		root, old, fresh string
		replace          func(outer desk)
	}{
		"moved aside": {"up/proj", "up/bak", "up/proj", func(outer desk) {
			outer.rename("up/proj", "up/bak")
			outer.rename("next/proj", "up/proj")
		}},
		"its parent moved aside": {"up/proj", "bak/proj", "up/proj", func(outer desk) {
			outer.rename("up", "bak")
			outer.rename("next", "up")
		}},
		"a link repointed": {"link", "up/proj", "next/proj", func(outer desk) {
			outer.link("new", "next/proj")
			outer.rename("new", "link")
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			outer := newDesk(t, tree{
				"up/proj/sub/a": "old", "up/proj/.env": "old secret", "next/proj/sub/a": "fresh", "next/proj/.env": "fresh secret",
				"ops.toml": "[operations.'/my/cat']\ncommand = 'cat a'\ndir = 'sub'\nscopes = []\noutput = 'text'",
			})
			outer.link("link", "up/proj")
			d := openDesk(t, worker.Config{Root: outer.path(c.root), OpsFile: outer.path("ops.toml"), Secrets: []string{outer.path("up/proj/.env")}})
			watches := map[string]func() api.WatchItem{}
			for given, top := range map[string]string{".": ".", "sub": "sub", "sub/a": "sub"} {
				next, _ := follow[api.WatchItem](d, api.OpWatch, object{"path": given})
				await(next, api.WatchReady, top)
				watches[given] = next
			}
			upload := call[api.Upload](d, api.OpUploadBegin, object{"path": "sent"})
			d.do(api.OpUploadWrite, object{"id": upload.ID, "offset": 0, "data": []byte("sent")})

			c.replace(outer)

			equal(t, call[api.ReadFileOutput](d, api.OpReadFile, object{"path": "sub/a"}).Content, "fresh")
			equal(t, call[api.DownloadItem](d, api.OpDownload, object{"path": "sub/a"}).SHA256, hashOf("fresh"))
			equal(t, call[api.ExecOutput](d, api.OpExec, object{"command": "cat sub/a"}).Stdout, "fresh")
			equal(t, call[string](d, "/my/cat", nil), "fresh")
			equal(t, d.search(object{"query": "fresh|old", "regex": true, "hidden": true}), []string{"sub/a:1:fresh"})
			d.refuses(api.OpReadFile, object{"path": ".env"}, api.CodePermissionDenied, "secret")
			for _, next := range watches {
				equal(t, next().Type, api.WatchOverflow)
			}
			d.do(api.OpWriteFile, object{"path": "sub/a", "content": "written"})
			for _, next := range watches {
				await(next, api.WatchWrite, "sub/a")
			}
			d.do(api.OpUploadCommit, object{"id": upload.ID, "sha256": hashOf("sent")})
			equal(t, readTree(t, outer.path(c.fresh)), tree{"sub/a": "written", "sent": "sent", ".env": "fresh secret"})
			equal(t, readTree(t, outer.path(c.old)), tree{"sub/a": "old", ".env": "old secret"})

			outer.rename(c.old, c.fresh+"/old")
			d.refuses(api.OpReadFile, object{"path": "old/.env"}, api.CodePermissionDenied, "secret")
		})
	}
}

func TestAMissingRootFailsCallsUntilItIsBack(t *testing.T) {
	t.Parallel()
	outer := newDesk(t, tree{"proj/keys/a": "secret"})
	d := openDesk(t, worker.Config{Root: outer.path("proj"), Secrets: []string{outer.path("proj/keys")}})
	var last error
	for item, err := range subscribe[api.WatchItem](d, api.OpWatch, object{}) {
		last = err
		if item.Type == api.WatchReady {
			check(t, os.RemoveAll(outer.path("proj")))
		}
	}
	equal(t, callproto.AsError(last).Retryable, true)
	for _, r := range append(aimedAt("sub"), request{api.OpExec, object{"command": "true"}}) {
		d.refuses(r.op, r.input, callproto.CodeUnavailable, "root")
	}
	// These folders may get the numbers of the removed ones.
	for _, name := range []string{"one/a", "two/a", "keys/a"} {
		outer.put("proj/"+name, "text")
	}
	equal(t, d.search(object{"query": "text"}), []string{"one/a:1:text", "two/a:1:text"})
}

func TestACallerCannotRepointTheRoot(t *testing.T) {
	t.Parallel()
	outer := newDesk(t, tree{"proj/links/a": ""})
	outer.link("proj/links/self", "..")
	outer.link("proj/up", "..")
	outer.link("root", "proj/links/self")
	d := openDesk(t, worker.Config{Root: outer.path("root")})
	d.refuses(api.OpMove, object{"from": "up", "to": "links/self", "overwrite": true}, api.CodePermissionDenied, "--root")
	d.refuses(api.OpSymlink, object{"path": "links/self", "target": ".", "overwrite": true}, api.CodePermissionDenied)
	d.refuses(api.OpRemove, object{"path": "links", "recursive": true}, api.CodePermissionDenied)
	d.do(api.OpRemove, object{"path": "links/a"})
}

// The subscriber reads nothing during the change, so the watch learns of it late.
func TestAWatchHearsFoldersThatChangedPlaces(t *testing.T) {
	t.Parallel()
	for script, folder := range map[string]string{
		"mkdir new; mv a new/":          "new/a/deep",
		"mv a a.bak; mkdir -p a/deep":   "a/deep",
		"rm -r a; mkdir -p a/deep":      "a/deep",
		"mv a t; mv b a; mv t b":        "b/deep",
		"mv a t; mv t a":                "a/deep",
		"rm b/x; rmdir b; mv a b":       "b/deep",
		"mkdir new; mv a new; mv new a": "a/a/deep",
	} {
		d := newDesk(t, tree{"a/deep/x": "", "b/x": ""})
		next, _ := follow[api.WatchItem](d, api.OpWatch, object{})
		await(next, api.WatchReady, ".")
		equal(t, call[api.ExecOutput](d, api.OpExec, object{"command": script + "; touch settled"}).Stderr, "")
		await(next, api.WatchCreate, "settled")
		d.put(folder+"/heard", "")
		d.put("end", "")
		heard := false
		for item := next(); item.Path != "end"; item = next() {
			heard = heard || item.Path == folder+"/heard"
		}
		if !heard {
			t.Errorf("after %q, the watch is deaf to %s", script, folder)
		}
	}
}

func TestAWatchGoesOnAfterTheSystemsQueueOverflows(t *testing.T) {
	t.Parallel()
	setting, _ := os.ReadFile("/proc/sys/fs/inotify/max_queued_events")
	queue, _ := strconv.Atoi(strings.TrimSpace(string(setting)))
	if queue == 0 || queue > 100_000 {
		t.Skip("this system has no inotify queue that is quick to fill")
	}
	d := newDesk(t, tree{"0": "", "1": ""})
	next, _ := follow[api.WatchItem](d, api.OpWatch, object{})
	await(next, api.WatchReady, ".")
	for i := range queue + 5000 { // two files in turn, since equal events are merged
		check(t, os.Chmod(filepath.Join(d.Dir(), fmt.Sprint(i%2)), 0o600))
	}
	d.put("missed/a", "")
	await(next, api.WatchOverflow, ".")
	d.put("missed/b", "")
	await(next, api.WatchCreate, "missed/b")
}
