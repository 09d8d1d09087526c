//go:build unix

package main

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"debug/elf"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/alknet-go/alknet/internal/testkit"
)

const testVersion = "v9.8.7-test"

// user runs shell commands in a folder of its own, outside the checkout.
type user struct {
	t    *testing.T
	home string
	env  []string
	// through, if set, is a command that starts the shell somewhere else.
	through []string
}

// newUser has an empty home, and the given folder first on its PATH.
func newUser(t *testing.T, binaries string) *user {
	home := t.TempDir()
	return &user{t: t, home: home, env: []string{"HOME=" + home, "PATH=" + binaries + ":/usr/bin:/bin"}}
}

func (u *user) command(script string, arguments ...string) *exec.Cmd {
	line := slices.Concat(u.through, []string{"bash", "-ec", script, "bash"}, arguments)
	command := exec.Command(line[0], line[1:]...)
	command.Dir, command.Env = u.home, u.env
	return command
}

// run fails the test unless the script succeeds, and returns all that it printed.
func (u *user) run(script string, arguments ...string) string {
	u.t.Helper()
	output, err := u.command(script, arguments...).CombinedOutput()
	if err != nil {
		u.t.Fatalf("%s: %v\n%s", script, err, output)
	}
	return string(output)
}

// start runs the script until the test ends, and returns its output's first match of ready.
func (u *user) start(ready, script string, arguments ...string) (match string) {
	u.t.Helper()
	log, err := os.CreateTemp(u.t.TempDir(), "log")
	testkit.Must(u.t, err)
	defer log.Close()
	command := u.command(script, arguments...)
	command.Stdout, command.Stderr = log, log
	testkit.Must(u.t, command.Start())
	u.t.Cleanup(func() {
		_ = command.Process.Signal(syscall.SIGTERM)
		_ = command.Wait()
		if u.t.Failed() {
			u.t.Logf("%s:\n%s", script, read(u.t, log.Name()))
		}
	})
	testkit.Eventually(u.t, script, func() bool {
		match = regexp.MustCompile(ready).FindString(read(u.t, log.Name()))
		return match != ""
	})
	return match
}

func read(t *testing.T, elements ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(elements...))
	testkit.Must(t, err)
	return string(content)
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from %.2000q", part, text)
		}
	}
}

// runMake runs a target of the checkout's Makefile, and returns what it printed.
func runMake(t *testing.T, arguments ...string) string {
	t.Helper()
	builder := &user{t: t, home: testkit.Root(), env: os.Environ()}
	return builder.run(`"$@"`, append([]string{testkit.Tool(t, "make"), "VERSION=" + testVersion}, arguments...)...)
}

