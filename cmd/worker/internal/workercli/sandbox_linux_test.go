package workercli_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/api"
)

const absent, denied, readOnly, busy = "No such file", "Permission denied", "Read-only file system", "busy"

func TestASandboxShowsTheRootAndWhatFlagsAdd(t *testing.T) {
	b := newBox(t)
	b.put("home/.ssh/key", hidden)
	beside := b.put("beside", hidden)
	b.put("home/tools/tool", "a tool")
	b.put("cache/old", "")
	check(t, os.Symlink("home/project", filepath.Join(b.top, "alias")))
	b.sandbox("--root", b.top+"/alias", "--allow-read", b.home+"/tools", "--allow-write", b.top+"/cache")

	b.runs("pwd -P; cat readme "+b.top+"/alias/readme; echo made > made", b.root+"\nhellohello")
	equal(t, b.worker.read("made"), "made\n")
	b.runs("cat ~/tools/tool; echo kept > "+b.top+"/cache/new", "a tool")
	equal(t, b.worker.read("../../cache/new"), "kept\n")
	b.fails("touch ~/tools/tool", readOnly)
	for _, folder := range []string{"/", "/usr", "/etc"} {
		b.runs("findmnt -no OPTIONS "+folder, "ro,")
	}
	for _, path := range []string{"~/.ssh/key", beside, "../.ssh/key", "/proc/self/root" + beside, "/run", "/var/lib"} {
		b.fails("cat "+path, absent)
	}
	b.fails("ln -s "+beside+" planted; cat planted", absent)
	equal(t, callproto.CodeOf(b.try(api.OpReadFile, object{"path": "planted"})), api.CodeOutsideRoot)
	equal(t, callproto.CodeOf(b.try(api.OpExec, object{"argv": []string{beside}})), api.CodeCommandNotFound)

	b.runs("echo one > ~/own; echo two > " + b.top + "/own")
	b.runs("cat ~/own "+b.top+"/own", "one\ntwo")
	for _, path := range []string{b.home + "/own", b.top + "/own"} {
		if _, err := os.Stat(path); err == nil {
			t.Errorf("%s was written on the host", path)
		}
	}

	// The worker's own reading of git's rules must tell nothing of files outside.
	b.put("repository/info/exclude", "readme\n")
	b.runs("echo gitdir: " + b.top + "/repository > .git")
	matches := func() int { return len(call[api.SearchOutput](b.site, api.OpSearch, object{"query": "hello"}).Matches) }
	equal(t, matches(), 1)
	b.runs("rm .git; mkdir -p own/info; echo readme > own/info/exclude; echo gitdir: " + b.home + "/.ssh/../project/own > .git")
	equal(t, matches(), 1)
	b.runs("echo gitdir: own > .git")
	equal(t, matches(), 0)

	nodes := exec.Command(testkit.Binary(t, "alknet"), "nodes")
	nodes.Env = []string{"ALKNET_URL=" + b.Admin, "HOME=" + t.TempDir()}
	if listed, err := nodes.CombinedOutput(); !strings.Contains(string(listed), "sandbox=bubblewrap") {
		t.Errorf("alknet nodes printed %q: %v", listed, err)
	}
}

func TestASandboxHidesSecretsInsideWhatItShows(t *testing.T) {
	b := newBox(t)
	for _, name := range []string{"project/.env", "project/vault/key", "project/a/b/key", "tools/token", ".config/alknet/login.toml"} {
		b.put("home/"+name, hidden)
	}
	b.sandbox("--secret", ".env", "--secret", "vault", "--secret", "a/b/key", "--secret", b.home+"/tools/token",
		"--allow-read", b.home+"/tools", "--allow-read", b.home+"/.config")
	for command, reason := range map[string]string{
		"cat .env": denied, "echo > .env": denied, "cat a/b/key": denied, "cat ~/tools/token": denied, "cat ~/.config/alknet/login.toml": denied,
		"cat vault/key": absent, "touch vault/new": readOnly, "ln .env second": "cross-device",
		"rm .env": busy, "mv .env b": busy, "mv vault b": busy, "mv a b": busy, "mv a/b a/c": busy,
		"unshare --user true": "unshare failed",
	} {
		b.fails(command, reason)
	}
	b.runs("touch a/b/other; ! grep -rs " + hidden + " ~")

	// An editor saves a new file under the old name, and no mount covers that.
	gone := b.detach()
	check(t, os.Rename(b.put("new", hidden), b.root+"/.env"))
	testkit.Eventually(t, "the sandbox to end", gone)
	b.worker.says("has been replaced")
	b.fails("cat .env", denied)
}

