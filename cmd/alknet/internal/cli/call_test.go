//go:build unix

package cli_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
)

func TestTheMainJob(t *testing.T) {
	t.Parallel()
	testkit.Tool(t, "go")
	n := startNetwork(t)
	const module = "module example.com/hello\n\ngo 1.21\n"
	write(t, n.root, "go.mod", module)
	write(t, n.root, "src/main.go", "package main\n\n// needle\n")
	for _, scheme := range []string{"tls", "ws"} {
		user := n.over(scheme)
		equal(t, decode[api.ReadFileOutput](t, user.ok("call", "/dev1/fs/readFile", "path=go.mod")).Content, module)

		found := decode[api.SearchOutput](t, user.ok("call", "/dev1/search/query", "query=needle", "limit=5")).Matches
		if len(found) != 1 || found[0].Path != "src/main.go" || found[0].Line != 3 || found[0].Text != "// needle" {
			t.Errorf("over %s the search found %+v", scheme, found)
		}
		ran := decode[api.ExecOutput](t, user.ok("call", "/dev1/bash/exec", "command=go version"))
		if ran.ExitCode != 0 || !strings.HasPrefix(ran.Stdout, "go version go1.") {
			t.Errorf("over %s go version gave %+v", scheme, ran)
		}
	}
}

func TestWaysToGiveInput(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	n.ok("call", "dev1.fs.writeFile", "path=42", "content=12345")
	equal(t, read(t, n.root, "42"), "12345")
	equal(t, n.ok("call", "/dev1/fs/readFile", "path=42", "offset=1", "length=2", "--field", "content"), "23")
	equal(t, n.ok("call", "/dev1/fs/readFile", `{"path":"42"}`, "--field", "size"), "5\n")

	write(t, n.home, "in.json", "\ufeff{\"path\":\"42\"}\r\n")
	equal(t, n.ok("call", "/dev1/fs/readFile", "@in.json", "--field", "content"), "12345")
	utf16 := "\xff\xfe" + strings.Join(strings.Split(`{"path":"42"}`, ""), "\x00") + "\x00"
	equal(t, n.pipe(utf16, "call", "/dev1/fs/readFile", "-", "--field", "content").expect(0).stdout, "12345")
}

func TestMistakes(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	for _, test := range []struct {
		line string
		code int
		want []string
	}{
		{"call /dev1/fs/raedFile path=x", 1, []string{"NOT_FOUND", "Did you mean /dev1/fs/readFile?"}},
		{"call /dve1/fs/readFile", 1, []string{"UNAVAILABLE", "Did you mean /dev1/fs/readFile?"}},
		{"schema /fs/readFile", 1, []string{"NOT_FOUND", "Did you mean /dev1/fs/readFile?"}},
		{"call /*/bash/exce", 1, []string{"NOT_FOUND", "Did you mean '/*/bash/exec'?"}},
		{"exec dve1 -- true", 1, []string{"UNAVAILABLE", "alknet nodes"}},
		{"call /dev1/fs/readFile paht=x", 1, []string{"INVALID_INPUT", "Did you mean path instead of paht?"}},
		{"call /dev1/fs/readFile path=x length=many", 1, []string{"INVALID_INPUT", "length", "alknet schema /dev1/fs/readFile"}},
		{"call /dev1/fs/readFile path=x", 1, []string{"FILE_NOT_FOUND"}},
		{"call /dev1/fs/stat path=. --field sise", 1, []string{`no field "sise"`, "size"}},
		{"subscribe /dev1/fs/watch --timeout 2s", 1, []string{"TIMEOUT"}},
		{"call", 2, []string{"write alknet call PATH"}},
		{"call readFile", 2, []string{"/node/service/op"}},
		{"call /dev1/fs/readFile {", 2, []string{"not valid JSON"}},
		{"call /dev1/*/exec", 2, []string{"bad segment"}},
		{"cal", 2, []string{"unknown command", "Did you mean call or cp?"}},
		{"ssh dev1", 2, []string{"unknown command", "shell"}},
		{"call /dev1/fs/stat --path x", 2, []string{"--path", "key=value"}},
		{"ls --nope", 2, []string{"--nope", "alknet ls --help"}},
		{"ls --timeout -1s", 2, []string{"negative"}},
		{"exec dev1 echo -n hi", 2, []string{"put -- between"}},
		{"exec dev1 ls -l", 2, []string{"-l", "put -- between"}},
		{"completion ksh", 2, []string{"bash, zsh, fish and powershell"}},
		{"completion bash", 0, nil},
		{"ls --head=", 2, []string{"--head is empty"}},
		{"mcp /dev1/[", 2, []string{"/dev1/["}},
		{"cp a dev1:~/a", 2, []string{"leave the ~ out"}},
		{"login nonsense", 2, []string{"SCHEME://TOKEN@HOST"}},
		{"ls " + n.url, 2, []string{"tls://***@"}},
		{"cp a b", 2, []string{"both local"}},
	} {
		n.run(strings.Fields(test.line)...).expect(test.code, test.want...)
	}
	failed := n.run("call", "/dev1/fs/readFile", "path=x", "--json").expect(1)
	equal(t, failed.stdout, "")
	equal(t, decode[struct{ Error struct{ Code string } }](t, failed.stderr).Error.Code, "FILE_NOT_FOUND")
}

func TestSuggestionsShowOnlyWhatMayBeCalled(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	refused := n.as(n.invite("reader", "--role", "reader")).run("call", "/dev1/bash/exce").expect(1, "FORBIDDEN", "whoami")
	if strings.Contains(refused.stderr, "/bash/exec") {
		t.Errorf("a reader was told of the shell: %s", refused.stderr)
	}
}

