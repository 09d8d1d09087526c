//go:build unix

package cli_test

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/alknet-go/alknet/internal/testkit"
)

// olderRules allow only the operations that cp used before it had a stream.
var olderRules = []string{
	"--scope", "fs:read", "--scope", "fs:write", "--allow", "/*/fs/{stat,list,download,mkdir,symlink,uploadBegin,uploadWrite,uploadCommit,uploadAbort}",
}

// A way is a direction of copying. Its folders on disk are called source and copy.
type way struct {
	*network
	source, copy string // on disk
	from, to     string // for cp
}

func (w way) cp(flags ...string) string {
	w.t.Helper()
	return w.ok(append([]string{"cp", "--json", w.from + "/.", w.to}, flags...)...)
}

// eachWay copies up, down and between nodes, with a stream and, if byCalls, without.
func eachWay(t *testing.T, byCalls bool, try func(t *testing.T, w way)) {
	t.Helper()
	n := startNetwork(t)
	urls := map[string]string{"stream": n.url}
	if byCalls {
		urls["calls"] = n.invite("older", olderRules...)
	}
	onDisk := map[string]string{"": n.home, "dev1:": n.root}
	for means, url := range urls {
		for direction, sides := range map[string][2]string{"up": {"", "dev1:"}, "down": {"dev1:", ""}, "across": {"dev1:", "dev1:"}} {
			name := means + "-" + direction
			t.Run(name, func(t *testing.T) {
				w := way{
					network: n.as(url), from: sides[0] + name, to: sides[1] + name + "-copy",
					source: filepath.Join(onDisk[sides[0]], name), copy: filepath.Join(onDisk[sides[1]], name+"-copy"),
				}
				w.t = t
				try(t, w)
			})
		}
	}
}

func TestACopyLeavesOutWhatIsExcludedOrUnchanged(t *testing.T) {
	t.Parallel()
	eachWay(t, true, func(t *testing.T, w way) {
		for _, name := range []string{"a", "b", "x.log", "src/c", "src/y.log", "src/build", "build/d", "src/node_modules/e/f"} {
			write(t, w.source, name, "one")
		}
		write(t, w.source, "large", noiseText(600<<10))
		testkit.Must(t, os.Symlink("a", filepath.Join(w.source, "link")))
		flags := []string{"--skip-unchanged", "--exclude", "*.log", "--exclude", "{build,node_modules}/"}
		contains(t, w.cp(flags...), `"files":5`)
		equal(t, namesIn(t, w.copy), ". a b large link src src/build src/c")
		contains(t, w.cp(flags...), `"bytes":0,"files":0,"unchanged":5`)

		testkit.Must(t, os.Chtimes(write(t, w.source, "src/c", "two"), time.Time{}, time.Now().Add(time.Hour)))
		testkit.Must(t, os.Remove(filepath.Join(w.copy, "b")))
		testkit.Must(t, os.Mkdir(filepath.Join(w.source, "empty"), 0o755))
		contains(t, w.cp(flags...), `"bytes":6,"files":2,"unchanged":3`)
		equal(t, namesIn(t, w.copy)+read(t, w.copy, "src/c"), ". a b empty large link src src/build src/ctwo")

		w.ok("cp", w.from+"/a", w.from+"/x.log", w.to+"-named/", "--exclude", "*.log")
		equal(t, namesIn(t, w.copy+"-named"), ". a")
	})
}

func TestTheLastOfMergedFoldersWinsEveryTime(t *testing.T) {
	t.Parallel()
	eachWay(t, true, func(t *testing.T, w way) {
		write(t, w.source, "base/config", "base")
		write(t, w.source, "overlay/config", "overlay")
		for range 2 {
			w.ok("cp", "--skip-unchanged", w.from+"/base/.", w.from+"/overlay/.", w.to+"/")
			equal(t, read(t, w.copy, "config"), "overlay")
		}
	})
}

func TestAFileIsNotWrittenThroughALinkInItsPlace(t *testing.T) {
	t.Parallel()
	eachWay(t, true, func(t *testing.T, w way) {
		write(t, w.source, "file", "new")
		write(t, w.copy, "other", "precious")
		testkit.Must(t, os.Symlink("other", filepath.Join(w.copy, "file")))
		if strings.HasPrefix(w.to, "dev1:calls") {
			w.run("cp", w.from+"/.", w.to).expect(1, "is a link; remove that first")
		} else {
			w.cp()
			equal(t, read(t, w.copy, "file"), "new")
		}
		equal(t, read(t, w.copy, "other"), "precious")
	})
}

func TestAnAbsoluteLinkIsCopiedAndNeverFollowed(t *testing.T) {
	t.Parallel()
	eachWay(t, false, func(t *testing.T, w way) {
		outside := t.TempDir()
		python := write(t, outside, "python3", "the system's")
		write(t, w.source, "bin/activate", "")
		testkit.Must(t, os.Symlink(python, filepath.Join(w.source, "bin/python3")))
		testkit.Must(t, os.Symlink("python3", filepath.Join(w.source, "bin/python")))
		w.cp()
		equal(t, snapshot(t, w.copy), snapshot(t, w.source))

		write(t, w.source+"-next", "bin/python3", "another")
		w.run("cp", w.from+"-next/bin/python3", w.to+"/bin/").expect(1, "leads out")
		w.ok("cp", w.from+"-next/.", w.to)
		equal(t, read(t, w.copy, "bin/python3")+" "+read(t, outside, "python3"), "another the system's")
	})
}

