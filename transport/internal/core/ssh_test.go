package core

import (
	"crypto/rand"
	"io"
	"net"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
)

func (f *fixture) rawSSH(signers ...ssh.Signer) (*ssh.Client, error) {
	client, err := ssh.Dial("tcp", f.Addr(), &ssh.ClientConfig{
		User: "anyone", Auth: []ssh.AuthMethod{ssh.PublicKeys(signers...)},
		HostKeyCallback: ssh.FixedHostKey(f.hostSigner.PublicKey()),
	})
	if err == nil {
		f.t.Cleanup(func() { _ = client.Close() })
	}
	return client, err
}

func TestSSHIsNoShellAndNoForwarder(t *testing.T) {
	t.Parallel()
	f := start(t)
	client := must(f.rawSSH(f.signer))
	if _, err := client.NewSession(); err == nil || !strings.Contains(err.Error(), "ssh -W alknet-control:1") {
		t.Errorf("a session got %v", err)
	}
	if _, err := client.Dial("tcp", f.Addr()); err == nil {
		t.Error("forwarded to a TCP port")
	}
	if _, err := client.Dial("unix", f.config.UnixPath); err == nil {
		t.Error("forwarded to a Unix socket")
	}
	if _, err := client.Listen("tcp", "127.0.0.1:0"); err == nil {
		t.Error("opened a remote port")
	}
	exchange(t, must(client.Dial("tcp", "alknet-control:22")), f.next().Stream)
}

func TestSSHChannelsAreSeparateAndBounded(t *testing.T) {
	t.Parallel()
	f := start(t)
	client := must(f.rawSSH(f.signer))
	var nears []net.Conn
	var fars []accepted
	for range maxSSHChannels {
		nears, fars = append(nears, must(client.Dial("tcp", "alknet-control:0"))), append(fars, f.next())
	}
	if _, err := client.Dial("tcp", "alknet-control:0"); err == nil {
		t.Error("one channel too many was opened")
	}
	_ = fars[0].Close()
	_ = receive(t, drain(nears[0]))
	_ = nears[1].Close()
	if receive(t, drain(fars[1].Stream)) == nil {
		t.Error("a closed channel looked like a half-close")
	}
	exchange(t, nears[2], fars[2].Stream)
	_ = client.Close()
	receive(t, fars[2].Stream.(*sshStream).Lost())
}

func TestSSHConnectionDoesNotOutliveItsIdentity(t *testing.T) {
	t.Parallel()
	f := start(t)
	client := must(f.rawSSH(f.signer))
	first := must(client.Dial("tcp", "alknet-control:0"))
	f.identities.Store(auth.NewTable())
	if _, err := client.Dial("tcp", "alknet-control:0"); err == nil || !strings.Contains(err.Error(), "revoked") {
		t.Errorf("a revoked key's new channel got %v", err)
	}
	_ = first.Close()
	_ = receive(t, inBackground(client.Wait))
}

// borrowedKey offers a public key whose private half it lacks.
type borrowedKey struct {
	ssh.Signer
	public ssh.PublicKey
}

func (k borrowedKey) PublicKey() ssh.PublicKey { return k.public }
func (k borrowedKey) Sign(r io.Reader, data []byte) (*ssh.Signature, error) {
	return k.Signer.Sign(r, data)
}

func TestSSHNeedsThePrivateKey(t *testing.T) {
	t.Parallel()
	f := start(t)
	if _, err := f.rawSSH(borrowedKey{must(ssh.NewSignerFromKey(newKey(t))), f.signer.PublicKey()}); err == nil {
		t.Fatal("a public key alone logged in")
	}
}

// keyWithCertificate is offered as a key file with a certificate beside it is.
type keyWithCertificate struct {
	ssh.Signer
	certified ssh.Signer
}

func (k keyWithCertificate) Signers() []ssh.Signer { return []ssh.Signer{k.certified, k.Signer} }

func TestSSHCertificate(t *testing.T) {
	t.Parallel()
	f := start(t)
	authority, user := must(ssh.NewSignerFromKey(newKey(t))), must(ssh.NewSignerFromKey(newKey(t)))
	f.entry.Keys = []auth.AuthorizedKey{{Key: authority.PublicKey(), Authority: true}}
	f.identities.Store(auth.NewTable(f.entry))
	certified := func(principal string, validBefore uint64) DialConfig {
		certificate := &ssh.Certificate{
			Key: user.PublicKey(), CertType: ssh.UserCert, ValidPrincipals: []string{principal}, ValidBefore: validBefore,
		}
		_ = certificate.SignCert(rand.Reader, authority)
		return DialConfig{Signer: keyWithCertificate{user, must(ssh.NewCertSigner(certificate, user))}}
	}
	f.connect(f.url("ssh"), certified("ada", ssh.CertTimeInfinity))
	wantError(t, f.refusal(f.url("ssh"), certified("bob", ssh.CertTimeInfinity)), callproto.CodeUnauthenticated, `for the principals ["bob"]`)
	wantError(t, f.refusal(f.url("ssh"), certified("ada", 1)), callproto.CodeUnauthenticated, "cert has expired")
	eventually(t, "the log to give the cause", func() bool { return strings.Contains(f.log.String(), `reason="the certificate is refused`) })
}

func TestSSHFallsBackToTheAgent(t *testing.T) {
	f, keyring := start(t), agent.NewKeyring()
	listener := must(net.Listen("unix", shortTempDir(t)+"/agent.sock"))
	defer listener.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_ = agent.ServeAgent(keyring, conn)
			_ = conn.Close()
		}
	}()
	t.Setenv("SSH_AUTH_SOCK", listener.Addr().String())
	u := f.url("ssh")
	u.Token = ""
	wantPassing(t, f.refusal(u, DialConfig{}), callproto.CodeUnauthenticated, "holds no keys")
	for range 8 {
		_ = keyring.Add(agent.AddedKey{PrivateKey: newKey(t)})
	}
	wantError(t, f.refusal(u, DialConfig{}), callproto.CodeUnauthenticated, "every key in ssh-agent")
	_ = keyring.Add(agent.AddedKey{PrivateKey: f.key})
	near, far := f.connect(u, DialConfig{})
	exchange(t, near.Stream, far.Stream)
}