func TestACommandCannotRaceAFileOperationOntoASecret(t *testing.T) {
	b := newBox(t)
	key := b.put("home/project/vault/key", hidden)
	b.put("home/project/turning/key", "harmless")
	b.sandbox("--secret", "vault")
	_, next := b.spawn("ln -s vault other; " + python(t, `
import ctypes
exchange = ctypes.CDLL(None).renameat2
print("ready", flush=True)
while exchange(-100, b"turning", -100, b"other", 2) == 0: pass`))
	next()
	outcomes := map[bool]int{}
	testkit.Eventually(t, "both sides of the race", func() bool {
		for range 50 {
			read, err := client.Call[object](t.Context(), b.admin, "/dev1"+api.OpReadFile, object{"path": "turning/key"})
			if strings.Contains(fmt.Sprint(read), hidden) {
				t.Fatal("the secret was read")
			}
			outcomes[err == nil]++
			_ = b.try(api.OpRemove, object{"path": "turning/key"})
			_ = b.try(api.OpWriteFile, object{"path": "turning/key", "content": "harmless"})
		}
		return outcomes[true] > 0 && outcomes[false] > 0
	})
	content, _ := os.ReadFile(key)
	equal(t, string(content), hidden)
}

func TestASandboxKeepsOutTheWorkerAndItsSurroundings(t *testing.T) {
	b := newBox(t)
	leftOpen, err := os.Open(b.put("left-open", hidden))
	check(t, err)
	defer leftOpen.Close()
	controller, terminal, err := pty.Open()
	check(t, err)
	defer controller.Close()
	defer terminal.Close()
	w := b.worker
	w.Stdin, w.SysProcAttr = terminal, &syscall.SysProcAttr{Setsid: true, Setctty: true}
	w.ExtraFiles = []*os.File{nil, nil, nil, nil, leftOpen}
	w.Env = append(w.Env, "API_KEY="+hidden, "PASSED=yes", "TZ=UTC")
	b.sandbox("--allow-env", "PASSED", "--allow-env", "SET=a=b")

	names := strings.Fields(b.runs("env -u _ -u SHLVL | cut -d= -f1 | grep -vi proxy | grep -v 'USER\\|LOGNAME'"))
	equal(t, strings.Join(slices.Sorted(slices.Values(names)), " "), "ALKNET_PROCESS HOME LANG PASSED PATH PWD SET SHELL TZ")
	b.runs("echo $PASSED $SET", "yes a=b")
	equal(t, b.runs("exec ps -eo comm="), "alknet-sandbox\nps\n")
	b.fails(fmt.Sprintf("kill -0 %d", w.Process.Pid), "No such process")
	for _, file := range []string{"environ", "mem", "fd/3", "exe"} {
		b.fails("cat /proc/1/"+file, denied)
	}
	equal(t, b.runs("exec ls /proc/self/fd"), "0\n1\n2\n3\n")
	b.runs("cat /proc/self/status", "CapEff:\t0000000000000000", "CapBnd:\t0000000000000000", "NoNewPrivs:\t1")
	// No signal is ignored, except perhaps the two that the C library keeps for itself, as after make.
	b.runs("grep -E 'SigIgn:.0{7}[01][08]0{7}' /proc/self/status")
	b.fails("echo > /dev/tty", "No such device")
	equal(t, b.runs("ls /dev/pts"), "ptmx\n")
	b.fails(python(t, "import socket; socket.socket(socket.AF_VSOCK)"), "not supported")
	for _, number := range []int{unix.SYS_KEYCTL, unix.SYS_IO_URING_SETUP} {
		b.runs(python(t, fmt.Sprintf("import ctypes, os; ctypes.CDLL(None, use_errno=True).syscall(%d, -1, 0); print(os.strerror(ctypes.get_errno()))", number)), "not implemented")
	}

	b.runs("touch ~/same; for signal in $(seq 64); do kill -$signal 1; done")
	b.runs("ls ~/same")
}

