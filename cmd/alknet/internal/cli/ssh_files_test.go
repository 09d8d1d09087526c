//go:build unix

package cli_test

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/internal/testkit"
)

// sampleTree makes a folder called "tree", and returns its path.
func sampleTree(t testing.TB) string {
	tree := filepath.Join(t.TempDir(), "tree")
	old := time.Date(2020, 2, 3, 4, 5, 6, 0, time.UTC)
	for name, content := range map[string]string{"big": noiseText(3<<20 + 1), "empty": "", "sub/café with spaces": "text", "sub/run": "#!/bin/sh\n"} {
		testkit.Must(t, os.Chtimes(write(t, tree, name, content), old, old))
	}
	testkit.Must(t, os.Chmod(filepath.Join(tree, "sub/run"), 0o775))
	return tree
}

// sameFiles compares content, modes and times.
func sameFiles(t testing.TB, got, want string) {
	t.Helper()
	describe := func(folder string) string {
		var text strings.Builder
		testkit.Must(t, fs.WalkDir(os.DirFS(folder), ".", func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			info, err := os.Stat(filepath.Join(folder, name))
			testkit.Must(t, err)
			fmt.Fprintln(&text, name, entry.Type(), info.Mode(), info.ModTime().Unix())
			equal(t, read(t, folder, name), read(t, want, name))
			return nil
		}))
		return text.String()
	}
	equal(t, describe(got), describe(want))
}

func sshCopies(t testing.TB, u sshUser) {
	tree := sampleTree(t)
	for _, protocol := range []string{"-s", "-O"} { // SFTP, and scp's own
		back := filepath.Join(t.TempDir(), "back")
		equal(t, u.use("scp", protocol, "-rp", tree, u.remote("copy"+protocol)).expect(0).stderr, "")
		sameFiles(t, filepath.Join(u.there, "copy"+protocol), tree)
		u.use("scp", protocol, "-rp", u.remote("copy"+protocol), back).expect(0)
		sameFiles(t, back, tree)
	}
	// scp writes over a file, and then cuts it.
	u.use("scp", filepath.Join(tree, "sub/run"), u.host("dev1")+":"+filepath.Base(u.there)+"/copy-s/big").expect(0)
	equal(t, read(t, u.there, "copy-s/big"), "#!/bin/sh\n")

	outside := filepath.Join(t.TempDir(), "outside")
	u.use("scp", filepath.Join(tree, "big"), u.host("dev1")+":"+outside).expect(1, "OUTSIDE_ROOT", "use a path in it")
	if exists(outside) || exists(filepath.Join(u.root, outside)) {
		t.Error("a file for outside the root was stored")
	}
}

func sshFileCommands(t testing.TB, u sshUser) {
	local, data := t.TempDir(), noiseText(1<<20+7)
	write(t, local, "whole", data)
	write(t, local, "resumed", data[:1000])
	write(t, u.there, "partial", data[:70_000])
	for i := range 300 {
		write(t, u.there, fmt.Sprintf("many/%03d", i), "")
	}
	ended := u.sftp("lcd "+local, "pwd", "put -f whole", "reput whole partial", "reget whole resumed", "mkdir sub", "rename whole sub/moved",
		"cp sub/moved copied", "ln copied hard", "ln -s sub/moved soft", "ln -s "+u.there+"/copied sub/absolute", "get soft", "chmod -h 600 partial",
		"ls -l sub", "ls -1 many", "df", "mkdir gone", "rmdir gone", "rm many/00*", "-mkdir sub", "-mkdir no/such", "-rm sub", "-rmdir copied",
		"-rmdir many", "-put whole no/such", "-get ../../x").expect(0)
	contains(t, ended.stdout, "Remote working directory: "+u.there+"\n", "many/000\n", "many/299\n", " 1048583 ", "lrwxrwxrwx", "%Capacity")
	contains(t, ended.stderr, "is a folder: use rmdir", "is not empty", "OUTSIDE_ROOT")
	for _, name := range []string{"partial", "sub/moved", "copied", "hard", "soft", "sub/absolute"} {
		equal(t, read(t, u.there, name), data)
	}
	equal(t, read(t, local, "resumed")+read(t, local, "soft"), data+data)
	names, _ := fs.Glob(os.DirFS(u.there), "*")
	equal(t, strings.Join(names, " "), "copied hard many partial soft sub")
	left, _ := fs.Glob(os.DirFS(u.there), "many/*")
	info, err := os.Stat(filepath.Join(u.there, "partial"))
	testkit.Must(t, err)
	equal(t, fmt.Sprint(len(left), info.Mode()), "290 -rw-------")
}

