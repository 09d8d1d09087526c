//go:build unix

package login

import (
	"bufio"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
)

func keygen(t *testing.T, arguments ...string) {
	must(exec.Command(testkit.Tool(t, "ssh-keygen"), arguments...).Output())
}

// writeKey writes a new key's two files.
func writeKey(t *testing.T, passphrase string) (path string, key any) {
	path = filepath.Join(t.TempDir(), "key")
	keygen(t, "-t", "ed25519", "-a", "1", "-N", passphrase, "-f", path)
	text := must(os.ReadFile(path))
	if passphrase == "" {
		return path, must(ssh.ParseRawPrivateKey(text))
	}
	return path, must(ssh.ParseRawPrivateKeyWithPassphrase(text, []byte(passphrase)))
}

func typing(answers ...string) prompter {
	return func(string) ([]byte, error) {
		if len(answers) == 0 {
			return nil, errors.New("nobody types")
		}
		answer := answers[0]
		answers = answers[1:]
		return []byte(answer), nil
	}
}

func startAgent(t *testing.T, keys ...any) {
	keyring := agent.NewKeyring()
	for _, key := range keys {
		check(keyring.Add(agent.AddedKey{PrivateKey: key}))
	}
	serveAgent(t, keyring)
}

func serveAgent(t *testing.T, keyring agent.Agent) {
	folder := must(os.MkdirTemp("", "agent")) // t.TempDir is too long for a socket
	listener := must(net.Listen("unix", filepath.Join(folder, "socket")))
	t.Cleanup(func() { _, _ = listener.Close(), os.RemoveAll(folder) })
	t.Setenv("SSH_AUTH_SOCK", listener.Addr().String())
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_, _ = agent.ServeAgent(keyring, conn), conn.Close()
		}
	}()
}

func admit(h *headtest.Head, id, options, publicKeyFile string) {
	line := options + string(must(os.ReadFile(publicKeyFile)))
	h.InviteKey(acl.Identity{ID: id}, line)
}

func expectLogin(t *testing.T, h *headtest.Head, scheme, keyFile string, ask prompter, want string) {
	t.Helper()
	signer, err := loadKey(keyFile, ask)
	var c *client.Client
	if err == nil {
		c, err = client.Dial(t.Context(), client.Config{URL: scheme + "://" + h.Addr() + "?pin=" + h.Pin(), Signer: signer})
	}
	if err == nil {
		defer c.Close()
		err = errors.New("as " + must(c.WhoAmI(t.Context())).ID)
	}
	if !strings.Contains(err.Error(), want) {
		t.Errorf("%s over %s: got %q, want %q", filepath.Base(keyFile), scheme, err, want)
	}
}

func TestEncryptedKey(t *testing.T) {
	newHome(t)
	h := headtest.Start(t, head.Config{})
	path, key := writeKey(t, "open sesame")
	admit(h, "ann", "", path+".pub")
	expectLogin(t, h, "tls", path, typing("wrong", "open sesame"), "as ann")
	expectLogin(t, h, "tls", path, typing("", "", "wrong", "open sesame"), "the passphrase is wrong")
	expectLogin(t, h, "tls", path, typing(), "ssh-add it first")
	startAgent(t, key)
	expectLogin(t, h, "tls", path, typing(), "as ann")
}

func TestPassphraseIsAskedForOnTheTerminal(t *testing.T) {
	newHome(t)
	h := headtest.Start(t, head.Config{})
	path, _ := writeKey(t, "open sesame")
	admit(h, "ann", "", path+".pub")
	for typed, want := range map[string]string{"open sesame\r": `"ann"`, "\x03": "none was typed"} {
		command := exec.CommandContext(t.Context(), testkit.Binary(t, "alknet"), "--head", h.Admin, "--identity", path, "whoami", "--json")
		terminal := must(pty.Start(command))
		screen := bufio.NewReader(terminal)
		question := must(screen.ReadString(':'))
		must(terminal.WriteString(typed))
		rest, _ := io.ReadAll(screen) // a terminal ends with an error
		_, _ = command.Wait(), terminal.Close()
		if !strings.Contains(question, "Passphrase for") || !strings.Contains(string(rest), want) {
			t.Errorf("typing %q: got %q", typed, question+string(rest))
		}
	}
}

func TestPublicKeyStandsForTheAgentsKey(t *testing.T) {
	newHome(t)
	h := headtest.Start(t, head.Config{})
	path, key := writeKey(t, "")
	other := must(rsa.GenerateKey(rand.Reader, 2048))
	otherPath := write(filepath.Join(t.TempDir(), "rsa.pub"), ssh.MarshalAuthorizedKey(must(ssh.NewPublicKey(other.Public()))))
	admit(h, "ann", "", path+".pub")
	admit(h, "bob", "", otherPath)
	expectLogin(t, h, "tls", path+".pub", nil, "no ssh-agent is running")
	startAgent(t, other)
	expectLogin(t, h, "tls", path+".pub", nil, "ssh-agent does not hold the key")
	startAgent(t, other, key)
	expectLogin(t, h, "tls", path+".pub", nil, "as ann")
	expectLogin(t, h, "ssh", path+".pub", nil, "as ann")
	expectLogin(t, h, "ssh", otherPath, nil, "as bob")
	expectLogin(t, h, "tls", otherPath, nil, "works over ssh:// only")
}

func TestCertificateFromSSHKeygen(t *testing.T) {
	newHome(t)
	h := headtest.Start(t, head.Config{})
	authority, _ := writeKey(t, "")
	path, _ := writeKey(t, "")
	keygen(t, "-s", authority, "-I", "laptop", "-n", "ann", "-V", "+1h", path+".pub")

	admit(h, "bare", "", path+".pub")
	expectLogin(t, h, "ssh", path, nil, "as bare")
	admit(h, "ann", "cert-authority ", authority+".pub")
	expectLogin(t, h, "ssh", path, nil, "as ann")
	expectLogin(t, h, "tls", path, nil, "as bare")

	write(authority+"-cert.pub", must(os.ReadFile(path+"-cert.pub")))
	expectLogin(t, h, "ssh", authority, nil, "it is for another key")
}

func TestKeyFilesAsPeopleSaveThem(t *testing.T) {
	newHome(t)
	h := headtest.Start(t, head.Config{})
	path, _ := writeKey(t, "")
	admit(h, "ann", "", path+".pub")
	text := string(must(os.ReadFile(path)))
	for name, row := range map[string][2]string{
		"windows":  {"\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"), "as ann"},
		"utf16":    {"\xff\xfe" + strings.Join(strings.Split(text, ""), "\x00") + "\x00", "as ann"},
		"indented": {"  " + strings.ReplaceAll(strings.TrimSpace(text), "\n", " \n\n  "), "as ann"},
		"cut":      {text[:200], "not a whole SSH private key"},
		"putty":    {"PuTTY-User-Key-File-3: ssh-ed25519\n", "PuTTYgen"},
	} {
		expectLogin(t, h, "tls", write(filepath.Join(t.TempDir(), name), []byte(row[0])), nil, row[1])
	}
	expectLogin(t, h, "tls", path+"-absent", nil, "key-absent: no such file")
}