func TestASandboxKeepsOutTheHostsSockets(t *testing.T) {
	b := newBox(t)
	b.put("shown/file", "")
	sockets := map[string]string{
		b.top + "/outside": absent, b.root + "/socket": "refused", b.top + "/shown/socket": "refused", "@" + b.top: "refused", b.top + "/named": "",
	}
	for address := range sockets {
		listener, err := net.Listen("unix", address)
		check(t, err)
		defer listener.Close()
	}
	port := hostServer(t, map[string]string{"/": hidden})
	b.sandbox("--allow-read", b.top+"/shown", "--allow-read", b.top+"/named")
	for address, reason := range sockets {
		connect := python(t, `import socket; socket.socket(socket.AF_UNIX).connect("`+strings.Replace(address, "@", `\0`, 1)+`")`)
		if reason == "" {
			b.runs(connect)
		} else {
			b.fails(connect, reason)
		}
	}
	equal(t, b.runs("tail -n +3 /proc/net/dev | cut -d: -f1 | grep -w lo; tail -n +2 /proc/net/route"), "    lo\n")
	b.fails("echo > /dev/tcp/127.0.0.1/"+port, "refused")
	b.fails("curl -sS --fail-with-body --noproxy '' http://127.0.0.1:"+port, "--allow-host 127.0.0.1:"+port)
	b.worker.says("--allow-host 127.0.0.1:" + port)

	// A server inside takes the same port, and it is the one that callers reach.
	connect := func() (string, error) {
		stream, err := client.Open[[]byte, callproto.Item](t.Context(), b.admin, "/dev1"+api.OpConnect, object{"port": json.RawMessage(port)})
		check(t, err)
		defer stream.Close()
		if _, err := stream.Receive(t.Context()); err != nil {
			return "", err
		}
		conn := stream.Conn()
		_, _ = io.WriteString(conn, "GET /readme HTTP/1.0\r\n\r\n")
		answer, err := io.ReadAll(conn)
		return string(answer), err
	}
	_, err := connect()
	equal(t, callproto.CodeOf(err), api.CodeConnectionRefused)
	b.runs("python3 -m http.server -b 127.0.0.1 " + port + " >/dev/null 2>&1 &")
	var listed []api.Listener
	testkit.Eventually(t, "the server", func() bool {
		listed = call[api.PortsOutput](b.site, api.OpPorts, object{}).Ports
		return len(listed) > 0
	})
	equal(t, fmt.Sprint(len(listed), listed[0].Port), "1 "+port)
	b.runs("curl -sS http://localhost:"+port+"/readme", "hello")
	if answer, err := connect(); !strings.HasSuffix(answer, "hello") {
		t.Errorf("got %q, %v", answer, err)
	}
}

func TestEveryKindOfCommandRunsInside(t *testing.T) {
	b := newBox(t)
	outside := b.put("outside", hidden)
	where := "test -e " + outside + " && echo outside || echo inside"
	ops := b.put("ops.toml", fmt.Sprintf("[operations.\"/own/where\"]\ncommand = %q\nscopes = []\noutput = \"text\"\n", where))
	self, err := os.ReadFile("/proc/self/exe")
	check(t, err)
	server := b.put("home/project/server", string(self))
	b.sandbox("--ops", ops, "--mcp", "garden=("+where+") > mcp; exec "+server+" serve-mcp")

	check(t, b.try("/garden/grow", object{}))
	equal(t, b.worker.read("mcp"), "inside\n")
	if out := fmt.Sprint(call[any](b.site, "/own/where", object{})); !strings.Contains(out, "inside") {
		t.Errorf("the declared operation said %s", out)
	}

	job := func(input object) (id string, pid int, await func(phrase string)) {
		input["job"] = object{}
		var start api.SpawnItem
		for item, err := range client.Subscribe[api.SpawnItem](t.Context(), b.admin, "/dev1"+api.OpSpawn, input) {
			check(t, err)
			start = item
		}
		return start.ID, start.PID, func(phrase string) {
			t.Helper()
			testkit.Eventually(t, phrase, func() bool {
				return strings.Contains(fmt.Sprint(call[object](b.site, api.OpJobRead, object{"id": start.ID, "offset": 0})), phrase)
			})
		}
	}
	_, pid, await := job(object{"command": where + "; exec sleep 600"})
	await("inside")
	b.runs(fmt.Sprint("kill ", pid))
	await("SIGTERM")

	id, _, await := job(object{"terminal": api.Terminal{Cols: 80, Rows: 24}})
	check(t, b.try(api.OpResize, object{"id": id, "cols": 91, "rows": 31}))
	check(t, b.try(api.OpWrite, object{"id": id, "data": "echo $(" + where + ") $(tty) $(stty size); sh -c 'echo $((6*7))!; exec sleep 600'\n"}))
	await("inside /dev/pts/0 31 91")
	await("42!")
	check(t, b.try(api.OpSignal, object{"id": id, "signal": "SIGINT"}))
	check(t, b.try(api.OpWrite, object{"id": id, "data": "echo status $?\n"}))
	await("status 130")

	name := "stubborn-" + filepath.Base(b.top)
	out := call[api.ExecOutput](b.site, api.OpExec, object{"command": "(exec -a " + name + " setsid sleep 600) & wait", "timeoutMs": 200})
	equal(t, [2]bool{out.TimedOut, isRunning(name)}, [2]bool{true, false})
	b.runs("! pgrep -x sleep")
}

