//go:build linux && platforms

// These tests are "make platforms". They run the archives that it has built where CI
// does not: under an emulator, Wine, systemd, and in other shells.

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

// archiveFor returns the path of a platform's archive.
func archiveFor(t *testing.T, system, architecture string) string {
	t.Helper()
	pattern := fmt.Sprintf("alknet-%s-%s-%s.*", testVersion, system, architecture)
	found, _ := filepath.Glob(filepath.Join(testkit.Root(), "bin", "platforms", pattern))
	if len(found) != 1 {
		t.Fatalf("bin/platforms has no %s: run these tests with make platforms", pattern)
	}
	return found[0]
}

// unpack puts a Linux archive's tree into the folder.
func unpack(t *testing.T, architecture, prefix string) {
	t.Helper()
	newUser(t, "/usr/bin").run(`mkdir -p "$2"; tar -xzf "$1" --strip-components=1 -C "$2"`, archiveFor(t, "linux", architecture), prefix)
}

// launchers returns a folder with a script for each program, which is line with that program's name.
func launchers(t *testing.T, line string) string {
	t.Helper()
	folder := t.TempDir()
	for _, program := range programs {
		script := "#!/bin/sh\n" + strings.ReplaceAll(line, "PROGRAM", program.name) + "\n"
		testkit.Must(t, os.WriteFile(filepath.Join(folder, program.name), []byte(script), 0o755))
	}
	return folder
}

// expect runs a script, which must succeed and print each of the parts.
func (u *user) expect(script string, parts ...string) {
	u.t.Helper()
	output, err := u.command("set -o pipefail; " + script).CombinedOutput()
	if err != nil {
		u.t.Errorf("%s: %v\n%.2000s", script, err, output)
		return
	}
	for _, part := range parts {
		if !strings.Contains(string(output), part) {
			u.t.Errorf("%s: %q is missing from %.2000q", script, part, output)
		}
	}
}

// await runs a script until it succeeds.
func (u *user) await(script string) {
	u.t.Helper()
	testkit.Eventually(u.t, script, func() bool { return u.command(script).Run() == nil })
}

// step runs a subtest as the same user.
func (u *user) step(name string, check func(u *user)) {
	u.t.Run(name, func(t *testing.T) {
		same := *u
		same.t = t
		check(&same)
	})
}

// startFleet starts a head, and the worker dev1 on the folder "project". It saves an admin's login, and returns its URL.
func (u *user) startFleet() (url string) {
	u.t.Helper()
	address := u.start(`address=127\.0\.0\.1:\d+`, "exec alknet-head serve --listen 127.0.0.1:0")
	url = strings.TrimSpace(u.run(`alknet-head invite me --role admin --addr "$1" 2>/dev/null`, strings.TrimPrefix(address, "address=")))
	u.run(`alknet login "$1"; mkdir project; echo 'a needle' >project/notes.txt`, url)
	u.start("dev1", `exec alknet-worker --head "$(alknet-head invite dev1 --role worker)" --root project`)
	u.await("alknet call /dev1/fs/stat path=notes.txt")
	return url
}

func (u *user) expectTransports(url string, schemes ...string) {
	u.t.Helper()
	for _, scheme := range schemes {
		u.expect("alknet call /dev1/fs/stat path=. --head '"+testkit.Over(scheme, url)+"'", `"type":"directory"`)
	}
}

// expectFiles uses dev1's files in the ways that every platform offers.
func (u *user) expectFiles() {
	u.t.Helper()
	u.expect(`alknet call /dev1/fs/readFile path=notes.txt`, `"content":"a needle\n"`)
	u.expect(`alknet call /dev1/fs/writeFile path=a/b/c.txt content=one && cat project/a/b/c.txt`, "}\none")
	u.expect(`alknet call /dev1/fs/writeFile path=a/b/c.txt content=two && cat project/a/b/c.txt`, "}\ntwo")
	u.expect(`alknet call /dev1/fs/edit path=a/b/c.txt oldText=two newText=three && cat project/a/b/c.txt`, "}\nthree")
	u.expect(`alknet call /dev1/fs/move from=a/b/c.txt to=a/d.txt && cat project/a/d.txt`, "three")
	u.expect(`alknet call /dev1/fs/list recursive=true`, `"path":"a/d.txt"`)
	u.expect(`echo a/ >project/.gitignore; echo needle >project/a/hidden.txt; alknet call /dev1/search/query query=needle`,
		`"matches":[{"path":"notes.txt","line":1,"text":"a needle"}]`)
	u.expect(`! alknet call /dev1/fs/readFile path=absent/file`, "FILE_NOT_FOUND")
	u.expect(`! alknet call /dev1/fs/mkdir path=notes.txt`, "NOT_A_DIRECTORY")
	u.expect(`! alknet call /dev1/fs/writeFile path=notes.txt content=x createOnly=true`, "ALREADY_EXISTS")
	u.expect(`! alknet call /dev1/fs/readFile path=../project/notes.txt`, "OUTSIDE_ROOT")

	u.run(`mkdir -p tree/deep/empty; head -c 3000000 /dev/urandom >tree/large; echo é >tree/deep/né.txt`)
	u.expect(`alknet cp tree dev1: && diff -r tree project/tree`)
	u.expect(`echo again >tree/deep/né.txt; alknet cp tree dev1: && diff -r tree project/tree`)
	u.expect(`alknet cp tree/large dev1:missing/parents/ && cmp tree/large project/missing/parents/large`)
	u.expect(`alknet cp dev1:tree back && diff -r tree back`)

	u.start("ready", `exec alknet subscribe /dev1/fs/watch recursive=true > >(tee watched)`)
	u.run(`touch project/tree/deep/new`)
	u.await(`grep '"tree/deep/new"' watched`)
}

func (u *user) expectRemoving() {
	u.t.Helper()
	u.expect(`! alknet call /dev1/fs/remove path=tree`, "NOT_EMPTY")
	u.expect(`alknet call /dev1/fs/remove path=tree recursive=true && test ! -e project/tree`)
}

// expectRevoking ends the admin's login, so it comes last.
func (u *user) expectRevoking() {
	u.t.Helper()
	u.expect(`alknet-head check && alknet-head rotate dev1 --overlap 1h && alknet-head revoke me && ! alknet whoami`, "UNAUTHENTICATED")
}

func TestPlatformArm64UnderQemu(t *testing.T) {
	t.Parallel()
	qemu, prefix := testkit.Tool(t, "qemu-aarch64"), t.TempDir()
	unpack(t, "arm64", prefix)
	u := newUser(t, launchers(t, fmt.Sprintf(`exec %q %q "$@"`, qemu, prefix+"/bin/PROGRAM")))
	u.expect("alknet --version", testVersion)
	url := u.startFleet()
	u.expectTransports(url, "tls", "wss", "ssh", "quic", "wt")
	u.expectFiles()
	u.expectRemoving()
	u.expect(`alknet exec dev1 -- cat <tree/large | cmp - tree/large`)
	u.expect(`alknet exec dev1 -- sh -c 'exit 3' || echo "status $?"`, "status 3")
	u.expect(`alknet exec -t dev1 -- tty`, "/dev/pts/")
	u.expect(`alknet call /dev1/bash/exec command='sleep 600 & wait' timeoutMs=200`, `"timedOut":true`)
	u.expect(`alknet exec dev1 --detach --name later -- echo kept && alknet attach dev1 later`, "kept")
	u.expectRevoking()
}
