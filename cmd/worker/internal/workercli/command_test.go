//go:build unix

package workercli_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
)

func TestMistakesAreNamed(t *testing.T) {
	s := newSite(t)
	for phrase, args := range map[string][]string{
		"unknown flag":    {"--rot", "x"},
		"--root is empty": {"--root", ""},
		"not a name":      {"--node", "a/b"},
		"text or json":    {"--log-format", "xml"},
		"no --head":       {"--stdio", "--head", s.join},
		"after --head":    {s.join},
	} {
		w := prepare(t, args...).start().exits(2).says(phrase)
		equal(t, strings.Contains(w.log.String(), testkit.Token(s.join)), false)
	}
	for phrase, args := range map[string][]string{
		"no head is known": {},
		"existing folder":  {"--head", s.join, "--root", "nowhere"},
		"operations file":  {"--head", s.join, "--ops", "nowhere"},
		"check its name":   {"--head", s.join, "--secret", "nowhere"},
		"NAME=COMMAND":     {"--head", s.join, "--mcp", "server"},
		"may not serve":    {"--head", s.join, "--node", "dev2"},
	} {
		prepare(t, args...).start().exits(1).says(phrase)
	}
}

func TestVersionAndCompletion(t *testing.T) {
	t.Parallel()
	prepare(t, "--version").start().exits(0).says("alknet-worker version ")
	prepare(t, "completion", "zsh").start().exits(0).says("#compdef alknet-worker")
	prepare(t, "completion", "ksh").start().exits(2).says("name one of the shells")
	prepare(t, "__complete", "--log-format", "").start().exits(0).says("text\njson\n")
}

func TestTheManualNamesEveryFlagOperationAndCode(t *testing.T) {
	t.Parallel()
	read := func(name string) string {
		text, err := os.ReadFile(filepath.Join(testkit.Root(), name))
		check(t, err)
		return string(text)
	}
	manual, help := read("docs/worker.md"), prepare(t, "--help").start().exits(0).log.String()
	for _, found := range regexp.MustCompile(`(?m)^ {6}(--[a-z-]+)|= "([A-Z_]+|/\w+/\w+)"`).FindAllStringSubmatch(help+read("internal/wire/api/api.go"), -1) {
		if name := found[1] + found[2]; !strings.Contains(manual, "`"+name) {
			t.Errorf("docs/worker.md does not mention %s", name)
		}
	}
}

func TestJSONLogsHoldNothingElse(t *testing.T) {
	s := newSite(t)
	w := s.serve("--log-format", "json", "--no-shell")
	equal(t, callproto.CodeOf(s.try(api.OpExec, object{"command": "true"})), callproto.CodeNotFound)
	check(t, s.Revoke("dev1"))
	for line := range strings.Lines(w.exits(1).says("refused this worker's credential").log.String()) {
		equal(t, json.Valid([]byte(line)), true)
	}
}

func TestCommandsCannotSeeTheToken(t *testing.T) {
	s := newSite(t)
	w := prepare(t, "--head", s.join)
	w.Env = append(w.Env, "ALKNET_URL="+s.join, "COPY=of "+s.join, "KEPT=yes")
	w.start().says("serving")
	command := "env"
	if runtime.GOOS == "linux" {
		command += "; cat /proc/$PPID/cmdline /proc/$PPID/environ"
	}
	seen := call[api.ExecOutput](s, api.OpExec, object{"command": command}).Stdout
	equal(t, strings.Contains(seen, "KEPT=yes"), true)
	equal(t, strings.Contains(seen+w.log.String(), testkit.Token(s.join)), false)

	s.Restart() // the worker itself still knows it
	w.says("connected to the head again")
	w.signal(syscall.SIGTERM)
	w.exits(0)
}

func TestASavedLoginIsUsedButLikeOtherSecretsNotServed(t *testing.T) {
	s := newSite(t)
	w := prepare(t, "--secret", ".env")
	w.Env = append(w.Env, "ALKNET_STATE="+w.root+"/state")
	w.put(".env", "secret")
	login := exec.Command(testkit.Binary(t, "alknet"), "login", s.join)
	login.Env = w.Env
	check(t, login.Run())
	w.start().says("serving")
	saved := call[api.ListOutput](s, api.OpList, object{"glob": "login.toml"}).Entries[0].Path
	for _, path := range []string{saved, ".env", "state/any"} {
		equal(t, callproto.CodeOf(s.try(api.OpReadFile, object{"path": path})), api.CodePermissionDenied)
	}
}

func TestAHeadRunsAWorkerOnStandardStreams(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{Commands: []head.Command{
		{Node: "dev1", Args: []string{testkit.Binary(t, "alknet-worker"), "--stdio"}, Dir: t.TempDir()},
	}})
	s := &site{t: t, Head: h, admin: h.Dial(h.Admin)}
	testkit.Eventually(t, "the node", func() bool { return s.try(api.OpList, object{}) == nil })
	long := strings.Repeat("é", 300_000)
	equal(t, call[api.ExecOutput](s, api.OpExec, object{"command": "cat", "stdin": long}).Stdout == long, true)
	prepare(t, "--stdio").start().exits(0).says("closed the connection")
}
