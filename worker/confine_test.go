//go:build unix

package worker_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
	"github.com/alknet-go/alknet/worker"
)

type request struct {
	op    string
	input object
}

// aimedAt returns a call of each kind that names a folder, or the file "file" in it.
func aimedAt(folder string) []request {
	file := folder + "/file"
	return []request{
		{api.OpReadFile, object{"path": file}},
		{api.OpDownload, object{"path": file}},
		{api.OpStat, object{"path": file, "hash": true}},
		{api.OpList, object{"path": folder, "recursive": true}},
		{api.OpSearch, object{"path": folder, "query": "outer"}},
		{api.OpEdit, object{"path": file, "oldText": "outer", "newText": "x"}},
		{api.OpWriteFile, object{"path": file, "content": "x"}},
		{api.OpUploadBegin, object{"path": file}},
		{api.OpMkdir, object{"path": folder + "/new"}},
		{api.OpSymlink, object{"path": folder + "/link", "target": "."}},
		{api.OpMove, object{"from": file, "to": "taken", "overwrite": true}},
		{api.OpMove, object{"from": "own", "to": file, "overwrite": true}},
		{api.OpRemove, object{"path": file, "recursive": true}},
	}
}

// besideRoot returns a worker on "root", and one that sees its neighbour too.
func besideRoot(t *testing.T) (inner, outer desk) {
	outer = newDesk(t, tree{"root/own": "own", "root/sub/file": "inner", "root-2/file": "outer text"})
	return openDesk(t, worker.Config{Root: outer.path("root")}), outer
}

func TestNothingOutsideTheRootIsReached(t *testing.T) {
	t.Parallel()
	d, outer := besideRoot(t)
	before := readTree(t, outer.Dir())
	d.link("relative", "../root-2")
	d.link("absolute", outer.path("root-2"))
	d.link("sub/chain", "../relative")
	d.link("dangling", "../root-2/new")
	d.link("loop", "loop")
	for _, folder := range []string{"../root-2", "/../root-2", "sub/../../root-2", d.Dir() + "/../root-2", "relative", "absolute", "sub/chain"} {
		for _, r := range append(aimedAt(folder),
			request{api.OpWatch, object{"path": folder}},
			request{api.OpExec, object{"cwd": folder, "command": "true"}},
			request{api.OpSymlink, object{"path": "made", "target": folder}},
		) {
			d.refuses(r.op, r.input, api.CodeOutsideRoot)
		}
	}
	d.refuses(api.OpWriteFile, object{"path": "dangling", "content": "x"}, api.CodeOutsideRoot)
	d.refuses(api.OpReadFile, object{"path": outer.path("root-2/file")}, api.CodeFileNotFound)
	d.refuses(api.OpReadFile, object{"path": "loop"}, api.CodeIO, "links")
	equal(t, d.search(object{"query": "outer"}), nil)
	equal(t, d.list(object{"glob": "file"}), "sub/file")
	d.do(api.OpRemove, object{"path": "absolute", "recursive": true})
	outer.holds(before)
}

func TestSwappingAFolderForALinkReachesNothing(t *testing.T) {
	t.Parallel()
	d, outer := besideRoot(t)
	d.link("link", "../root-2")
	var done atomic.Bool
	var swapper sync.WaitGroup
	defer swapper.Wait()
	defer done.Store(true)
	swapper.Go(func() {
		for !done.Load() {
			for _, name := range []string{"sub", "link"} {
				if os.Rename(d.path(name), d.path("swapped")) != nil { // a call has made the folder
					_ = os.RemoveAll(d.path("swapped"))
					continue
				}
				_ = os.Rename(d.path("swapped"), d.path(name))
			}
		}
	})
	for range 60 {
		d.put("own", "own")
		for _, r := range aimedAt("swapped") {
			for answer := range subscribe[json.RawMessage](d, r.op, r.input) {
				if text := string(answer); strings.Contains(text, "outer text") || strings.Contains(text, `"size":10`) {
					t.Fatalf("%s answered %s", r.op, text)
				}
			}
		}
	}
	equal(t, readTree(t, outer.path("root-2")), tree{"file": "outer text"})
	equal(t, outer.list(object{"path": "root-2"}), "root-2/file")
}