func TestACopyTakesItsFoldersGroupAndKeepsAFilesOwner(t *testing.T) {
	t.Parallel()
	if os.Getuid() != 0 || runtime.GOOS != "linux" {
		t.Skip("only root can give files away, and only Linux passes setgid on")
	}
	eachWay(t, true, func(t *testing.T, w way) {
		const team, colleague = 4321, 1234
		write(t, w.source, "sub/deeper/file", "new")
		testkit.Must(t, os.Chmod(filepath.Join(w.source, "sub"), 0o775))
		testkit.Must(t, os.Chmod(write(t, w.source, "theirs", "new"), 0o444))
		testkit.Must(t, os.Chown(write(t, w.copy, "theirs", "old"), colleague, colleague))
		testkit.Must(t, os.Chown(w.copy, 0, team))
		testkit.Must(t, os.Chmod(w.copy, 0o775|fs.ModeSetgid))
		describe := func(name string) string {
			info, err := os.Stat(filepath.Join(w.copy, name))
			testkit.Must(t, err)
			owner, _ := info.Sys().(*syscall.Stat_t)
			return fmt.Sprint(info.Mode(), " ", owner.Uid, ":", owner.Gid)
		}
		for _, flag := range []string{"-r", "-p", "-r"} {
			w.cp(flag)
			equal(t, describe("sub")+" "+describe("sub/deeper/file"), "dgrwxrwxr-x 0:4321 -rw-r--r-- 0:4321")
			contains(t, describe("theirs"), " 1234:1234")
		}
	})
}

func TestAFolderCopiedIntoItselfComesToAnEnd(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	// The walk waits for this file to be written, and so meets its own copy.
	write(t, n.root, "a/large", noiseText(12<<20))
	write(t, n.root, "z/small", "")
	n.ok("cp", n.root+"/.", "dev1:z/copy")
	equal(t, namesIn(t, n.root), ". a a/large z z/copy z/copy/a z/copy/a/large z/copy/z z/copy/z/small z/small")
}

func TestRulesAgainstTheOlderOperationsHoldForTheStream(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	write(t, n.home, "up/file", "")
	write(t, n.root, "down/file", "")
	for i, denied := range []struct{ operation, source, destination string }{
		{"uploadBegin", "up/file", "dev1:"}, {"mkdir", "up", "dev1:"}, {"download", "dev1:down/file", "."}, {"list", "dev1:down", "."},
	} {
		url := n.invite(fmt.Sprint("denied", i), "--role", "admin", "--deny", "/*/fs/"+denied.operation)
		n.as(url).run("cp", denied.source, denied.destination).expect(1, "FORBIDDEN")
	}
	reader := n.as(n.invite("reader", "--role", "reader"))
	reader.run("cp", "up", "dev1:").expect(1, "FORBIDDEN")
	equal(t, namesIn(t, n.root)+" "+namesIn(t, n.home), ". down down/file . up up/file")
	reader.ok("cp", "dev1:down", ".")
}

func TestATreeNeitherReadsNorReplacesASecret(t *testing.T) {
	t.Parallel()
	n := startHead(t)
	n.root = t.TempDir()
	key, keys := write(t, n.root, "etc/key", "secret"), filepath.Dir(write(t, n.root, "keys/one", "secret"))
	n.startWorker("dev1", n.root, "--secret", key, "--secret", keys)
	for _, name := range []string{"etc/key", "etc/other", "keys/one", "keys/two"} {
		write(t, n.home, "up/"+name, "new")
	}
	n.run("cp", "up/.", "dev1:").expect(1, "2 paths not copied; 1 file copied")
	equal(t, read(t, n.root, "etc/key")+namesIn(t, keys), "secret. one")
	n.run("cp", "dev1:", "down").expect(1, "2 paths not copied; 1 file copied")
	equal(t, namesIn(t, filepath.Join(n.home, "down")), ". etc etc/other keys")
}

func TestAnAbsoluteDestinationIsToldWhereItIs(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	root, err := filepath.EvalSymlinks(n.root)
	testkit.Must(t, err)
	write(t, n.home, "c", "")
	n.run("cp", "c", "dev1:/etc/app/c").expect(0, "dev1:/etc/app/c is "+root+"/etc/app/c there")
	equal(t, n.run("cp", "c", "dev1:"+root+"/c").expect(0).stderr+n.run("cp", "c", "dev1:c").expect(0).stderr, "")
	for operation, input := range map[string]string{
		"writeFile": `{"path":"/tmp/writeFile","content":""}`, "mkdir": `{"path":"/tmp/mkdir"}`,
		"symlink": `{"path":"/tmp/symlink","target":"x"}`, "move": `{"from":"c","to":"/tmp/move"}`,
	} {
		contains(t, n.ok("call", "/dev1/fs/"+operation, input), root+"/tmp/"+operation)
	}
}

func TestAKilledCopyFreesWhatItHeld(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("it reads /proc")
	}
	n := startNetwork(t)
	write(t, n.home, "tree/a", "complete")
	testkit.Must(t, os.Truncate(write(t, n.home, "tree/huge", ""), 4<<30)) // sparse
	holdsDraft := func() bool {
		descriptors, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", n.worker.command.Process.Pid))
		for _, descriptor := range descriptors {
			if target, _ := os.Readlink(descriptor); strings.Contains(target, "/tree") {
				return true
			}
		}
		return false
	}
	copying := n.start("cp", "tree", "dev1:")
	testkit.Eventually(t, "the first file to arrive", func() bool {
		_, err := os.Stat(filepath.Join(n.root, "tree/a"))
		return err == nil && holdsDraft()
	})
	copying.signal(syscall.SIGKILL).wait()
	testkit.Eventually(t, "the worker to let go", func() bool { return !holdsDraft() })
	equal(t, namesIn(t, n.root), ". tree tree/a")
}
