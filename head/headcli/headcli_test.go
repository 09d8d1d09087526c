package headcli_test

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/head/headcli"
)

const publicKey = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIDtqJ7zOtqQtYqOo0CpvDXNlMhV3HeJDpjrASKGLWdop ann@laptop"

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// folder is a state folder, on which commands run in process.
type folder struct {
	t    *testing.T
	path string
}

func newFolder(t *testing.T) folder { return folder{t, filepath.Join(t.TempDir(), "state")} }

// run checks a command's exit status and what it says, and returns its stdout.
func (f folder) run(command string, status int, says ...string) string {
	f.t.Helper()
	var stdout, stderr bytes.Buffer
	got := headcli.Run(append(strings.Fields(command), "--state", f.path), headcli.Process{
		Stdout: &stdout, Stderr: &stderr, Notify: func(signals chan<- os.Signal) { signals <- os.Interrupt },
	})
	if got != status {
		f.t.Errorf("%s: exit %d, want %d\n%s%s", command, got, status, &stdout, &stderr)
	}
	expect(f.t, command, stdout.String()+stderr.String(), says...)
	return strings.TrimSpace(stdout.String())
}

func (f folder) write(name, text string) string {
	path := filepath.Join(f.path, name)
	check(os.MkdirAll(filepath.Dir(path), 0o700))
	check(os.WriteFile(path, []byte(text), 0o600))
	return path
}

func (f folder) read(name string) string {
	return string(must(os.ReadFile(filepath.Join(f.path, name))))
}

func expect(t *testing.T, what, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%s: %q is missing from %.2000q", what, part, got)
		}
	}
}

func TestInviteListRevoke(t *testing.T) {
	f := newFolder(t)
	f.run("identities", 1, "there is no state folder")
	url := f.run("invite ci --allow /dev1/* --deny /*/bash/* --scope fs:read --expires 2099-01-31", 0, "tls://alk_", "@127.0.0.1:7420?pin=")
	token, _, _ := strings.Cut(strings.TrimPrefix(url, "tls://"), "@")
	if strings.Contains(url, "\n") || strings.Contains(f.read("identities/ci.toml"), token) {
		t.Errorf("printed %q and stored %q", url, f.read("identities/ci.toml"))
	}
	key := f.write("ann.pub", "\ufeff# from Ann\r\nno-pty "+publicKey+"\r\n")
	f.run("invite ann --role reader --key-only --addr [::1]:9 --key "+key, 0, "ssh://[::1]:9?pin=")
	f.run("invite bob --key "+key, 1, `belongs to identity "ann"`)
	f.run("invite ci --role admin", 1, "exists")
	f.run("identities", 0, "until 2099-01-31T00:00:00Z", "allow /dev1/*; deny /*/bash/*; scopes fs:read", "key SHA256:")
	f.run("check", 0, "no faults")
	f.run("revoke ci", 0, "Revoked ci")
	f.run("revoke ci", 1, "no identity")
	f.run("revoke ../head", 1, "not an identity's name")
}