func TestEveryWayToNameAFileWorksWhenTheRootIsALink(t *testing.T) {
	t.Parallel()
	outer := newDesk(t, tree{"real/src/main.rs": "fn"})
	outer.link("link", "real")
	outer.link("real/absolute", outer.path("real/src"))
	d := openDesk(t, worker.Config{Root: outer.path("link")})
	for _, folder := range []string{"src", "/src", "./src/", "src/../src", "absolute", outer.path("real/src"), outer.path("link/src")} {
		equal(t, call[api.ReadFileOutput](d, api.OpReadFile, object{"path": folder + "/main.rs"}).Content, "fn")
	}
}

func TestSecretsAreNeitherServedNorChanged(t *testing.T) {
	t.Parallel()
	outer := newDesk(t, tree{"key": "outer", "key.pub": "public", "login": "outer", "run/state/file": "outer", "own": ""})
	outer.link("alias", "run")
	d := openDesk(t, worker.Config{Root: outer.Dir(), Secrets: []string{
		outer.path("key"), outer.path("login"), outer.path("alias/later"), outer.path("alias/state"), "",
	}})
	d.link("link", "key")
	check(t, os.Link(d.path("key"), d.path("hard")))
	outer.upload("login", "outer, saved anew")
	outer.upload("run/later", "outer, saved since the start")
	before := readTree(t, d.Dir())

	for _, name := range []string{"key", "KEY", "link", "hard", "login", "run/later"} {
		d.refuses(api.OpReadFile, object{"path": name}, api.CodePermissionDenied, "secret")
		d.refuses(api.OpWriteFile, object{"path": name, "content": ""}, api.CodePermissionDenied)
	}
	for _, r := range slices.Concat(aimedAt("run/state"), aimedAt("alias/state"), []request{
		{api.OpWatch, object{"path": "run/state"}},
		{api.OpMove, object{"from": "run", "to": "elsewhere"}},
		{api.OpRemove, object{"path": "run", "recursive": true}},
	}) {
		d.refuses(r.op, r.input, api.CodePermissionDenied)
	}
	equal(t, d.search(object{"query": "outer|public", "regex": true}), []string{"key.pub:1:public"})
	equal(t, d.list(object{"glob": "file"}), "")
	d.holds(before)
}

func TestTheOpsFileCannotBeReplacedEvenByWayOfALink(t *testing.T) {
	t.Parallel()
	const ops = "[operations.'/my/op']\ncommand = 'true'\nscopes = []"
	outer := newDesk(t, tree{"root/ops.toml": ops, "root/own": "", "etc/ops.toml": ops})
	outer.link("root/linked.toml", "../etc/ops.toml")
	outer.link("root/config", "../etc")
	for opsFile, entry := range map[string]string{"ops.toml": "ops.toml", "linked.toml": "linked.toml", "config/ops.toml": "config"} {
		d := openDesk(t, worker.Config{Root: outer.path("root"), OpsFile: outer.path("root/" + opsFile), NoShell: true})
		d.refuses(api.OpRemove, object{"path": entry}, api.CodePermissionDenied, "--ops")
		d.refuses(api.OpMove, object{"from": "own", "to": entry, "overwrite": true}, api.CodePermissionDenied)
		d.do(api.OpWriteFile, object{"path": "own", "content": ""})
		if opsFile == entry {
			d.refuses(api.OpWriteFile, object{"path": opsFile, "content": ""}, api.CodePermissionDenied)
		}
	}
}

