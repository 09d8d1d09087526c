//go:build unix

package behaviour

import (
	"crypto/ed25519"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/internal/testkit"
)

// openSSH is the real client, with a key from ssh-keygen and none of the user's settings.
type openSSH struct {
	*fixture
	dir string
}

func startForOpenSSH(t *testing.T) openSSH {
	t.Helper()
	testkit.Tool(t, "ssh")
	public, private, _ := ed25519.GenerateKey(nil)
	o := openSSH{start(t, head.Config{HostKey: private}), t.TempDir()}
	writeFile(t, o.dir+"/known_hosts", knownhosts.Line([]string{o.Addr()}, must(ssh.NewPublicKey(public))))
	for _, name := range []string{"ada", "stranger"} {
		must(exec.Command(testkit.Tool(t, "ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", filepath.Join(o.dir, name)).Output())
	}
	o.InviteKey(acl.Identity{ID: "ada", Allow: []string{"/*"}, Nodes: []string{"*"}}, strings.TrimSpace(string(must(os.ReadFile(o.dir+"/ada.pub")))))
	serveProbe(t, o.config(o.url("tls")), probeNode)
	return o
}

func (o openSSH) command(t *testing.T, key string, options ...string) *exec.Cmd {
	host, port, _ := net.SplitHostPort(o.Addr())
	return exec.CommandContext(t.Context(), "ssh", append([]string{
		"-F", os.DevNull, "-o", "BatchMode=yes", "-o", "IdentityAgent=none", "-o", "IdentitiesOnly=yes",
		"-o", "StrictHostKeyChecking=yes", "-o", "UserKnownHostsFile=" + o.dir + "/known_hosts",
		"-i", filepath.Join(o.dir, key), "-p", port, host,
	}, options...)...)
}

func TestOpenSSH(t *testing.T) {
	t.Parallel()
	o := startForOpenSSH(t)

	t.Run("a request on standard input is answered", func(t *testing.T) {
		var request, answer, complaint strings.Builder
		writeRequest(t, &request, "1", "/probe/probe/echo", text{"by hand"})
		command := o.command(t, "ada", "-W", "alknet-control:1")
		command.Stdin, command.Stdout, command.Stderr = strings.NewReader(request.String()), &answer, &complaint
		if err := command.Run(); err != nil {
			t.Fatalf("%v: %s", err, &complaint)
		}
		wantLastAnswer(t, strings.NewReader(answer.String()), "1", `{"text":"by hand"}`)
	})

	t.Run("it carries a whole client", func(t *testing.T) {
		s := newSession(t, Pair{Node: probeNode, Dial: func(t *testing.T) *client.Client {
			near, far := net.Pipe()
			command := o.command(t, "ada", "-W", "alknet-control:1")
			command.Stdin, command.Stdout = far, far
			if err := command.Start(); err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { _ = command.Wait() })
			return dial(t, client.Config{Stream: near, Logger: quiet})
		}})
		if who := must(s.caller.WhoAmI(s.ctx)); who.ID != "ada" {
			t.Errorf("logged in as %q", who.ID)
		}
		s.subscription()
		s.abort()
		s.bothDirections()
		s.mirror(3 << 20) // more than a channel's window
	})

	for name, c := range map[string]struct {
		key     string
		options []string
		want    string
	}{
		"an unknown key":      {"stranger", []string{"-W", "alknet-control:1"}, "Permission denied"},
		"a shell on no node":  {"ada", []string{"true"}, "The SSH user name is the node's name"},
		"another destination": {"ada", []string{"-W", o.Addr()}, "The SSH user name is the node's name"},
	} {
		t.Run(name+" is refused", func(t *testing.T) {
			output, err := o.command(t, c.key, c.options...).CombinedOutput()
			if err == nil || !strings.Contains(string(output), c.want) {
				t.Fatalf("got %q, %v; want %q", output, err, c.want)
			}
		})
	}
}

func writeFile(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
}
