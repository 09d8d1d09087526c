//go:build unix

package cli_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"
	"golang.org/x/net/proxy"

	"github.com/alknet-go/alknet/internal/freeport"
	"github.com/alknet-go/alknet/internal/testkit"
)

// TestSSH drives real clients through both forms of the gateway. They share one head
// and one worker, and mostly wait, so they all run at once.
func TestSSH(t *testing.T) {
	t.Parallel()
	testkit.Tool(t, "ssh")
	n := startNetwork(t)
	admin := n.sshUser(t, "sam", "--role", "admin")
	var all sync.WaitGroup
	defer all.Wait()
	run := func(name string, u sshUser, test func(testing.TB, sshUser)) {
		all.Go(func() { t.Run(name, func(t *testing.T) { test(t, u.in(t)) }) })
	}
	for name, test := range map[string]func(testing.TB, sshUser){
		"commands": sshCommands, "refusals": sshRefusals, "one connection": sshSharedConnection, "revocation": sshRevocation,
		"an editor": sshEditor, "forwarding": sshForwarding, "scp": sshCopies, "sftp": sshFileCommands, "sftp rules": sshFileRules,
		"rsync": sshRsync, "git": sshGit, "paramiko": sshParamiko,
	} {
		proxied := admin
		proxied.throughProxy = true
		run("head/"+name, admin, test)
		run("proxy/"+name, proxied, test)
	}
	run("terminals and signals", admin, sshTerminals)
	run("a greedy identity", admin, sshGreed)
	run("a lost client", admin, sshLostClient)
	run("host keys and logins", admin, sshHostKeys)
}

// another invites a further identity for the same form and folder.
func (u sshUser) another(name string, rules ...string) sshUser {
	other := u.sshUser(u.t, fmt.Sprintf("%s-%v", name, u.throughProxy), rules...)
	other.throughProxy, other.there = u.throughProxy, u.there
	return other
}

func sshCommands(t testing.TB, u sshUser) {
	dev1, data := u.host("dev1"), noiseText(5<<20)
	ended := u.feed(data, "ssh", dev1, "cat; echo oops >&2; exit 3").expect(3)
	equal(t, ended.stdout, data)
	equal(t, ended.stderr, "oops\n")
	equal(t, u.feed("pwd\nexit 4\n", "ssh", "-T", dev1).expect(4).stdout, filepath.Dir(u.there)+"\n")

	command := u.tool("ssh", "-tt", dev1, `echo "$LANG $LC_TIME [$SECRET] $TERM"; test -t 0`)
	command.Env = append(command.Env, "LANG=C.UTF-8", "LC_TIME=C", "SECRET=mine", "TERM=vt100")
	equal(t, start(t, command).wait().expect(0).stdout, "C.UTF-8 C [] vt100\r\n")
}

func sshRefusals(t testing.TB, u sshUser) {
	u.use("ssh", u.host("nobody"), "true").expect(255, "UNAVAILABLE", "node nobody is not connected: start its worker")
	u.use("ssh", u.host("no.body"), "true").expect(255, "is not a node's name", "alknet nodes")
	u.use("ssh", u.host("head"), "true").expect(255, "the head is no shell")
	u.use("ssh", "-W", u.address, u.host("head")).expect(255, "forwards nothing")
	u.feed("ls\n", "sftp", "-b", "-", u.host("nobody")).expect(255, "node nobody is not connected")
	u.use("ssh", "-s", u.host("dev1"), "netconf").expect(255, "the only one is sftp")

	command := u.tool("ssh", "-A", "-R", "0:"+u.address, u.host("dev1"), "echo ran")
	agent, err := net.Listen("unix", filepath.Join(u.there, "a"))
	testkit.Must(t, err)
	defer agent.Close()
	go func() {
		for conn, err := agent.Accept(); err == nil; conn, err = agent.Accept() {
			_ = conn.Close()
		}
	}()
	command.Env = append(command.Env, "SSH_AUTH_SOCK="+agent.Addr().String())
	equal(t, start(t, command).wait().expect(0, "(-R) is not supported", "agent forwarding is not supported").stdout, "ran\n")
}

func sshSharedConnection(t testing.TB, u sshUser) {
	master, shared := u.master()
	// One session reads no input, and nobody reads its output.
	unread, output, err := os.Pipe()
	testkit.Must(t, err)
	defer unread.Close()
	defer output.Close()
	stalled := u.tool("ssh", shared, u.host("dev1"), "echo $$; exec yes")
	stalled.Stdout = output
	stalled.Stdin, err = os.Open("/dev/zero")
	testkit.Must(t, err)
	start(t, stalled)
	var pid int
	_, err = fmt.Fscan(unread, &pid)
	testkit.Must(t, err)

	var others []*running
	for i := range 20 {
		others = append(others, start(t, u.tool("ssh", shared, "-oProxyCommand=false", u.host("dev1"), "echo", strconv.Itoa(i))))
	}
	for i, other := range others {
		equal(t, other.wait().expect(0).stdout, fmt.Sprintln(i))
	}
	master.signal(syscall.SIGKILL)
	awaitEnd(t, pid)
}

