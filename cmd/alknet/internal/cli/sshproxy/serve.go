package sshproxy

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/gateway"
)

// Serve is the SSH server of the node that host names, until in ends. It asks for no
// login: whoever has started it has the credential that connect uses.
func Serve(keys Keys, host string, in io.Reader, out io.WriteCloser, connect func() (*client.Client, error)) error {
	config := &ssh.ServerConfig{
		ServerVersion: "SSH-2.0-alknet",
		NoClientAuth:  true,
		// Some clients never try to log in without a credential.
		PasswordCallback:  func(ssh.ConnMetadata, []byte) (*ssh.Permissions, error) { return &ssh.Permissions{}, nil },
		PublicKeyCallback: func(ssh.ConnMetadata, ssh.PublicKey) (*ssh.Permissions, error) { return &ssh.Permissions{}, nil },
	}
	// The client chooses, and OpenSSH would take ChaCha20, which is several times slower in Go.
	config.Ciphers = []string{ssh.CipherAES128GCM, ssh.CipherAES256GCM, ssh.CipherAES128CTR, ssh.CipherAES256CTR}
	config.AddHostKey(keys.signer)
	conn, channels, requests, err := ssh.NewServerConn(pipes{bufio.NewReaderSize(in, 64<<10), out}, config)
	if err != nil {
		return fmt.Errorf("no SSH client completed a handshake on standard input: %w", err)
	}
	return new(gateway.SSH).Serve(gateway.SSHConn{
		Conn: conn, Channels: channels, Requests: requests, Node: strings.TrimSuffix(host, suffix), Connect: connect,
	})
}

// pipes is standard input and output as a connection. Closing the output ends ssh,
// and with it the input.
type pipes struct {
	io.Reader
	io.WriteCloser
}

func (pipes) LocalAddr() net.Addr              { return &net.UnixAddr{Net: "pipe"} }
func (pipes) RemoteAddr() net.Addr             { return &net.UnixAddr{Net: "pipe"} }
func (pipes) SetDeadline(time.Time) error      { return nil }
func (pipes) SetReadDeadline(time.Time) error  { return nil }
func (pipes) SetWriteDeadline(time.Time) error { return nil }