func TestEverythingInsideEndsWithTheWorker(t *testing.T) {
	t.Parallel()
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
		t.Run(signal.String(), func(t *testing.T) {
			b := newBox(t)
			b.sandbox()
			gone := b.detach()
			b.worker.signal(signal)
			testkit.Eventually(t, "the process to end", gone)
		})
	}
}

func TestASandboxIsBuiltAnewForAFreshRootOrAfterItsEnd(t *testing.T) {
	b := newBox(t)
	b.sandbox("--read-only", "--ops", b.put("ops.toml", `[operations."/own/read"]
type = "query"
command = "cat readme; touch new 2>&1; true"
scopes = []
output = "text"`))
	want := func(phrase string) {
		t.Helper()
		if out := fmt.Sprint(call[any](b.site, "/own/read", object{})); !strings.Contains(out, phrase) || !strings.Contains(out, readOnly) {
			t.Errorf("got %s, want %s in a root that cannot be changed", out, phrase)
		}
	}
	want("hello")
	check(t, os.RemoveAll(b.root))
	b.put("home/project/readme", "fresh")
	want("fresh")

	bubblewrap, err := exec.Command(testkit.Tool(t, "pgrep"), "-P", strconv.Itoa(b.worker.Process.Pid)).Output()
	check(t, err)
	pid, err := strconv.Atoi(strings.TrimSpace(string(bubblewrap)))
	check(t, err)
	check(t, syscall.Kill(pid, syscall.SIGKILL))
	b.worker.says("its first process has ended")
	want("fresh")
}

func TestAWorkerDoesNotStartWithoutTheSandboxThatWasAskedFor(t *testing.T) {
	t.Parallel()
	failing := func(said string) string { return "#!/bin/sh\necho 'bwrap: " + said + "' >&2; exit 1" }
	for remedy, c := range map[string]struct{ flags, bubblewrap string }{
		"install bubblewrap 0.8":        {bubblewrap: failing("Unknown option --disable-userns")},
		"let this user make user names": {bubblewrap: failing("setting up uid map: Permission denied")},
		"holds the home folder":         {flags: "--root .."},
		"name a folder in it":           {flags: "--allow-read /"},
		"check its name":                {flags: "--allow-write ../missing"},
		"name folders that lie apart":   {flags: "--allow-read link"},
		"a link that a command could":   {flags: "--secret link"},
		"would show the host's":         {flags: "--allow-read /proc"},
		"write a name, a glob":          {flags: "--allow-host https://example.test"},
		"log in as the worker":          {flags: "--allow-env ALKNET_URL"},
		"no such variable":              {flags: "--allow-env UNSET"},
	} {
		t.Run(remedy, func(t *testing.T) {
			b := newBox(t)
			check(t, os.Symlink("readme", b.root+"/link"))
			if c.bubblewrap != "" {
				b.worker.Env = append(b.worker.Env, "PATH="+filepath.Dir(b.put("bin/bwrap", c.bubblewrap)))
			}
			b.launch(append(strings.Fields(c.flags), "--sandbox")...).says(remedy).exits(1)
		})
	}
	prepare(t, "--allow-host", "example.test").start().says("add --sandbox").exits(2)
}

func TestABubblewrapThatACommandCouldWriteIsNotUsed(t *testing.T) {
	b := newBox(t)
	b.put("home/project/bin/bwrap", "#!/bin/sh\nexit 1")
	b.worker.Env = append(b.worker.Env, "PATH="+b.root+"/bin:/usr/bin:/bin")
	b.sandbox()
	b.runs("command -v bwrap", b.root)
}

func TestRecordingsAreOutOfASandboxsReach(t *testing.T) {
	b := newBox(t)
	b.sandbox("--record", "casts")
	const tamper = "echo $((6*7))th; cat casts/*; rm -rf casts/*; mv casts moved; echo x >casts/x"
	shown := ""
	for item, err := range client.Subscribe[api.SpawnItem](t.Context(), b.admin, "/dev1"+api.OpSpawn, object{"command": tamper, "terminal": api.Terminal{Cols: 80, Rows: 24}}) {
		check(t, err)
		shown += item.Data
	}
	equal(t, strings.Contains(shown, `"version"`), false)
	casts, err := os.ReadDir(filepath.Join(b.root, "casts"))
	check(t, err)
	if len(casts) != 1 || !strings.Contains(b.worker.read("casts/"+casts[0].Name()), "42th") {
		t.Errorf("the folder has %v, after\n%s", casts, shown)
	}
}
