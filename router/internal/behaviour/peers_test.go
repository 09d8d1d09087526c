//go:build unix

package behaviour

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/internal/freeport"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/transport"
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
		"a shell":             {"ada", []string{"true"}, "use ssh -W alknet-control:1"},
		"another destination": {"ada", []string{"-W", o.Addr()}, "use ssh -W alknet-control:1"},
	} {
		t.Run(name+" is refused", func(t *testing.T) {
			output, err := o.command(t, c.key, c.options...).CombinedOutput()
			if err == nil || !strings.Contains(string(output), c.want) {
				t.Fatalf("got %q, %v; want %q", output, err, c.want)
			}
		})
	}
}

const nginxConfig = `daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {}
http {
    access_log off;
    client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
    server {
        listen %s ssl;
        ssl_certificate cert.pem;
        ssl_certificate_key key.pem;
        %s
    }
}`

// startNginx serves locations over TLS, and returns its address and who vouches for it.
func startNginx(t *testing.T, locations string) (address string, roots *x509.CertPool) {
	t.Helper()
	nginx, dir := testkit.Tool(t, "nginx"), shortTempDir(t)
	donor := httptest.NewTLSServer(nil) // gives a certificate for loopback
	donor.Close()
	roots = x509.NewCertPool()
	roots.AddCert(donor.Certificate())
	key := must(x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey))
	writeFile(t, dir+"/key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	writeFile(t, dir+"/cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw})))

	address = must(freeport.Reserve()).String()
	writeFile(t, dir+"/nginx.conf", fmt.Sprintf(nginxConfig, address, locations))
	command, log := exec.CommandContext(t.Context(), nginx, "-p", dir, "-c", "nginx.conf", "-e", "stderr"), &testkit.Transcript{}
	command.Stderr = log
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := command.Wait(); t.Failed() {
			t.Logf("nginx ended (%v) and logged:\n%s", err, log)
		}
	})
	testkit.Eventually(t, "nginx to listen", func() bool {
		_, err := os.Stat(dir + "/nginx.pid") // written once the port is bound
		return err == nil
	})
	return address, roots
}

// The location block is the manual's own.
func TestBehindNginxUnderAPrefix(t *testing.T) {
	t.Parallel()
	manual := must(os.ReadFile(filepath.Join(testkit.Root(), "docs", "transports.md")))
	location := string(regexp.MustCompile("(?s)```nginx\n(.*?)```").FindSubmatch(manual)[1])
	f := start(t, head.Config{BehindProxy: true})
	address, roots := startNginx(t, strings.ReplaceAll(location, "127.0.0.1:7420", f.Addr())+
		strings.NewReplacer("127.0.0.1:7420/", f.Addr(), "/team/", "/not/stripped/").Replace(location))
	through := func(prefix string) client.Config {
		config := f.config(transport.URL{Scheme: "wss", Token: testkit.Token(f.Admin), Host: address, Path: prefix})
		config.RootCAs = roots
		return config
	}

	serveProbe(t, through("/not/stripped"), probeNode)
	pair := pairWith(through("/team"))
	RunBriefly(t, pair)
	s := newSession(t, pair)
	s.bothDirections()
	s.bulk()

	stranger := through("/team")
	stranger.Token = "alk_unknown"
	wantRefusal(t, stranger, callproto.CodeUnauthenticated)
	pinned := through("/team")
	pinned.URL += "?pin=" + f.Pin()
	wantRefusal(t, pinned, callproto.CodeUntrustedHead)
	if _, err := client.Dial(t.Context(), through("/elsewhere")); err == nil || !strings.Contains(err.Error(), "404") {
		t.Errorf("a wrong prefix gave %v", err)
	}
}

func writeFile(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
}