func awaitEnd(t testing.TB, pid int) {
	t.Helper()
	testkit.Eventually(t, "the command to end", func() bool { return syscall.Kill(pid, 0) != nil })
}

func sshRevocation(t testing.TB, admin sshUser) {
	u := admin.another("leaver", "--role", "admin")
	master, shared := u.master()
	shell, _ := u.converse("ssh", shared, u.host("dev1"), "echo $$; exec sleep 300")
	files, batch := u.converse("sftp", shared, "-b", "-", u.host("dev1"))
	_, _ = batch.WriteString("pwd\n")
	files.await("Remote working directory")
	pid, err := strconv.Atoi(strings.TrimSpace(shell.await("\n").stdout.String()))
	testkit.Must(t, err)

	start(t, u.program("alknet-head", "revoke", u.name, "--state", u.state)).wait().expect(0)
	shell.wait().expect(255)
	master.wait().expect(255)
	awaitEnd(t, pid)
	u.use("ssh", u.host("dev1"), "true").expect(255)
}

// editorScript is what a remote editor sends: it starts a server, and says where.
const editorScript = `python3 -u -c '
import socket
server = socket.create_server(("127.0.0.1", 0))
print("listening on", server.getsockname()[1], "now")
conn, _ = server.accept()
conn.sendall(conn.makefile("rb").read().upper())
' &
`

func sshEditor(t testing.TB, u sshUser) {
	testkit.Tool(t, "python3")
	socks, err := freeport.Reserve()
	testkit.Must(t, err)
	session, script := u.converse("ssh", "-T", "-D", socks.String(), u.host("dev1"), "bash")
	_, _ = script.WriteString(editorScript)
	port := regexp.MustCompile(`\d+`).FindString(session.await(" now").stdout.String())

	direct, err := net.Dial("tcp", socks.String())
	testkit.Must(t, err)
	defer direct.Close()
	dialer, err := proxy.SOCKS5("tcp", socks.String(), nil, dialed{direct})
	testkit.Must(t, err)
	_, err = dialer.Dial("tcp", "127.0.0.1:"+port)
	testkit.Must(t, err)
	equal(t, ask(t, direct, "hello"), "HELLO")
	_ = script.Close()
	session.wait().expect(0)
}

// dialed keeps the connection in the test's hands, so that it can be half closed.
type dialed struct{ conn net.Conn }

func (d dialed) Dial(string, string) (net.Conn, error) { return d.conn, nil }

// ask sends all of a question, and returns all of the answer.
func ask(t testing.TB, conn net.Conn, question string) string {
	t.Helper()
	go func() {
		_, _ = io.WriteString(conn, question)
		_ = conn.(*net.TCPConn).CloseWrite()
	}()
	answer, err := io.ReadAll(conn)
	testkit.Must(t, err)
	return string(answer)
}

func sshForwarding(t testing.TB, u sshUser) {
	echo, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	defer echo.Close()
	go func() {
		for conn, err := echo.Accept(); err == nil; conn, err = echo.Accept() {
			_, _ = io.Copy(conn, conn)
			_ = conn.Close()
		}
	}()
	data, target := noiseText(3<<20), echo.Addr().String()
	equal(t, u.feed(data, "ssh", "-W", target, u.host("dev1")).expect(0).stdout, data)

	local, err := freeport.Reserve()
	testkit.Must(t, err)
	start(t, u.tool("ssh", "-N", "-L", local.String()+":"+target, u.host("dev1")))
	var conn net.Conn
	testkit.Eventually(t, "ssh to listen", func() bool {
		conn, err = net.Dial("tcp", local.String())
		return err == nil
	})
	defer conn.Close()
	equal(t, ask(t, conn, data), data)

	silent, err := freeport.Reserve()
	testkit.Must(t, err)
	u.use("ssh", "-W", silent.String(), u.host("dev1")).expect(255, "CONNECTION_REFUSED")
	limited := u.another("no-ports", "--allow", "/dev1/*", "--scope", "bash:exec")
	limited.use("ssh", "-W", target, u.host("dev1")).expect(255, "FORBIDDEN", "net:connect")
}

