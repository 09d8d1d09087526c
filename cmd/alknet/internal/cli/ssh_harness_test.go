//go:build unix

package cli_test

import (
	"crypto/ed25519"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/internal/testkit"
)

// An sshUser is an identity that is set up, as the manual says, for both forms of the gateway.
type sshUser struct {
	*network
	name, config, keyFile, knownHosts string
	signer                            ssh.Signer
	// throughProxy chooses NODE.alknet over NODE@HEAD.
	throughProxy bool
	// there is the test's own folder on dev1, as an absolute path.
	there string
}

// sshUser invites an identity, whose ssh knows the head as "head".
func (n *network) sshUser(t testing.TB, name string, rules ...string) sshUser {
	t.Helper()
	own := *n
	own.t, own.home = t, filepath.Join(t.TempDir(), "100% mine") // both need escaping in ssh_config
	_, key, err := ed25519.GenerateKey(nil)
	testkit.Must(t, err)
	block, err := ssh.MarshalPrivateKey(key, "")
	testkit.Must(t, err)
	folder := t.TempDir()
	u := sshUser{network: &own, name: name, keyFile: write(t, folder, "key", string(pem.EncodeToMemory(block)))}
	testkit.Must(t, os.Chmod(u.keyFile, 0o600))
	testkit.Must(t, os.Mkdir(own.home, 0o700))
	u.signer, err = ssh.NewSignerFromKey(key)
	testkit.Must(t, err)
	public := write(t, folder, "key.pub", string(ssh.MarshalAuthorizedKey(u.signer.PublicKey())))

	arguments := append([]string{"invite", name, "--state", n.state, "--addr", n.address, "--key", public}, rules...)
	invited := start(t, own.program("alknet-head", arguments...)).wait().expect(0)
	own.url = strings.TrimSpace(invited.stdout)
	u.knownHosts = write(t, folder, "known_hosts", regexp.MustCompile(`(?m)^\[.*\n`).FindString(invited.stderr))
	host, port, _ := net.SplitHostPort(n.address)
	forHead := fmt.Sprintf("Host head\nHostName %s\nPort %s\nIdentityFile %s\nUserKnownHostsFile %s\nStrictHostKeyChecking yes", host, port, u.keyFile, u.knownHosts)
	u.config = write(t, folder, "config", "BatchMode yes\nSendEnv LANG LC_* SECRET\n"+forHead+u.ok("ssh-config"))
	return u
}

// in returns the user for a subtest, with empty folders here and there.
func (u sshUser) in(t testing.TB) sshUser {
	own := *u.network
	own.t = t
	u.network = &own
	var err error
	u.there, err = os.MkdirTemp(u.root, "")
	testkit.Must(t, err)
	u.there, err = filepath.EvalSymlinks(u.there)
	testkit.Must(t, err)
	return u
}

func (u sshUser) host(node string) string {
	if u.throughProxy {
		return node + ".alknet"
	}
	return node + "@head"
}

// remote names a file in the test's folder on dev1, by its absolute path.
func (u sshUser) remote(name string) string { return u.host("dev1") + ":" + u.there + "/" + name }

// tool prepares any program, in the surroundings that the ProxyCommand needs.
func (u sshUser) tool(name string, arguments ...string) *exec.Cmd {
	u.t.Helper()
	command := u.program("alknet", arguments...)
	command.Path, command.Args[0] = testkit.Tool(u.t, name), name
	if slices.Contains([]string{"ssh", "scp", "sftp"}, name) {
		command.Args = slices.Insert(command.Args, 1, "-F", u.config)
	}
	shell := "ssh -F " + u.config
	command.Env = append(command.Env, "GIT_SSH_COMMAND="+shell, "RSYNC_RSH="+shell, "GIT_CONFIG_NOSYSTEM=1")
	return command
}

func (u sshUser) use(name string, arguments ...string) result {
	u.t.Helper()
	return start(u.t, u.tool(name, arguments...)).wait()
}

func (u sshUser) feed(stdin, name string, arguments ...string) result {
	u.t.Helper()
	command := u.tool(name, arguments...)
	command.Stdin = strings.NewReader(stdin)
	return start(u.t, command).wait()
}

// sftp runs a batch in the test's folder on dev1.
func (u sshUser) sftp(lines ...string) result {
	u.t.Helper()
	return u.feed(strings.Join(lines, "\n")+"\n", "sftp", "-b", "-", u.remote(""))
}

// converse starts a program whose stdin stays open until the test ends.
func (u sshUser) converse(name string, arguments ...string) (*running, *os.File) {
	u.t.Helper()
	reader, writer, err := os.Pipe()
	testkit.Must(u.t, err)
	defer reader.Close()
	u.t.Cleanup(func() { _ = writer.Close() })
	command := u.tool(name, arguments...)
	command.Stdin = reader
	return start(u.t, command), writer
}

// master starts a ControlMaster, and returns the option that shares its connection.
func (u sshUser) master() (*running, string) {
	u.t.Helper()
	folder, err := os.MkdirTemp("", "ssh") // t.TempDir is too long for a socket's path
	testkit.Must(u.t, err)
	u.t.Cleanup(func() { _ = os.RemoveAll(folder) })
	socket := filepath.Join(folder, "master")
	master := start(u.t, u.tool("ssh", "-M", "-N", "-S", socket, u.host("dev1")))
	testkit.Eventually(u.t, "the master's socket", func() bool { return exists(socket) })
	return master, "-oControlPath=" + socket
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