func TestInviteSaysWhatItGrantsAndWhenTheHeadIsNew(t *testing.T) {
	f := newFolder(t)
	invite := func(flags string) string {
		var stdout, stderr bytes.Buffer
		headcli.Run(strings.Fields("invite --state "+f.path+" "+flags), headcli.Process{Stdout: &stdout, Stderr: &stderr})
		if len(strings.Fields(stdout.String())) != 1 {
			t.Errorf("%s: stdout must hold the URL alone: %s", flags, &stdout)
		}
		return stderr.String()
	}
	expect(t, "the first invitation", invite("ann --role reader --allow /dev2/*"), "new host key in "+f.path,
		"call on EVERY node: fs/readFile, fs/stat", "call on the node dev2: every operation", "does not narrow it")

	got := invite("ci --allow /ci-*/fs/* --deny /ci-1/* --scope fs:read --resource project:a=read --node ci --publish build.* --expires 2099-01-31")
	want := `ci may:
  call on the nodes that match ci-*: fs/*
  but never /ci-1/*
  use the scopes fs:read
  act on the resource project:a: read
  serve the node ci
  send the events build.*
  until 2099-01-31T00:00:00Z
`
	if got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestInviteNamesAnAddressThatCanBeDialled(t *testing.T) {
	f := newFolder(t)
	f.write("head.toml", "listen = '0.0.0.0:7001'")
	if url := f.run("invite a --role admin", 0, ":7001?pin=", "every address"); strings.Contains(url, "0.0.0.0") {
		t.Errorf("printed %s", url)
	}
	f.write("listening.toml", "address = '127.0.0.1:7002'")
	f.run("invite b", 0, "@127.0.0.1:7002?", "may log in, and call nothing")
	f.write("head.toml", "addr = 'head.example.com:7003'")
	f.run("invite c", 0, "@head.example.com:7003?")
	f.run("invite d --addr 127.0.0.1:0", 1, "port 0")
}

func TestWrongUsageCreatesNothing(t *testing.T) {
	f := newFolder(t)
	restricted := newFolder(t).write("key.pub", `from="10.0.0.1" `+publicKey)
	for command, says := range map[string]string{
		"invite":                                   "needs NAME",
		"invite ../a":                              "not an identity's name",
		"invite a --allow /bin /boot":              "needs 'quotes'",
		"invite a --role root":                     "use admin, reader or worker",
		"invite a --deny /dev1/bash":               "bad path glob",
		"invite a --expires=":                      "--expires is empty",
		"invite a --expires 2001-01-01":            "not in the future",
		"invite a --addr host":                     "not HOST:PORT",
		"invite a --key " + restricted:             "cannot enforce",
		"invite a --enroll":                        "needs --node",
		"invite a --uses 5":                        "goes with --enroll",
		"invite a --enroll --uses 0":               "above 0",
		"invite a --enroll --node a* --role admin": "whoever sees the URL",
		"invite a --limit rate=fast":               "calls in a second",
		"rotate a --overlap 1":                     "--overlap",
		"serve --known-as example.com":             "write HOST:PORT",
		"serve --cluster-identities":               "need --cluster",
		"completion ksh":                           "name one of the shells",
		"explain a /dev1/*":                        "/dev1/*",
		"serve --listen 7420":                      "not HOST:PORT",
		"serve --tls-cert a.pem":                   "go together",
		"serve --grace -1s":                        "negative",
		"serve --log-format xml":                   "--log-format",
		"serve --log-level loud":                   "--log-level",
		"serve --pprof :6060":                      "not a loopback address",
		"serve --pprof example.com:6060":           "not a loopback address",
	} {
		f.run(command, 2, says)
	}
	if _, err := os.Stat(f.path); err == nil {
		t.Error("the state folder was created")
	}
}

func TestExplain(t *testing.T) {
	f := newFolder(t)
	f.run("invite ci --allow /dev1/* --deny /*/bash/* --scope fs:read", 0)
	f.run("invite dev1 --role worker", 0)
	f.run("invite mute --role admin --deny /head/*", 0)
	f.run("explain ci dev1.fs.readFile", 0, `allowed: ci may call /dev1/fs/readFile: allow "/dev1/*"`, "scopes")
	f.run("explain ci /dev1/bash/exec", 1, `denied`, `deny "/*/bash/*"`)
	f.run("explain ci /dev2/fs/readFile", 1, "no allow rule matches")
	f.run("explain ci /agent/chat", 1, "/head/agent/chat: no allow rule")
	f.run("explain ci /head/services/register", 1, "nodes glob")
	f.run("explain dev1 /head/services/register", 0)
	f.run("explain dev1 /services/whoami", 0)
	f.run("explain dev1 /dev2/services/list", 1, "only while")
	f.run("explain mute /head/services/list", 0)
	f.run("explain mute /head/events/publish", 1, "deny glob")
	f.run("explain nobody /a/b/c", 1, "no identity")

	f.write("identities/ci.toml", f.read("identities/ci.toml")+"\ndenny = ['/*']\n")
	f.run("explain ci /dev1/fs/readFile", 1, "its file is broken", `unknown key "denny"`)
	f.run("check", 1, "ci.toml:")
	f.run("identities", 0, "broken")
}

func TestServeRefusesABrokenHeadToml(t *testing.T) {
	f := newFolder(t)
	for text, says := range map[string]string{
		"\nlisten = 7420":        "head.toml:2: ",
		"pprof = '0.0.0.0:6060'": "head.toml:1: pprof: ",
		"audit = 'no/such/log'":  "the audit log: ",
	} {
		f.write("head.toml", text)
		f.run("serve --listen 127.0.0.1:0", 1, says)
	}
}

func TestFlagsOverrideHeadToml(t *testing.T) {
	f := newFolder(t)
	f.write("head.toml", "listen = '127.0.0.1:0'\ngrace = '1m'\nlog_format = 'json'")
	f.run("serve", 0, `"grace":"1m0s"`, "nobody can connect yet")
	f.run("serve --grace 3s --log-format text", 0, "grace=3s")
}

func TestCompletion(t *testing.T) {
	f := newFolder(t)
	expect(t, "the script", f.run("completion bash", 0), "__start_alknet-head")
	f.run("invite dev1 --role worker", 0)
	f.run("invite me --role admin", 0)
	for typed, want := range map[string]string{
		"revoke d":          "dev1\n",
		"explain me d":      "",
		"invite d":          "",
		"invite x --role w": "admin\nreader\nworker\n", // the shell picks among fixed choices
	} {
		var offered bytes.Buffer
		args := append([]string{"__complete", "--state", f.path}, strings.Fields(typed)...)
		headcli.Run(args, headcli.Process{Stdout: &offered, Stderr: new(bytes.Buffer)})
		if want += ":4\n"; offered.String() != want { // 4 means no files
			t.Errorf("%s: offered %q, want %q", typed, &offered, want)
		}
	}
}

func TestRotate(t *testing.T) {
	f := newFolder(t)
	old := f.run("invite ci --allow /dev1/* --limit rate=5 --limit bytes=1KiB", 0, "within the limits bytes=1024, rate=5")
	if url := f.run("rotate ci --overlap 1h", 0, "tls://alk_", "works until"); url == old || strings.Contains(url, "\n") {
		t.Errorf("printed %q", url)
	}
	f.run("identities", 0, "API key, API key, overlap until", "allow /dev1/*; limits bytes=1024 rate=5")
	f.run("rotate ci", 0, "has ended")
	if strings.Count(f.read("identities/ci.toml"), "sha256:") != 1 {
		t.Errorf("an old key is left:\n%s", f.read("identities/ci.toml"))
	}
	key := f.write("ann.pub", publicKey)
	f.run("invite ann --key-only --key "+key, 0)
	f.run("rotate ann", 1, "has only SSH keys")
	f.run("rotate ci --key "+key, 1, "no SSH key to replace")
	f.run("rotate nobody", 1, "no identity")
	f.write("identities/ci.toml", "[[[")
	f.run("rotate ci", 1, "ci.toml:1")
}

func TestRevokingAllTheEnrolledTakesBrokenFilesAndNobodyElse(t *testing.T) {
	f := newFolder(t)
	f.run("invite web --enroll --role worker --node web-* --uses 2", 0, "tls://alk_enroll_", "up to 2 worker(s), with free names that match web-*,")
	f.run("explain web /services/whoami", 1, "can only enrol")
	for name, line := range map[string]string{"web-1": "enrolled_by = 'web'", "web-2": "enrolled_by = 'web'\n[[[", "web-3": "enrolled_by = 'web2'"} {
		f.run("invite "+name, 0)
		f.write("identities/"+name+".toml", f.read("identities/"+name+".toml")+line)
	}
	f.run("revoke web-3 --enrolled", 1, "no enrolment URL")
	f.run("revoke web --enrolled", 0, "the 2 worker(s)")
	f.run("revoke web --enrolled", 1, "no identity")
	if left := f.run("identities", 0, "web-3"); strings.Count(left, "\n") != 1 {
		t.Errorf("got\n%s", left)
	}
}
