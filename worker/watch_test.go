//go:build unix

package worker_test

import (
	"os"
	"testing"

	"github.com/alknet-go/alknet/internal/wire/api"
)

// watch returns a function that checks the next changes. How many writes and
// chmods the system reports varies, so further ones to the last path are passed over.
func (d desk) watch(input object) (expect func(changes ...string)) {
	next, _ := follow[api.WatchItem](d, api.OpWatch, input)
	equal(d.t, next().Type, api.WatchReady)
	var last string
	return func(changes ...string) {
		d.t.Helper()
		for len(changes) > 0 {
			switch item := next(); {
			case string(item.Type)+" "+item.Path == changes[0]:
				changes, last = changes[1:], item.Path
			case item.Path != last || item.Type != api.WatchWrite && item.Type != api.WatchChmod:
				d.t.Fatalf("got %v, want %s", item, changes[0])
			}
		}
	}
}

func TestWatchFollowsNewAndMovedFolders(t *testing.T) {
	t.Parallel()
	d := newDesk(t, tree{"old/a": ""})
	expect := d.watch(object{})
	d.do(api.OpWriteFile, object{"path": "old/a", "content": "x"})
	expect("write old/a")
	d.put("new/deep/b", "x")
	expect("create new", "create new/deep", "create new/deep/b")
	d.do(api.OpMove, object{"from": "new", "to": "moved"})
	expect("remove new", "create moved", "create moved/deep", "create moved/deep/b")
	check(t, os.Remove(d.path("moved/deep/b")))
	expect("remove moved/deep/b")

	outside := t.TempDir()
	check(t, os.Rename(d.path("old"), outside+"/old"))
	d.link("link", outside)
	expect("remove old", "create link")
	check(t, os.WriteFile(outside+"/old/unseen", nil, 0o644))
	check(t, os.WriteFile(outside+"/unseen", nil, 0o644))
	d.put("end", "")
	expect("create end")
}

func TestWatchFilters(t *testing.T) {
	t.Parallel()
	d := newDesk(t, tree{".gitignore": "out", "out/x": "", "src/x": "", "b.go": ""})
	globbed, shallow, single := d.watch(object{"glob": "*.go", "gitignore": true}), d.watch(object{"recursive": false}), d.watch(object{"path": "b.go"})
	for _, name := range []string{"out/a.go", "src/a.txt", "src/a.go", "a.txt", "b.go"} {
		d.upload(name, "x")
	}
	globbed("create src/a.go", "write b.go")
	shallow("create a.txt", "write b.go")
	single("write b.go")
	check(t, os.Remove(d.path("b.go")))
	single("remove b.go")
}

func TestAWatchEndsWithItsFolder(t *testing.T) {
	t.Parallel()
	d := newDesk(t, tree{"dir/a": ""})
	var last error
	for item, err := range subscribe[api.WatchItem](d, api.OpWatch, object{"path": "dir"}) {
		if last = err; item.Type == api.WatchReady {
			check(t, os.RemoveAll(d.path("dir")))
		}
	}
	mentions(t, last.Error(), api.CodeFileNotFound, "removed")
}