func TestDiscovery(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	contains(t, n.ok("whoami"), "id\tadmin\n", "allow\t/*\n")
	equal(t, decode[struct{ ID string }](t, n.ok("whoami", "--json")).ID, "admin")
	contains(t, n.ok("nodes"), "dev1\tdev1\ttls\t")
	contains(t, n.ok("nodes", "--json"), `"name":"dev1"`)
	contains(t, n.ok("ls"), "/dev1/fs/readFile\tquery\t", "/dev1/bash/spawn\tsubscription\t")
	for _, glob := range []string{"dev1/search", "/dev1/search/", "/*/search/q*", "dev1.search"} {
		if listed := decode[[]struct{ Name string }](t, n.ok("ls", glob, "--json")); len(listed) != 1 || listed[0].Name != "/dev1/search/query" {
			t.Errorf("ls %s = %v", glob, listed)
		}
	}
	equal(t, n.ok("ls", "nobody", "--json"), "[]\n")
	contains(t, n.ok("schema", "/dev1/fs/readFile"), `"input_schema":`, `"fs:read"`)

	write(t, n.root, "docs/a.md", "")
	write(t, n.root, "docs/$(b).md", "")
	for line, want := range map[string][]string{
		"call /d":                           {"/dev1/"},
		"call /dev1/se":                     {"/dev1/search/"},
		"schema dev1/fs/read":               {"dev1/fs/readFile"},
		"call /dev1/search/query que":       {"query="},
		"call /dev1/search/query regex=t":   {"regex=true"},
		"exec d":                            {"dev1"},
		"cp dev1:docs/":                     {"dev1:docs/a.md"},
		"--head nonsense call /dev1/search": nil,
	} {
		var got []string
		for completion := range strings.Lines(n.ok(append([]string{"__completeNoDesc"}, strings.Fields(line)...)...)) {
			if completion[0] != ':' && !strings.Contains(completion, "/services/") {
				got = append(got, strings.TrimSpace(completion))
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("%q completes to %q, want %q", line, got, want)
		}
	}
}

func TestLogin(t *testing.T) {
	t.Parallel()
	n := startHead(t)
	stranger := n.as("")
	stranger.run("whoami").expect(2, "login")

	wrong := strings.Replace(n.url, "alk_", "alk_x", 1)
	refused := stranger.run("login", wrong).expect(1, "UNAUTHENTICATED")
	if strings.Contains(refused.stderr, n.url[len("tls://alk_"):strings.Index(n.url, "@")]) {
		t.Errorf("the error shows the token: %s", refused.stderr)
	}
	stranger.run("whoami").expect(2)

	equal(t, stranger.pipe(n.url+"\r\n", "login", "-").expect(0).stdout, "Logged in as admin.\n")
	contains(t, stranger.ok("whoami"), "admin")
	reader := n.invite("reader", "--role", "reader")
	contains(t, n.as(reader).ok("whoami"), "id\treader")
	contains(t, n.as(reader).ok("whoami", "--head", n.url), "id\tadmin")
}

func TestAGlobCallsNodesSideBySide(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	second := t.TempDir()
	n.startWorker("dev2", second)
	n.startWorker("other", t.TempDir())

	// Neither command can end before the other has begun.
	write(t, n.root, "name", "one")
	write(t, second, "name", "two")
	meet := `touch "$MEET/$(cat name)"; until [ -e "$MEET/one" -a -e "$MEET/two" ]; do sleep 0.01; done; cat name`
	lines := slices.Sorted(strings.Lines(n.ok("call", "/dev*/bash/exec", "command="+meet, "env.MEET="+t.TempDir(), "--field", "stdout")))
	equal(t, strings.Join(lines, ""), "dev1: one\ndev2: two\n")

	testkit.Must(t, os.Remove(filepath.Join(second, "name")))
	partial := n.run("call", "/dev?/fs/readFile", "path=name").expect(1, "FILE_NOT_FOUND: dev2: ")
	contains(t, partial.stdout, `{"node":"dev1","output":{"content":"one"`, `{"node":"dev2","error":{"code":"FILE_NOT_FOUND"`)
}

func TestSubscribe(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	equal(t, n.ok("subscribe", "/dev1/bash/spawn", `{"command":"echo hi"}`, "--field", "type"), "start\nstdout\nexit\n")

	watch := n.start("subscribe", "/dev1/fs/watch").await(`"ready"`)
	write(t, n.root, "new.txt", "")
	equal(t, watch.await(`"path":"new.txt"}`+"\n").signal(os.Interrupt).wait().expect(130).stderr, "")

	watch = n.start("subscribe", "/dev1/fs/watch").await(`"ready"`)
	n.worker.signal(syscall.SIGKILL)
	watch.wait().expect(1, "UNAVAILABLE")
}

func TestEvents(t *testing.T) {
	t.Parallel()
	n := startNetwork(t)
	user := n.as(n.invite("ci", "--publish", "build.*", "--subscribe", "build.*"))
	listener := user.start("events", "build.*", "--topic", "main", "--count", "1").await("Listening")
	user.ok("emit", "build.done", "--topic", "other")
	user.ok("emit", "build.done", "ok=true", "id=9007199254740993", "--topic", "main")
	contains(t, listener.wait().expect(0).stdout, `"type":"build.done"`, `"topic":"main"`, `{"id":9007199254740993,"ok":true}`, `"from":"ci"`)
	user.run("emit", "deploy.now").expect(1, "FORBIDDEN")

	listener = n.start("events", "node.left", "--count", "1").await("Listening")
	n.worker.signal(syscall.SIGTERM)
	contains(t, listener.wait().expect(0).stdout, `"node":"dev1"`, `"reason":`)
}
