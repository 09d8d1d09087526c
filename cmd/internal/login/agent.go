package login

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"
)

// agentTimeout leaves time to confirm the use of a key.
const agentTimeout = time.Minute

// agentKey is a key in ssh-agent. It connects for each signature, so a worker
// can log in again after the agent has been restarted.
type agentKey struct {
	socket string
	public ssh.PublicKey
}

func fromAgent(public ssh.PublicKey) (ssh.Signer, error) {
	key := agentKey{os.Getenv("SSH_AUTH_SOCK"), public}
	if key.socket == "" {
		return nil, errors.New("no ssh-agent is running")
	}
	return key, key.use(func(ssh.AlgorithmSigner) error { return nil })
}

func (k agentKey) use(act func(ssh.AlgorithmSigner) error) error {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: k.socket})
	if err != nil {
		return fmt.Errorf("ssh-agent cannot be reached (%w)", err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(agentTimeout))
	signers, err := agent.NewClient(conn).Signers()
	if err != nil {
		return fmt.Errorf("ssh-agent does not list its keys (%w)", err)
	}
	for _, signer := range signers {
		if held, ok := signer.(ssh.AlgorithmSigner); ok && bytes.Equal(signer.PublicKey().Marshal(), k.public.Marshal()) {
			return act(held)
		}
	}
	return errors.New("ssh-agent does not hold the key")
}

func (k agentKey) PublicKey() ssh.PublicKey { return k.public }

func (k agentKey) Sign(random io.Reader, data []byte) (*ssh.Signature, error) {
	return k.SignWithAlgorithm(random, data, "")
}

func (k agentKey) SignWithAlgorithm(random io.Reader, data []byte, algorithm string) (signature *ssh.Signature, err error) {
	err = k.use(func(held ssh.AlgorithmSigner) error {
		signature, err = held.SignWithAlgorithm(random, data, algorithm)
		return err
	})
	return signature, err
}
