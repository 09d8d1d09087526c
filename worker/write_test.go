//go:build unix

package worker_test

import (
	"fmt"
	"io/fs"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/worker"
)

func (d desk) mode(name string) fs.FileMode {
	d.t.Helper()
	info, err := os.Lstat(d.path(name))
	check(d.t, err)
	return info.Mode()
}

// upload writes a file in one chunk.
func (d desk) upload(name, content string) {
	d.t.Helper()
	id := call[api.Upload](d, api.OpUploadBegin, object{"path": name}).ID
	d.do(api.OpUploadWrite, object{"id": id, "offset": 0, "data": []byte(content)})
	d.do(api.OpUploadCommit, object{"id": id, "sha256": hashOf(content)})
}

// replacers each turn a file that holds "old" into one that holds "new".
var replacers = map[string]func(d desk, name string){
	"write":  func(d desk, name string) { d.do(api.OpWriteFile, object{"path": name, "content": "new"}) },
	"edit":   func(d desk, name string) { d.do(api.OpEdit, object{"path": name, "oldText": "old", "newText": "new"}) },
	"upload": func(d desk, name string) { d.upload(name, "new") },
}

func TestReplacingAFileKeepsItsModeAndTheLinkToIt(t *testing.T) {
	t.Parallel()
	for name, replace := range replacers {
		t.Run(name, func(t *testing.T) {
			d := newDesk(t, tree{"real/script": "old"})
			check(t, os.Chmod(d.path("real/script"), 0o773))
			d.link("link", "real/script")
			replace(d, "link")
			d.holds(tree{"real/script": "new"})
			equal(t, d.mode("real/script"), 0o773)
			equal(t, d.mode("link").Type(), fs.ModeSymlink)
		})
	}
}

func TestConditionalWrites(t *testing.T) {
	t.Parallel()
	d := newDesk(t, tree{"a": "theirs"})
	d.refuses(api.OpWriteFile, object{"path": "a", "content": "mine", "ifSha256": hashOf("old")}, api.CodeHashMismatch, hashOf("theirs"))
	d.refuses(api.OpEdit, object{"path": "a", "oldText": "t", "newText": "", "ifSha256": hashOf("old")}, api.CodeHashMismatch)
	d.refuses(api.OpWriteFile, object{"path": "a", "content": "mine", "createOnly": true}, api.CodeAlreadyExists)
	d.refuses(api.OpWriteFile, object{"path": "gone", "content": "mine", "ifSha256": hashOf("")}, api.CodeFileNotFound)
	d.refuses(api.OpWriteFile, object{"path": "a", "content": "not base64", "encoding": "base64"}, callproto.CodeInvalidInput)
	d.refuses(api.OpWriteFile, object{"path": "a", "content": "mine", "ifSha256": ""}, callproto.CodeInvalidInput, "ifSha256")
	d.holds(tree{"a": "theirs"})
	d.do(api.OpWriteFile, object{"path": "a", "content": "mine", "ifSha256": strings.ToUpper(hashOf("theirs")), "mode": "600"})
	d.holds(tree{"a": "mine"})
	equal(t, d.mode("a"), 0o600)
}

// race runs act side by side on two workers that share a root.
func race(d desk, times int, act func(d desk, i int)) {
	workers := []desk{d, openDesk(d.t, worker.Config{Root: d.Dir()})}
	var group sync.WaitGroup
	for i := range times {
		group.Go(func() { act(workers[i%2], i) })
	}
	group.Wait()
}

func TestOneOfSeveralConditionalWritersWins(t *testing.T) {
	t.Parallel()
	d := newDesk(t, tree{"a": "old"})
	for _, input := range []object{{"path": "a", "ifSha256": hashOf("old")}, {"path": "b", "createOnly": true}} {
		var winners atomic.Int32
		input["content"] = "new"
		race(d, 12, func(d desk, _ int) {
			if _, err := try[any](d, api.OpWriteFile, input); err == nil {
				winners.Add(1)
			}
		})
		equal(t, winners.Load(), 1)
	}
	d.holds(tree{"a": "new", "b": "new"})
}