func sshFileRules(t testing.TB, admin sshUser) {
	local := write(t, t.TempDir(), "local", "changed")
	write(t, admin.there, "kept", "as it was")
	changes := map[string][]string{
		"writeFile": {"put " + local + " kept", "put " + local + " new", "reput " + local + " kept", "cp kept new", "chmod 777 kept", "ln kept new"},
		"move":      {"rename kept new", "rename -l kept new", "ln kept new"},
		"remove":    {"rm kept"},
	}
	try := func(u sshUser, lines []string) result {
		return u.sftp("-"+strings.Join(lines, "\n-"), "get kept "+local+"-fetched").expect(0, "FORBIDDEN")
	}
	var all []string
	for op, lines := range changes {
		try(admin.another("no-"+op, "--role", "admin", "--deny", "/*/fs/"+op), lines)
		all = append(all, lines...)
	}
	reader := admin.another("reader", "--role", "reader")
	try(reader, append(all, "mkdir new", "ln -s kept new"))
	earlier := admin.another("earlier-reader", "--scope", "fs:read", "--allow", "/*/fs/{readFile,stat,list}")
	earlier.use("scp", earlier.host("dev1")+":"+filepath.Base(admin.there)+"/kept", local+"-fetched").expect(0)
	earlier.use("scp", earlier.remote("kept"), local).expect(1, "use a relative path")
	reader.use("ssh", reader.host("dev1"), "rm", admin.there+"/kept").expect(255, "FORBIDDEN", "/bash/spawn")
	admin.another("no-read", "--role", "admin", "--deny", "/*/fs/readFile").sftp("get kept "+local).expect(1, "FORBIDDEN")

	names, _ := fs.Glob(os.DirFS(admin.there), "*")
	info, err := os.Stat(filepath.Join(admin.there, "kept"))
	testkit.Must(t, err)
	equal(t, fmt.Sprint(names, info.Mode()&0o111), "[kept] ----------")
	equal(t, read(t, admin.there, "kept")+", "+read(t, "", local+"-fetched")+", "+read(t, "", local), "as it was, as it was, changed")
}

func sshRsync(t testing.TB, u sshUser) {
	tree, back := sampleTree(t), t.TempDir()
	testkit.Must(t, os.Symlink("sub/run", filepath.Join(tree, "link")))
	u.use("rsync", "-a", tree+"/", u.remote("")).expect(0)
	sameFiles(t, u.there, tree)
	u.use("rsync", "-a", u.remote(""), back).expect(0)
	sameFiles(t, back, tree)
}

func sshGit(t testing.TB, u sshUser) {
	git := func(arguments ...string) string {
		return u.use("git", append([]string{"-c", "user.name=Sam", "-c", "user.email=sam@example.com"}, arguments...)...).expect(0).stdout
	}
	tree, clone := sampleTree(t), t.TempDir()
	git("init", "-q", "--bare", "-b", "main", u.there)
	git("init", "-q", "-b", "main", tree)
	git("-C", tree, "add", ".")
	git("-C", tree, "commit", "-qm", "First")
	git("-C", tree, "push", "-q", u.remote(""), "main")
	git("clone", "-q", u.remote(""), clone)
	equal(t, git("-C", clone, "rev-parse", "HEAD"), git("-C", tree, "rev-parse", "HEAD"))
	equal(t, read(t, clone, "big"), read(t, tree, "big"))
}

func sshParamiko(t testing.TB, u sshUser) {
	const python = "/usr/bin/python3" // the one that Debian's packages are for
	if u.use(python, "-c", "import paramiko").code != 0 {
		testkit.Tool(t, "python3-paramiko")
	}
	script := filepath.Join(testkit.Root(), "cmd/alknet/internal/cli/testdata/paramiko_client.py")
	equal(t, u.use(python, script, u.config, u.host("dev1"), u.there).expect(0).stdout, "all held\n")
}
