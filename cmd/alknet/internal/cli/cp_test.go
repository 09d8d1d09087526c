//go:build unix

package cli_test

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
	"github.com/alknet-go/alknet/registry"
)

// snapshot describes all that a copy must keep, a line an entry.
func snapshot(t *testing.T, folder string) string {
	t.Helper()
	var out strings.Builder
	testkit.Must(t, fs.WalkDir(os.DirFS(folder), ".", func(name string, entry fs.DirEntry, err error) error {
		testkit.Must(t, err)
		info, err := entry.Info()
		testkit.Must(t, err)
		target, _ := os.Readlink(filepath.Join(folder, name))
		if info.Mode().IsRegular() {
			target = fmt.Sprintf("%x", sha256.Sum256([]byte(read(t, folder, name))))
		}
		fmt.Fprintln(&out, name, info.Mode(), target)
		return nil
	}))
	return out.String()
}

func TestAFolderGoesThereAndBack(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	second := t.TempDir()
	n.startWorker("dev2", second)
	project := filepath.Join(n.home, "project")
	for name, content := range map[string]string{
		"empty": "", ".gitignore": "*.bin\n", ".git/HEAD": "ref", "a b/é:*.txt": "\ufeffone\r\ntwo",
		"chunk.bin": noiseText(api.ChunkSize), "large.bin": noiseText(9*api.ChunkSize + 1), strings.Repeat("n", 255): "long",
	} {
		write(t, project, name, content)
	}
	testkit.Must(t, os.Chmod(write(t, project, "bin/run", "#!/bin/sh\n"), 0o750))
	testkit.Must(t, os.Mkdir(filepath.Join(project, "nothing"), 0o700))
	testkit.Must(t, os.Symlink("../empty", filepath.Join(project, "bin/link")))
	testkit.Must(t, os.Symlink("missing", filepath.Join(project, "dangling")))
	want := snapshot(t, project)

	for range 2 { // the second time, everything exists
		n.ok("cp", "project", "dev1:src/")
		equal(t, snapshot(t, filepath.Join(n.root, "src/project")), want)
		n.over("quic").ok("cp", "dev1:/src/project/.", "dev2:copy")
		equal(t, snapshot(t, filepath.Join(second, "copy")), want)
		contains(t, n.over("ws").ok("cp", "dev2:copy/.", "back", "--json"), `"files":8`)
		equal(t, snapshot(t, filepath.Join(n.home, "back")), want)
	}
}

func TestWhereACopyLands(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	write(t, n.home, "a", "A")
	write(t, n.home, "b:c", "B")
	n.ok("cp", "a", "dev1:new/name")
	n.ok("cp", "a", "./b:c", "dev1:new")
	equal(t, read(t, n.root, "new/name")+read(t, n.root, "new/a")+read(t, n.root, "new/b:c"), "AAB")
	n.ok("cp", "dev1:", "all")
	equal(t, read(t, n.home, "all/new/name"), "A")
	n.ok("cp", "dev1:new", "dev1:new")
	equal(t, read(t, n.root, "new/new/a"), "A")

	n.run("cp", "a", "./b:c", "dev1:new/a").expect(1, "not a folder")
	n.run("cp", "all", "dev1:new/a").expect(1, "its destination is a file")
	n.run("cp", "dev1:missing", ".").expect(1, "dev1:missing does not exist")
	n.run("cp", "a", "dev1:../a").expect(1, "OUTSIDE_ROOT")
	testkit.Must(t, syscall.Mkfifo(filepath.Join(n.home, "all/pipe"), 0o600))
	n.run("cp", "dev1:new/a", "all/pipe").expect(1, "not a regular file")
	n.run("cp", "all", "dev1:partial").expect(1, "cannot copy all/pipe", "1 path not copied; 3 files copied")
}