func TestTheArchiveDoesTheMainJob(t *testing.T) {
	t.Parallel()
	out, prefix := t.TempDir(), t.TempDir()
	runMake(t, "dist", "PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH, "DIST="+out)
	name := fmt.Sprintf("alknet-%s-%s-%s.tar.gz", testVersion, runtime.GOOS, runtime.GOARCH)
	if got, want := read(t, out, "SHA256SUMS"), fmt.Sprintf("%x  %s\n", sha256.Sum256([]byte(read(t, out, name))), name); got != want {
		t.Errorf("SHA256SUMS holds %q, want %q", got, want)
	}
	u := newUser(t, filepath.Join(prefix, "bin"))
	u.run(`tar -xzf "$1" --strip-components=1 -C "$2"`, filepath.Join(out, name), prefix)
	for _, program := range programs {
		contains(t, u.run(program.name+" --version"), program.name, testVersion)
		expectStatic(t, filepath.Join(prefix, "bin", program.name))
	}
	contains(t, read(t, prefix, "share/doc/alknet/THIRD_PARTY_LICENSES"), "==== github.com/quic-go/quic-go: LICENSE", "==== @xterm/xterm: LICENSE")

	address := u.start(`127\.0\.0\.1:[1-9]\d*`, "exec alknet-head serve --listen 127.0.0.1:0")
	url := strings.TrimSpace(u.run(`alknet-head invite me --role admin --addr "$1" 2>/dev/null`, address))
	u.run(`alknet login "$1"; mkdir project; echo 'a needle' >project/notes.txt`, url)
	u.start("dev1", `exec alknet-worker --head "$(alknet-head invite dev1 --role worker)" --node dev1 --root project`)
	testkit.Eventually(t, "dev1 to join", func() bool { return strings.Contains(u.run("alknet nodes"), "dev1\t") })
	contains(t, u.run("alknet call /dev1/fs/readFile path=notes.txt"), `"content":"a needle\n"`)
	contains(t, u.run("alknet call /dev1/search/query query=needle"), `"path":"notes.txt","line":1`)
	contains(t, u.run("alknet exec dev1 -- cat notes.txt"), "a needle\n")

	contains(t, u.run(`"$1" -fsS "http://$2/console/xterm/xterm.js"`, testkit.Tool(t, "curl"), address), "as Terminal")

	t.Run("console", func(t *testing.T) {
		token := regexp.MustCompile(`alk_[^@]+`).FindString(url)
		text := openPage(t, "http://"+address+"/#token="+token)
		testkit.Eventually(t, "the console to show dev1", func() bool { return strings.Contains(text(), "dev1") })
	})
}

func expectStatic(t *testing.T, binary string) {
	t.Helper()
	if runtime.GOOS != "linux" {
		return
	}
	file, err := elf.Open(binary)
	testkit.Must(t, err)
	defer file.Close()
	if libraries, err := file.ImportedLibraries(); err != nil || len(libraries) > 0 {
		t.Errorf("%s needs the libraries %v (%v)", binary, libraries, err)
	}
}

// It is not parallel, so that it fills Go's cache once for the other tests.
func TestInstall(t *testing.T) {
	prefix := filepath.Join(t.TempDir(), "my 100% prefix")
	contains(t, runMake(t, "install", "PREFIX="+prefix), "Add that folder to your PATH")
	u := newUser(t, filepath.Join(prefix, "bin"))
	if got := u.run(`ls "$1/bin"`, prefix); got != "alknet\nalknet-head\nalknet-worker\n" {
		t.Errorf("bin holds %q", got)
	}
	for name, line := range map[string]string{"alknet": "subscribe", "alknet-head": "invite", "alknet-worker": "--root"} {
		// The function stands in for the one that the bash-completion package has.
		offered := u.run(`set +e; _get_comp_words_by_ref() { words=("${COMP_WORDS[@]}") cword=1 cur=${words[1]}; }
			source "$1/share/bash-completion/completions/$2"
			COMP_WORDS=("$2" "${3:0:4}"); "__start_$2" 2>/dev/null; echo "${COMPREPLY[@]}"`, prefix, name, line)
		contains(t, offered, line)
		contains(t, read(t, prefix, "share/zsh/site-functions/_"+name), "#compdef "+name)
		contains(t, read(t, prefix, "share/fish/vendor_completions.d", name+".fish"), "complete -c "+name)
	}

	t.Run("systemd", func(t *testing.T) {
		if runtime.GOOS != "linux" {
			t.Skip("skipped: the units are for Linux")
		}
		u := newUser(t, filepath.Join(prefix, "bin"))
		units := filepath.Join(prefix, "lib/systemd/system")
		// It only warns of a setting that it does not know, so any output is a failure.
		verify := `"$1" verify "$2/alknet-head.service" "$2/alknet-worker@.service"`
		if warnings := u.run(verify, testkit.Tool(t, "systemd-analyze"), units); warnings != "" {
			t.Error(warnings)
		}
		for _, unit := range []string{"alknet-head.service", "alknet-worker@.service"} {
			_, line, _ := strings.Cut(regexp.MustCompile(`(?m)^ExecStart=.*`).FindString(read(t, units, unit)), "=")
			u.run(strings.ReplaceAll(line, "%%", "%") + " --help") // fails on a flag that is gone
		}
		u.run(`mkdir etc; "$1" --root="$PWD" "$2/lib/sysusers.d/alknet.conf"`, testkit.Tool(t, "systemd-sysusers"), prefix)
		contains(t, read(t, u.home, "etc/passwd"), "alknet:", "alknet-worker:")
	})
}

func TestAZipHoldsItsFiles(t *testing.T) {
	var packed bytes.Buffer
	testkit.Must(t, packZip(&packed, "top", []file{{"bin/alknet.exe", 0o755, []byte("MZ")}}, time.Now()))
	archive, err := zip.NewReader(bytes.NewReader(packed.Bytes()), int64(packed.Len()))
	testkit.Must(t, err)
	if content, err := fs.ReadFile(archive, "top/bin/alknet.exe"); err != nil || string(content) != "MZ" {
		t.Errorf("got %q, %v", content, err)
	}
}

func TestMistakesSayWhatToWrite(t *testing.T) {
	for want, arguments := range map[string][]string{
		"VERSION=v1.2.3":  {"archives", "-version", "../1 2"},
		"linux/arm64":     {"archives", "linux"},
		"PREFIX=~/.local": {"install", "-prefix", ""},
	} {
		contains(t, fmt.Sprint(run(arguments)), want)
	}
}

func TestATildeIsTheHomeFolder(t *testing.T) {
	t.Setenv("HOME", "/home/someone")
	if got, err := absolute("~/.local"); err != nil || got != "/home/someone/.local" {
		t.Errorf("got %q, %v", got, err)
	}
}
