package core

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
)

var rsaKey = sync.OnceValue(func() *rsa.PrivateKey { return must(rsa.GenerateKey(rand.Reader, 2048)) })

func rsaSigner(algorithms ...string) ssh.Signer {
	signer := must(ssh.NewSignerFromKey(rsaKey()))
	if len(algorithms) == 0 {
		return signer
	}
	return must(ssh.NewSignerWithAlgorithms(signer.(ssh.AlgorithmSigner), algorithms))
}

func certify(key ssh.PublicKey, authority ssh.Signer) *ssh.Certificate {
	certificate := &ssh.Certificate{Key: key, CertType: ssh.UserCert, ValidPrincipals: []string{"ada"}, ValidBefore: ssh.CertTimeInfinity}
	if err := certificate.SignCert(rand.Reader, authority); err != nil {
		panic(err)
	}
	return certificate
}

func (f *fixture) trust(keys ...auth.AuthorizedKey) {
	f.entry.Keys = keys
	f.identities.Store(auth.NewTable(f.entry))
}

func TestOpenSSHAlgorithms(t *testing.T) {
	t.Parallel()
	program, f := testkit.Tool(t, "ssh"), start(t)
	f.trust(auth.AuthorizedKey{Key: rsaSigner().PublicKey()}, auth.AuthorizedKey{Key: f.signer.PublicKey(), Authority: true})
	key, knownHosts := filepath.Join(t.TempDir(), "key"), filepath.Join(t.TempDir(), "known_hosts")
	testkit.Must(t, errors.Join(
		os.WriteFile(key, pem.EncodeToMemory(must(ssh.MarshalPrivateKey(rsaKey(), ""))), 0o600),
		os.WriteFile(key+"-cert.pub", ssh.MarshalAuthorizedKey(certify(rsaSigner().PublicKey(), f.signer)), 0o600),
		os.WriteFile(knownHosts, append([]byte("head "), ssh.MarshalAuthorizedKey(f.hostSigner.PublicKey())...), 0o600),
	))
	host, port, _ := net.SplitHostPort(f.Addr())
	const loggedIn = "ssh -W alknet-control:1" // what the head answers to a request for a shell
	for option, want := range map[string]string{
		"PubkeyAcceptedAlgorithms=rsa-sha2-256":                      loggedIn,
		"PubkeyAcceptedAlgorithms=rsa-sha2-512":                      loggedIn,
		"PubkeyAcceptedAlgorithms=rsa-sha2-512-cert-v01@openssh.com": loggedIn,
		"PubkeyAcceptedAlgorithms=ssh-rsa":                           "Permission denied",
		"PubkeyAcceptedAlgorithms=ssh-rsa-cert-v01@openssh.com":      "Permission denied",
		"KexAlgorithms=diffie-hellman-group14-sha256":                loggedIn,
		"KexAlgorithms=diffie-hellman-group14-sha1":                  "no matching key exchange",
		"KexAlgorithms=diffie-hellman-group1-sha1":                   "no matching key exchange",
		"KexAlgorithms=diffie-hellman-group-exchange-sha1":           "no matching key exchange",
		"MACs=hmac-sha2-256":                                         loggedIn,
		"MACs=hmac-sha1":                                             "no matching MAC",
		"MACs=hmac-sha1-96":                                          "no matching MAC",
		"MACs=hmac-sha1-etm@openssh.com":                             "no matching MAC",
		"Ciphers=aes128-cbc,3des-cbc":                                "no matching cipher",
	} {
		// The first value of an option counts. With a cipher other than CTR, no MAC is negotiated.
		output, _ := exec.CommandContext(t.Context(), program, "-F", "none", "-o", option, "-o", "Ciphers=aes128-ctr",
			"-o", "BatchMode=yes", "-o", "IdentityAgent=none", "-o", "HostKeyAlias=head", "-o", "UserKnownHostsFile="+knownHosts,
			"-i", key, "-p", port, host, "true").CombinedOutput()
		if !strings.Contains(string(output), want) {
			t.Errorf("with %s, want %q in: %s", option, want, output)
		}
	}
}

