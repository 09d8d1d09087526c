//go:build linux && platforms

package main

import (
	"archive/zip"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
)

// wineUser has the Windows programs on its PATH, and in C:\alknet of a Wine of its own.
func wineUser(t *testing.T) *user {
	t.Helper()
	u := newUser(t, launchers(t, fmt.Sprintf(`exec %q 'C:\alknet\PROGRAM.exe' "$@"`, testkit.Tool(t, "wine"))))
	// Without the overrides, Wine offers to download Mono and Gecko.
	u.env = append(u.env, "LANG=C.UTF-8", "WINEDEBUG=-all", "WINEDLLOVERRIDES=mscoree,mshtml,winemenubuilder.exe=")
	t.Cleanup(func() { _ = u.command("wineserver -k; wineserver -w").Run() })
	// Wine's services would keep the first program's output open.
	u.run(`exec >wine.log 2>&1; mkdir .wine; wineserver -p; wine wineboot --init`)

	// Go needs one function that Wine 8 lacks. The older name of the same function stands in for it.
	const library = ".wine/drive_c/windows/system32/bcryptprimitives.dll"
	if _, err := os.Stat(filepath.Join(u.home, library)); err != nil {
		u.run(`echo 'EXPORTS ProcessPrng = advapi32.SystemFunction036' >random.def; "$1" -shared -e 0 -o "$2" random.def`,
			testkit.Tool(t, "x86_64-w64-mingw32-ld"), library)
	}

	archive, err := zip.OpenReader(archiveFor(t, "windows", "amd64"))
	testkit.Must(t, err)
	defer archive.Close()
	binaries, err := fs.Sub(archive, "alknet-"+testVersion+"-windows-amd64/bin")
	testkit.Must(t, err)
	testkit.Must(t, os.CopyFS(filepath.Join(u.home, ".wine/drive_c/alknet"), binaries))
	return u
}

// skipIfWineLacks skips the step if the script's output shows that gap.
func (u *user) skipIfWineLacks(feature, script, sign string) {
	u.t.Helper()
	output, _ := u.command(script).CombinedOutput()
	if strings.Contains(string(output), sign) {
		u.t.Skipf("skipped: this Wine lacks %s: %s", feature, output)
	}
}

func TestPlatformWindowsUnderWine(t *testing.T) {
	t.Parallel()
	u := wineUser(t)
	u.expect("alknet --version", testVersion)
	url := u.startFleet()

	u.step("TCP", func(u *user) {
		u.expectTransports(url, "tls", "wss", "ssh")
	})
	u.step("UDP", func(u *user) {
		u.skipIfWineLacks("a socket option that Go sets for UDP", "alknet whoami --head '"+testkit.Over("quic", url)+"'", "wsaioctl")
		u.expectTransports(url, "quic", "wt")
	})
	u.step("files", func(u *user) {
		u.expectFiles()
		u.expect(`alknet cp 'C:\windows\win.ini' 'dev1:tree\deep' && test -s project/tree/deep/win.ini`)
		u.expect(`! alknet call /dev1/fs/readFile 'path=C:\windows\win.ini'`, "OUTSIDE_ROOT")
		u.expect(`! alknet call /dev1/fs/readFile 'path=..\wine.log'`, "OUTSIDE_ROOT")
		u.expect(`! alknet call /dev1/fs/readFile 'path=a*b'`, "INVALID_INPUT")
	})
	u.step("removing", func(u *user) {
		u.skipIfWineLacks("the call with which Go removes files", "touch project/gone; alknet call /dev1/fs/remove path=gone", "Invalid function")
		u.expectRemoving()
	})
	u.step("a secret has no other name", testSecretsOnWindows)
	u.step("commands", testCommandsOnWindows)
	u.step("the shell is Git's bash and not WSL's", func(u *user) {
		// Our own programs stand in for the two, and each begins its complaint with its name.
		u.run(`cd .wine/drive_c; mkdir -p Git/cmd Git/bin
			cp alknet/alknet.exe windows/system32/bash.exe; cp alknet/alknet-head.exe Git/bin/bash.exe; touch Git/cmd/git.exe`)
		u.start("msg=serving", `WINEPATH='C:\windows\system32;C:\Git\cmd' exec alknet-worker --head "$(alknet-head invite git --role worker)" --root project`)
		u.expect(`alknet call /git/bash/exec command=true`, `"stderr":"alknet-head: `)
	})
	u.expectRevoking()
}

func testSecretsOnWindows(u *user) {
	u.run(`mkdir -p kept/long-folder-name sent; touch kept/.env kept/long-folder-name/key kept/backup~1`)
	u.start("msg=serving", `exec alknet-worker --head "$(alknet-head invite kept --role worker)" --root kept --secret .env --secret long-folder-name/key`)
	// Once they have been saved anew, only their names give them away.
	u.run(`echo secret | tee kept/.env kept/long-folder-name/key`)
	short := strings.TrimSpace(u.run(`wine cmd /c 'dir /x kept' 2>/dev/null | grep -o 'LONG~\w*'`))
	for path, code := range map[string]string{
		".ENV": "PERMISSION_DENIED", ".env.": "INVALID_INPUT", ".env ": "INVALID_INPUT", ".env::$DATA": "OUTSIDE_ROOT",
		"long-folder-name./key": "INVALID_INPUT", short + "/key": "INVALID_INPUT",
	} {
		u.expect(`! alknet call /kept/fs/readFile 'path=`+path+`'`, code)
	}
	u.expect(`mkdir sent/`+short+`; echo new >sent/`+short+`/key; ! alknet cp sent/. kept:. && grep secret kept/long-folder-name/key`, "short form")
	u.expect(`alknet call /kept/fs/readFile path=backup~1`)
}

func testCommandsOnWindows(u *user) {
	u.expect(`alknet exec dev1 -- cmd /c 'type notes.txt & exit 3' || echo "status $?"`, "a needle", "status 3")
	u.expect(`echo piped | alknet exec dev1 -- find pip`, "piped")
	u.expect(`! alknet exec -t dev1 -- cmd`, "NO_TERMINAL")
	u.expect(`! alknet exec dev1 -- absent`, "COMMAND_NOT_FOUND")
	u.expect(`alknet call /dev1/bash/exec '{"argv": ["ping", "-n", "600", "127.0.0.1"], "timeoutMs": 500}' --timeout 1m`, `"timedOut":true`)
	u.expect(`alknet exec dev1 --detach --name later -- cmd /c 'echo kept' && alknet attach dev1 later`, "kept")

	// A flood in the background stalls the stream, so the last line is still in its pipe when the command exits.
	u.run(`head -c 30000000 /dev/zero | tr '\0' x >project/flood; printf '%s\r\n' "$@" >project/tail.bat`,
		"@echo off", "start /b cmd /c type flood", "ping -n 4 127.0.0.1 >nul", "echo first 1>&2", "ping -n 2 127.0.0.1 >nul", "echo last 1>&2", "echo >exited")
	u.expect(`alknet subscribe /dev1/bash/spawn '{"argv": ["cmd", "/c", "tail.bat"]}' |
		{ timeout 60 sh -c 'until [ -e project/exited ]; do sleep 0.1; done'; sleep 3; grep -v xxx; }`, "last", `"exitCode":0`)
}
