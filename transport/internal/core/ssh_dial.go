package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"sync/atomic"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/internal/wire/redial"
	"github.com/alknet-go/alknet/internal/wire/retryable"
)

func (d *dialer) dialSSH(ctx context.Context) (*pipe.Conn, error) {
	if d.url.Pin == "" {
		return nil, callproto.Errorf(CodeUntrustedHead,
			"%s %w: add the ?pin= that `alknet-head invite` prints", d.url.where(), redial.ErrNoPin)
	}
	config := &ssh.ClientConfig{
		Config:            sshAlgorithms(),
		User:              "alknet",
		HostKeyAlgorithms: []string{ssh.KeyAlgoED25519},
		HostKeyCallback:   func(_ string, _ net.Addr, key ssh.PublicKey) error { return d.checkPin(pinOf(key)) },
	}
	refusal, err := d.addSSHCredential(ctx, config)
	if err != nil {
		return nil, err
	}
	config.BannerCallback = func(reason string) error {
		refusal = printable(reason)
		return nil
	}
	socket, err := d.dialSocket(ctx, d.url.Host)
	if err != nil {
		return nil, err
	}
	// The library's own timeout covers only the TCP connect.
	stop := context.AfterFunc(ctx, func() { _ = socket.Close() })
	stream, err := openSSH(socket, d.url.Host, config)
	if !stop() {
		return nil, ctx.Err()
	}
	if err != nil {
		_ = socket.Close()
		if refusal == auth.ErrSuspended.Error() {
			return nil, refusalFor(auth.ErrSuspended)
		}
		if reason, passing := strings.CutPrefix(refusal, sshTryAgain); passing {
			return nil, retryable.Unavailable("%s", reason)
		}
		if isSSHRefusal(err) {
			// A banner has only words.
			return nil, &callproto.Error{
				Code: callproto.CodeUnauthenticated, Message: refusal, Retryable: strings.HasSuffix(refusal, auth.ErrClock.Error()),
			}
		}
		return nil, err
	}
	return &pipe.Conn{Stream: stream, HalfClose: true, Abort: socket.Close}, nil
}

// addSSHCredential returns what to say if the head refuses the credential. An
// agent stays connected until ctx ends.
func (d *dialer) addSSHCredential(ctx context.Context, config *ssh.ClientConfig) (refusal string, err error) {
	const remedy = ": add it with `alknet-head invite NAME --key FILE.pub`, or see whether it has expired or was revoked"
	if d.Signer != nil {
		signers := []ssh.Signer{d.Signer}
		if several, ok := d.Signer.(interface{ Signers() []ssh.Signer }); ok {
			signers = several.Signers() // a key's certificate, then the bare key
		}
		signers = withoutSHA1(signers)
		if len(signers) == 0 {
			return "", callproto.Errorf(callproto.CodeUnauthenticated,
				"this RSA key signs only with SHA-1, which a head refuses: use an Ed25519 key, or an ssh.AlgorithmSigner that has rsa-sha2-256")
		}
		config.Auth = []ssh.AuthMethod{ssh.PublicKeys(signers...)}
		refusal = "the head refused the key " + ssh.FingerprintSHA256(d.Signer.PublicKey())
		if certificate, ok := signers[0].PublicKey().(*ssh.Certificate); ok {
			return fmt.Sprintf("%s and its certificate: no identity trusts the CA %s for the principals %q",
				refusal, ssh.FingerprintSHA256(certificate.SignatureKey), certificate.ValidPrincipals), nil
		}
		return refusal + remedy, nil
	}
	if token := cmp.Or(d.Token, d.url.Token); strings.HasPrefix(token, apiKeyPrefix) {
		config.User = token
		return "the head refused the API key: get a new one with `alknet-head invite`", nil
	}
	signers, err := agentSigners(ctx)
	if err != nil {
		missing := callproto.Errorf(callproto.CodeUnauthenticated,
			"no credential for %s: give a key with --identity, or add one to ssh-agent (%w)", d.url.where(), err)
		missing.Retryable = !errors.Is(err, errNoAgent) // an agent may be restarting, or locked
		return "", missing
	}
	config.Auth = []ssh.AuthMethod{ssh.PublicKeys(withoutSHA1(signers)...)}
	return "the head refused every key in ssh-agent; choose one" + remedy, nil
}

var errNoAgent = errors.New("SSH_AUTH_SOCK is not set")

func agentSigners(ctx context.Context) ([]ssh.Signer, error) {
	path := os.Getenv("SSH_AUTH_SOCK")
	if path == "" {
		return nil, errNoAgent
	}
	conn, err := new(net.Dialer).DialContext(ctx, "unix", path)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	signers, err := agent.NewClient(conn).Signers()
	if err == nil && len(signers) == 0 {
		err = errors.New("the agent holds no keys")
	}
	return signers, err
}

func openSSH(socket net.Conn, addr string, config *ssh.ClientConfig) (*sshStream, error) {
	conn, channels, requests, err := ssh.NewClientConn(socket, addr, config)
	if err != nil {
		return nil, err
	}
	channel, channelRequests, err := ssh.NewClient(conn, channels, requests).
		OpenChannel(sshChannelType, ssh.Marshal(directTCPIP{Host: sshDestination}))
	if err != nil {
		return nil, err
	}
	return newSSHStream(channel, channelRequests, socket, new(atomic.Int32)), nil
}

// isSSHRefusal goes by the text, since the library has no type for either case.
func isSSHRefusal(err error) bool {
	return strings.Contains(err.Error(), "unable to authenticate") ||
		strings.Contains(err.Error(), "too many authentication failures")
}