// dial is Go's client, for what OpenSSH's does not send or show.
func (u sshUser) dial() *ssh.Client {
	known, err := knownhosts.New(u.knownHosts)
	testkit.Must(u.t, err)
	c, err := ssh.Dial("tcp", u.address, &ssh.ClientConfig{User: "dev1", Auth: []ssh.AuthMethod{ssh.PublicKeys(u.signer)}, HostKeyCallback: known})
	testkit.Must(u.t, err)
	u.t.Cleanup(func() { _ = c.Close() })
	return c
}

func sshTerminals(t testing.TB, u sshUser) {
	session, err := u.dial().NewSession()
	testkit.Must(t, err)
	var screen transcript
	await := func(text string) {
		testkit.Eventually(t, text, func() bool { return strings.Contains(screen.String(), text) })
	}
	session.Stdout = &screen
	_, err = session.StdinPipe()
	testkit.Must(t, err)
	testkit.Must(t, session.RequestPty("xterm", 30, 100, ssh.TerminalModes{ssh.ECHO: 0, ssh.VERASE: 8}))
	testkit.Must(t, session.Start(`trap 'stty size' WINCH; stty -a; echo ready; while :; do sleep 0.05; done`))
	await("ready")
	contains(t, screen.String(), "rows 30; columns 100", "erase = ^H", " -echo ")
	testkit.Must(t, session.WindowChange(50, 120))
	await("50 120")
	testkit.Must(t, session.Signal(ssh.SIGUSR1))
	exit, ok := errors.AsType[*ssh.ExitError](session.Wait())
	if !ok || exit.Signal() != "USR1" {
		t.Errorf("want an end by USR1; got %v", exit)
	}
}

func sshGreed(t testing.TB, u sshUser) {
	greedy := u.another("greedy", "--role", "admin", "--limit", "bytes=16MiB").dial()
	var sessions []*ssh.Session
	session, err := greedy.NewSession()
	for ; err == nil && len(sessions) < 10; session, err = greedy.NewSession() {
		sessions = append(sessions, session)
	}
	contains(t, fmt.Sprint(len(sessions), err), "4 ", "OVERLOADED")
	u.use("ssh", u.host("dev1"), "true").expect(0)
	_ = sessions[0].Close()
	testkit.Eventually(t, "room for another session", func() bool {
		_, err := greedy.NewSession()
		return err == nil
	})
}

// sshLostClient holds that input which is cut off does not look whole, and that a
// terminal is hung up, which spares what was detached from it.
func sshLostClient(t testing.TB, u sshUser) {
	c := u.dial()
	begin := func(terminal bool, command string) (pids [2]int) {
		session, err := c.NewSession()
		testkit.Must(t, err)
		if terminal {
			testkit.Must(t, session.RequestPty("xterm", 24, 80, nil))
		}
		_, _ = session.StdinPipe()
		stdout, _ := session.StdoutPipe()
		testkit.Must(t, session.Start("cd "+u.there+"; "+command))
		_, err = fmt.Fscan(stdout, &pids[0], &pids[1])
		testkit.Must(t, err)
		return pids
	}
	reading := begin(false, "echo $$ $$; cat && touch whole")
	shell := begin(true, `setsid sh -c 'echo $PPID $$; exec sleep 300' & wait`)
	defer syscall.Kill(shell[1], syscall.SIGKILL) //nolint:errcheck // the worker ends it too
	_ = c.Close()
	awaitEnd(t, reading[0])
	awaitEnd(t, shell[0])
	if exists(filepath.Join(u.there, "whole")) {
		t.Error("the command saw a proper end of its input")
	}
	testkit.Must(t, syscall.Kill(shell[1], 0))
}

func sshHostKeys(t testing.TB, u sshUser) {
	contains(t, u.ok("doctor"), read(t, "", u.knownHosts))
	wrong := "-oUserKnownHostsFile=" + write(t, u.there, "wrong", "* "+string(ssh.MarshalAuthorizedKey(u.signer.PublicKey())))
	u.use("ssh", wrong, "dev1.alknet", "true").expect(255, "Host key verification failed")

	token := testkit.Token(u.url)
	refused := u.use("ssh", token+"@head", "true").expect(255, "an API key cannot be it", "alknet ssh-config")
	if strings.Contains(refused.stderr, token) {
		t.Error("the refusal shows the API key")
	}
	u.run("ssh-config", "--head", u.url).expect(2, "alknet login")

	// The proxy takes any transport, and passes on why it could not log in.
	keyOnly := "quic://" + strings.SplitN(u.url, "@", 2)[1]
	u.config = write(t, u.there, "config", u.ok("ssh-config", "--head", keyOnly, "--identity", u.keyFile))
	u.url = ""
	equal(t, u.use("ssh", "dev1.alknet", "echo over quic").expect(0).stdout, "over quic\n")
	u.config = write(t, u.there, "config", u.ok("ssh-config"))
	u.use("ssh", "dev1.alknet", "true").expect(255, "no head is known", "alknet login")
}