func TestSeveralSourcesLoseNothing(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	write(t, n.root, "a/log", "A")
	write(t, n.root, "b/log", "B")
	write(t, n.root, "b/more", "M")
	write(t, n.home, "log", "old")
	n.run("cp", "dev1:a/log", "dev1:b/log", ".").expect(1, "dev1:a/log and dev1:b/log would both become ./log")
	equal(t, read(t, n.home, "log"), "old")

	n.run("cp", "dev1:missing", "dev1:a/log", ".").expect(1, "dev1:missing does not exist", "1 path not copied; 1 file copied")
	equal(t, read(t, n.home, "log"), "A")

	n.ok("cp", "dev1:b/*", "dev1:b/log", "twice/")
	n.ok("cp", "dev1:b/.", "dev1:a/.", "merged/")
	equal(t, read(t, n.home, "twice/log")+read(t, n.home, "merged/log")+read(t, n.home, "merged/more"), "BAM")
}

func TestAGlobPicksFilesOnTheNode(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	for _, name := range []string{"logs/a.txt", "logs/b.txt", "logs/c.md", "logs/.d.txt", "logs/old/e.txt", "[id].js", "i.js"} {
		write(t, n.root, name, name)
	}
	n.ok("cp", "dev1:logs/*.txt", "dev1:[id].js", "dev1:logs/[!a-c]??", "out/")
	equal(t, namesIn(t, filepath.Join(n.home, "out")), ". [id].js a.txt b.txt old old/e.txt")
	n.ok("cp", "dev1:i*", "one")
	equal(t, read(t, n.home, "one"), "i.js")
	n.run("cp", "dev1:logs/*.txt", "one").expect(1, "not a folder")
	n.run("cp", "dev1:logs/*.go", ".").expect(1, "nothing matches dev1:logs/*.go")
}

func namesIn(t *testing.T, folder string) string {
	t.Helper()
	var names []string
	for line := range strings.Lines(snapshot(t, folder)) {
		names = append(names, strings.Fields(line)[0])
	}
	return strings.Join(names, " ")
}

func TestAnOverwrittenFileStaysWhatItWas(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	then := time.Date(2020, 1, 2, 3, 4, 5, 0, time.UTC)
	for _, way := range []struct{ from, to, source, destination string }{
		{n.home, n.root, "up", "dev1:link"}, {n.root, n.home, "dev1:down", "link"},
	} {
		source := write(t, way.from, strings.TrimPrefix(way.source, "dev1:"), "new")
		testkit.Must(t, os.Chmod(source, 0o755))
		testkit.Must(t, os.Chtimes(source, then, then))
		secret := write(t, way.to, "secret", "old")
		testkit.Must(t, os.Chmod(secret, 0o600))
		testkit.Must(t, os.Symlink("secret", filepath.Join(way.to, "link")))
		describe := func() string {
			info, err := os.Stat(secret)
			testkit.Must(t, err)
			return fmt.Sprint(read(t, way.to, "secret"), " ", info.Mode(), info.ModTime().Equal(then))
		}
		n.ok("cp", way.source, way.destination)
		equal(t, describe(), "new -rw------- false")
		n.ok("cp", "-p", way.source, way.destination)
		equal(t, describe(), "new -rwxr-xr-x true")
	}
}

func TestAnInterruptedCopyLeavesTheOldFile(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	for _, way := range []struct{ from, to, source, destination string }{
		{n.home, n.root, "huge", "dev1:out/file"}, {n.root, n.home, "dev1:huge", "out/file"},
	} {
		testkit.Must(t, os.Truncate(write(t, way.from, "huge", ""), 4<<30)) // sparse
		out := filepath.Dir(write(t, way.to, "out/file", "old"))
		before := snapshot(t, out)
		copying := n.inTerminal("cp", way.source, way.destination)
		testkit.Eventually(t, "more to be sent than can be in flight", func() bool {
			return regexp.MustCompile(`\d\d\.\d MiB of 4\.0 GiB`).MatchString(copying.stdout.String())
		})
		copying.press("\x03").wait().expect(130)
		equal(t, snapshot(t, out), before)
	}
}