func TestConcurrentEditsAreAllKept(t *testing.T) {
	t.Parallel()
	var before string
	for i := range 20 {
		before += fmt.Sprintf("todo %d\n", i)
	}
	d := newDesk(t, tree{"a": before})
	d.link("alias", "a")
	race(d, 20, func(d desk, i int) {
		input := object{"path": []string{"a", "alias", "/a"}[i%3], "oldText": fmt.Sprintf("todo %d\n", i), "newText": fmt.Sprintf("done %d\n", i)}
		if _, err := try[any](d, api.OpEdit, input); err != nil {
			t.Error(err)
		}
	})
	d.holds(tree{"a": strings.ReplaceAll(before, "todo", "done")})
}

func TestAReaderNeverSeesHalfAWrite(t *testing.T) {
	t.Parallel()
	versions := []string{strings.Repeat("a", 100_000), strings.Repeat("b", 70_000)}
	d := newDesk(t, tree{"a": versions[0]})
	var done atomic.Bool
	var reader sync.WaitGroup
	defer reader.Wait()
	defer done.Store(true)
	reader.Go(func() {
		for !done.Load() {
			if seen, err := os.ReadFile(d.path("a")); string(seen) != versions[0] && string(seen) != versions[1] {
				t.Errorf("read %d bytes: %v", len(seen), err)
				return
			}
		}
	})
	for i := range 20 {
		d.do(api.OpWriteFile, object{"path": "a", "content": versions[i%2]})
	}
}

func TestNothingIsOverwrittenOrEmptiedUnlessAsked(t *testing.T) {
	t.Parallel()
	files := tree{"a": "A", "b": "B", "dir/c": "C"}
	d := newDesk(t, files)
	d.link("to-a", "a")
	d.link("to-dir", "dir")
	d.refuses(api.OpMove, object{"from": "a", "to": "b"}, api.CodeAlreadyExists, "overwrite")
	d.refuses(api.OpMove, object{"from": "a", "to": "dir", "overwrite": true}, api.CodeAlreadyExists, "folder")
	d.refuses(api.OpMove, object{"from": "dir", "to": "dir/sub"}, callproto.CodeInvalidInput, "itself")
	d.refuses(api.OpMove, object{"from": "to-a", "to": "a", "overwrite": true}, callproto.CodeInvalidInput, "destroy")
	d.refuses(api.OpMove, object{"from": "missing", "to": "b", "overwrite": true}, api.CodeFileNotFound)
	d.refuses(api.OpSymlink, object{"path": "b", "target": "a"}, api.CodeAlreadyExists)
	d.refuses(api.OpSymlink, object{"path": "a", "target": "a", "overwrite": true}, callproto.CodeInvalidInput, "itself")
	d.refuses(api.OpMkdir, object{"path": "a"}, api.CodeNotADirectory)
	d.refuses(api.OpRemove, object{"path": "dir"}, api.CodeNotEmpty, "recursive")
	for _, root := range []string{"", "/", ".", "dir/..", d.Dir()} {
		d.refuses(api.OpRemove, object{"path": root, "recursive": true}, callproto.CodeInvalidInput, "root")
	}
	d.do(api.OpRemove, object{"path": "to-dir/", "recursive": true})
	d.do(api.OpMove, object{"from": "a", "to": "./a", "overwrite": true})
	d.do(api.OpMkdir, object{"path": "dir"})
	d.holds(files)

	d.do(api.OpMove, object{"from": "a", "to": "b", "overwrite": true})
	d.do(api.OpMove, object{"from": "dir", "to": "new/place"})
	d.holds(tree{"b": "A", "new/place/c": "C"})
	d.do(api.OpRemove, object{"path": "new", "recursive": true})
	d.holds(tree{"b": "A"})
	d.do(api.OpMkdir, object{"path": "x/y", "mode": "700"})
	equal(t, d.mode("x/y"), fs.ModeDir|0o700)
}