func TestEachOperationNeedsItsScopeAndDescribesItself(t *testing.T) {
	t.Parallel()
	d := newDesk(t, nil)
	for _, spec := range d.Registry.Specs() {
		scope := api.ScopeRead
		if spec.Namespace() == "bash" {
			scope = api.ScopeExec
		} else if spec.Namespace() == "net" {
			scope = api.ScopeConnect
		} else if spec.Type == registry.Mutation || spec.Name == api.OpUnpack || spec.Name == api.OpOpenWrite {
			scope = api.ScopeWrite
		}
		others := strings.Fields(strings.Replace("fs:read fs:write bash:exec net:connect", scope, "", 1))
		d.as("bob", others...).refuses(spec.Name, object{}, callproto.CodeForbidden, scope)
		d.as("bob", scope).refuses(spec.Name, object{"misspelt": true}, callproto.CodeInvalidInput)

		if spec.Name == api.OpExec || spec.Name == api.OpSpawn {
			mentions(t, string(spec.InputSchema), `"properties":{"command":`)
		}
		var input struct {
			Properties map[string]struct{ Description string }
		}
		check(t, json.Unmarshal(spec.InputSchema, &input))
		for name, field := range input.Properties {
			if field.Description == "" || spec.Description == "" {
				t.Errorf("%s or its field %s has no description", spec.Name, name)
			}
		}
	}
}

func TestFlagsRemoveOperations(t *testing.T) {
	t.Parallel()
	offered := func(config worker.Config) (names string) {
		config.Root = t.TempDir()
		for _, spec := range openDesk(t, config).Registry.Specs() {
			names += filepath.Base(spec.Name) + " "
		}
		return names
	}
	equal(t, offered(worker.Config{ReadOnly: true}), "download list openRead pack readFile stat volume watch query ")
	equal(t, "exec jobAck jobAttach jobOutput jobRead jobStop jobs resize signal spawn write "+offered(worker.Config{NoShell: true, AllowConnect: []string{"localhost:80"}}),
		offered(worker.Config{}))
	equal(t, strings.Contains(offered(worker.Config{NoShell: true}), "connect"), false)
}

func TestNoPathIsTakenToBeginInTheHomeFolder(t *testing.T) {
	t.Parallel()
	d := newDesk(t, tree{"own": ""})
	for _, r := range append(aimedAt("~"),
		request{api.OpWatch, object{"path": "~/x"}},
		request{api.OpWriteFile, object{"path": "~ann/x", "content": ""}},
		request{api.OpExec, object{"cwd": "~", "command": "true"}},
		request{api.OpSymlink, object{"path": "made", "target": "~/x"}},
	) {
		d.refuses(r.op, r.input, callproto.CodeInvalidInput, "~ is not expanded", "./~")
	}
	d.do(api.OpWriteFile, object{"path": "~backup", "content": ""})
	d.do(api.OpWriteFile, object{"path": "./~/x", "content": ""})
	d.do(api.OpStat, object{"path": "~/x"}) // as a list now names it
	d.holds(tree{"own": "", "~backup": "", "~/x": ""})
}

func TestADeepPathIsResolvedLikeAnyOther(t *testing.T) {
	t.Parallel()
	deep := strings.Repeat("d/", 30)
	outer := newDesk(t, tree{"root/" + deep + "file": "inner", "root/" + deep + "key": "", "root/top": "top", "file": "outer"})
	d := openDesk(t, worker.Config{Root: outer.path("root"), Secrets: []string{outer.path("root/" + deep + "key")}})
	d.link(deep+"up", strings.Repeat("../", 30)+"top")
	d.link(deep+"out", strings.Repeat("../", 31)+"file")
	check(t, os.Link(d.path(deep+"key"), d.path(deep+"hard")))
	equal(t, call[api.ReadFileOutput](d, api.OpReadFile, object{"path": deep + strings.Repeat("../", 12) + deep[:24] + "file"}).Content, "inner")
	equal(t, call[api.Entry](d, api.OpStat, object{"path": deep + "up"}).Path, "top")
	d.refuses(api.OpReadFile, object{"path": deep + "out"}, api.CodeOutsideRoot)
	d.refuses(api.OpStat, object{"path": deep + "hard"}, api.CodePermissionDenied)
}