// faultyFiles serves a folder "d" of these entries, whose files all hold "new".
func faultyFiles(t *testing.T, checksum string, entries ...api.Entry) *registry.Registry {
	t.Helper()
	files := registry.New()
	for i := range entries {
		entries[i].Mode = "4755"
	}
	testkit.Must(t, registry.Register(files, registry.OperationSpec{Name: api.OpStat, Type: registry.Query},
		func(context.Context, api.StatInput) (api.Entry, error) {
			return api.Entry{Path: "d", Type: api.TypeDirectory, Mode: "755"}, nil
		}))
	testkit.Must(t, registry.Register(files, registry.OperationSpec{Name: api.OpList, Type: registry.Query},
		func(context.Context, api.ListInput) (api.ListOutput, error) {
			return api.ListOutput{Entries: entries}, nil
		}))
	testkit.Must(t, registry.RegisterStream(files, registry.OperationSpec{Name: api.OpDownload, Type: registry.Subscription},
		func(context.Context, api.DownloadInput) iter.Seq2[api.DownloadItem, error] {
			return func(yield func(api.DownloadItem, error) bool) {
				_ = yield(api.DownloadItem{Data: []byte("new")}, nil) && yield(api.DownloadItem{SHA256: checksum}, nil)
			}
		}))
	return files
}

func TestAWrongChecksumLeavesTheOldFile(t *testing.T) {
	t.Parallel()
	n := startHead(t)
	n.serve("faulty", faultyFiles(t, strings.Repeat("0", 64), api.Entry{Path: "d/file", Type: api.TypeFile}))
	write(t, n.home, "d/file", "old")
	before := snapshot(t, n.home)
	n.run("cp", "faulty:d", ".").expect(1, "CHECKSUM_MISMATCH")
	equal(t, snapshot(t, n.home), before)
}

func TestANodeCannotSteerACopyByCallsThroughItsOwnLink(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	older := n.as(n.invite("older", olderRules...))
	write(t, n.root, "private/file", "precious")
	before := snapshot(t, filepath.Join(n.root, "private"))
	n.serve("faulty", faultyFiles(t, fmt.Sprintf("%x", sha256.Sum256([]byte("new"))),
		api.Entry{Path: "d/twice", Type: api.TypeSymlink, Target: "../private/file"},
		api.Entry{Path: "d/twice", Type: api.TypeFile},
		api.Entry{Path: "d/folder", Type: api.TypeSymlink, Target: "../private"},
		api.Entry{Path: "d/folder", Type: api.TypeDirectory},
		api.Entry{Path: "d/folder/file", Type: api.TypeFile},
	))
	older.run("cp", "faulty:d", "dev1:").expect(1, "2 paths not copied")
	equal(t, snapshot(t, filepath.Join(n.root, "private")), before)
}

func TestAListingCannotReachOutOfTheDestination(t *testing.T) {
	t.Parallel()
	n := startHead(t)
	n.serve("faulty", faultyFiles(t, fmt.Sprintf("%x", sha256.Sum256([]byte("new"))),
		api.Entry{Path: "d/../outside", Type: api.TypeFile},
		api.Entry{Path: filepath.Join(n.home, "outside"), Type: api.TypeFile},
		api.Entry{Path: "d/up", Type: api.TypeSymlink, Target: ".."},
		api.Entry{Path: "d/absolute", Type: api.TypeSymlink, Target: n.home},
		api.Entry{Path: "d/absolute/outside", Type: api.TypeFile},
		api.Entry{Path: "d/self", Type: api.TypeSymlink, Target: "."},
		api.Entry{Path: "d/chained", Type: api.TypeSymlink, Target: "self/.."},
		api.Entry{Path: "d/self/up", Type: api.TypeSymlink, Target: ".."},
		api.Entry{Path: "d/mine", Type: api.TypeDirectory},
		api.Entry{Path: "d/mine/outside", Type: api.TypeFile},
		api.Entry{Path: "d/good", Type: api.TypeFile},
	))
	testkit.Must(t, os.Mkdir(filepath.Join(n.home, "d"), 0o755))
	testkit.Must(t, os.Symlink("..", filepath.Join(n.home, "d/mine")))
	n.run("cp", "faulty:d", ".").expect(1, "5 paths not copied; 1 file copied")
	equal(t, namesIn(t, n.home), ". d d/absolute d/chained d/good d/mine d/self d/up")
	contains(t, snapshot(t, n.home), "d/good -rwxr-xr-x")
}