// OpenSSH gives up when it sees the head's list. This client sends its signature regardless.
func TestSSHRefusesSHA1Signatures(t *testing.T) {
	t.Parallel()
	f, old := start(t), rsaSigner(ssh.KeyAlgoRSA)
	f.trust(auth.AuthorizedKey{Key: old.PublicKey()}, auth.AuthorizedKey{Key: old.PublicKey(), Authority: true})
	for what, signer := range map[string]ssh.Signer{
		"a key":             old,
		"a certified key":   must(ssh.NewCertSigner(certify(old.PublicKey(), rsaSigner()), old)),
		"a CA, on its part": must(ssh.NewCertSigner(certify(f.signer.PublicKey(), old), f.signer)),
	} {
		if _, err := f.rawSSH(signer); err == nil {
			t.Errorf("a SHA-1 signature by %s was accepted", what)
		}
	}
	f.connect(f.url("ssh"), DialConfig{Signer: rsaSigner()})
	f.connect(f.url("ssh"), DialConfig{Signer: rsaSigner(ssh.KeyAlgoRSASHA512)})
	f.connect(f.url("ssh"), DialConfig{Signer: must(ssh.NewCertSigner(certify(old.PublicKey(), rsaSigner()), rsaSigner()))})
	wantError(t, f.refusal(f.url("ssh"), DialConfig{Signer: old}), callproto.CodeUnauthenticated, "only with SHA-1")
}

func TestSSHLogsAClientWithOldAlgorithms(t *testing.T) {
	t.Parallel()
	f := start(t)
	_, err := ssh.Dial("tcp", f.Addr(), &ssh.ClientConfig{
		Config: ssh.Config{KeyExchanges: []string{ssh.InsecureKeyExchangeDH14SHA1}},
		User:   f.token, HostKeyCallback: ssh.FixedHostKey(f.hostSigner.PublicKey()),
	})
	if err == nil {
		t.Fatal("a SHA-1 key exchange was accepted")
	}
	eventually(t, "the log to give the cause", func() bool { return strings.Contains(f.log.String(), "offers no key exchange") })
}

// Even a pinned key does not vouch for a server that takes only SHA-1.
func TestSSHDiallerRefusesSHA1(t *testing.T) {
	t.Parallel()
	hostKey := must(ssh.NewSignerFromKey(newKey(t)))
	for what, config := range map[string]*ssh.ServerConfig{
		"key exchange": {Config: ssh.Config{KeyExchanges: []string{ssh.InsecureKeyExchangeDH14SHA1}}},
		"MAC":          {Config: ssh.Config{Ciphers: []string{ssh.CipherAES128CTR}, MACs: []string{ssh.HMACSHA1, ssh.InsecureHMACSHA196}}},
		"signature":    {PublicKeyAuthAlgorithms: []string{ssh.KeyAlgoRSA}},
	} {
		config.AddHostKey(hostKey)
		config.PublicKeyCallback = func(ssh.ConnMetadata, ssh.PublicKey) (*ssh.Permissions, error) { return &ssh.Permissions{}, nil }
		listener := must(net.Listen("tcp", "127.0.0.1:0"))
		handshake := inBackground(func() error {
			socket := must(listener.Accept())
			defer socket.Close()
			_, _, _, err := ssh.NewServerConn(socket, config)
			return err
		})
		u := URL{Scheme: "ssh", Host: listener.Addr().String(), Pin: pinOf(hostKey.PublicKey())}
		_, err := Dial(t.Context(), u.String(), DialConfig{Signer: rsaSigner(), Limits: callproto.Limits{HandshakeTimeout: patience}})
		if receive(t, handshake) == nil || err == nil || !strings.Contains(err.Error(), "no common") {
			t.Errorf("a server with only a SHA-1 %s got %v", what, err)
		}
		_ = listener.Close()
	}
}

// A program's own IdentityProvider may hold keys that no identity file could.
func TestSSHRefusesWeakKeysThatAnIdentityHolds(t *testing.T) {
	t.Parallel()
	f, weak := start(t), must(ssh.NewSignerFromKey(must(rsa.GenerateKey(rand.Reader, 1024))))
	f.trust(auth.AuthorizedKey{Key: weak.PublicKey()}, auth.AuthorizedKey{Key: weak.PublicKey(), Authority: true},
		auth.AuthorizedKey{Key: f.signer.PublicKey(), Authority: true})
	for _, signer := range []ssh.Signer{
		weak,
		must(ssh.NewCertSigner(certify(weak.PublicKey(), f.signer), weak)),
		must(ssh.NewCertSigner(certify(f.signer.PublicKey(), weak), f.signer)),
	} {
		wantError(t, f.refusal(f.url("ssh"), DialConfig{Signer: signer}), callproto.CodeUnauthenticated, "too weak")
	}
}
