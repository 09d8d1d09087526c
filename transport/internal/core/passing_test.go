package core

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/redial"
)

// wantPassing checks that a worker would try again after err, and be told why.
func wantPassing(t *testing.T, err error, code callproto.Code, text string) {
	t.Helper()
	if callproto.CodeOf(err) != code || !strings.Contains(err.Error(), text) || redial.Refused(err) {
		t.Errorf("got %#v, want a passing %s with %q", err, code, text)
	}
}

func TestAWrongClockIsAPassingFault(t *testing.T) {
	f := start(t)
	token := must(auth.SignToken(f.signer, time.Unix(0, 0)))
	for _, scheme := range []string{"tcp", "unix", "ws", "tls", "wss", "quic", "wt"} {
		wantPassing(t, f.refusal(f.url(scheme), DialConfig{Token: token}), callproto.CodeUnauthenticated, "set the clock")
	}
	if got := f.get("http", endpointPath+"?token="+token).status; got != http.StatusUnauthorized {
		t.Errorf("the status is %d", got)
	}

	certificate := &ssh.Certificate{
		Key: f.signer.PublicKey(), CertType: ssh.UserCert, ValidPrincipals: []string{"ada"},
		ValidAfter: uint64(time.Now().Add(time.Hour).Unix()), ValidBefore: ssh.CertTimeInfinity,
	}
	_ = certificate.SignCert(rand.Reader, f.signer)
	early := must(ssh.NewCertSigner(certificate, f.signer))
	wantPassing(t, f.refusal(f.url("ssh"), DialConfig{Signer: early}), callproto.CodeUnauthenticated, "not yet valid")
}

func TestACertificateFromTheFutureIsAPassingFault(t *testing.T) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	future, roots := must(selfSigned(key, time.Now().Add(day), time.Now().Add(2*day))), x509.NewCertPool()
	roots.AddCert(future.Leaf)
	f := startWith(t, issued{
		certPEM: pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: future.Certificate[0]}),
		keyPEM:  pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))}),
	})
	for _, scheme := range []string{"tls", "wss", "quic", "wt"} {
		u := f.url(scheme)
		u.Pin = ""
		wantPassing(t, f.refusal(u, DialConfig{RootCAs: roots}), CodeUntrustedHead, "this machine's clock")
	}
}

// absentAgent is a key whose agent has gone.
type absentAgent struct{ ssh.Signer }

func (absentAgent) Sign(io.Reader, []byte) (*ssh.Signature, error) {
	return nil, errors.New("the agent is gone")
}

func TestAnAbsentAgentIsAPassingFault(t *testing.T) {
	f := start(t)
	for _, scheme := range allSchemes {
		err := f.refusal(f.url(scheme), DialConfig{Signer: absentAgent{f.signer}})
		wantPassing(t, err, err.Code, "the agent is gone")
	}
	u := f.url("ssh")
	u.Token = ""
	t.Setenv("SSH_AUTH_SOCK", filepath.Join(shortTempDir(t), "gone"))
	wantPassing(t, f.refusal(u, DialConfig{}), callproto.CodeUnauthenticated, "ssh-agent")
}

func TestWhatWaitingCannotMendIsFinal(t *testing.T) {
	t.Setenv("SSH_AUTH_SOCK", "")
	f := start(t)
	unpinned, anonymous := f.url("ssh"), f.url("ssh")
	unpinned.Pin, anonymous.Token = "", ""
	sshOnly := must(ssh.NewSignerFromKey(must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))))
	stranger := must(ssh.NewSignerFromKey(newKey(t)))
	for _, err := range []error{
		f.refusal(unpinned, DialConfig{}),
		f.refusal(anonymous, DialConfig{}),
		f.refusal(f.url("tls"), DialConfig{Signer: sshOnly}),
		f.refusal(f.url("ssh"), DialConfig{Signer: stranger}),
		f.refusal(f.url("wss"), DialConfig{Token: must(auth.SignToken(stranger, time.Unix(0, 0)))}),
	} {
		if !redial.Refused(err) {
			t.Errorf("a worker would wait for ever after %v", err)
		}
	}
}
