package greedy

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/transport"
)

// codeRefused counts an SSH login or channel that was refused.
const codeRefused callproto.Code = "refused"

// SSHKey returns the key of the identity that has this token. Deriving it spares
// the processes of a trial a second secret.
func SSHKey(token string) ssh.Signer {
	seed := sha256.Sum256([]byte(token))
	signer, _ := ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(seed[:])) // this kind of key always suits
	return signer
}

func refused(err error) error {
	if err == nil {
		return nil
	}
	return callproto.Errorf(codeRefused, "%w", err)
}

// dialSSH logs in at the gateway for the stock worker, until ctx ends.
func (c *Caller) dialSSH(ctx context.Context) (*ssh.Client, error) {
	join, err := transport.ParseURL(c.URL)
	if err != nil {
		return nil, err
	}
	connection, err := ssh.Dial("tcp", join.Host, &ssh.ClientConfig{
		User: c.Node, Auth: []ssh.AuthMethod{ssh.PublicKeys(SSHKey(join.Token))},
		HostKeyCallback: ssh.InsecureIgnoreHostKey(), //nolint:gosec // the trial's own head, on loopback
	})
	if err == nil {
		context.AfterFunc(ctx, func() { _ = connection.Close() })
	}
	return connection, refused(err)
}

func runOverSSH(connection *ssh.Client) error {
	session, err := connection.NewSession()
	if err != nil {
		return refused(err)
	}
	defer session.Close()
	return session.Run("true")
}

// sshLogins makes n, as many at a time as [Caller.Connect] does.
func sshLogins(ctx context.Context, c *Caller, n int) {
	sideBySide(dialsAtOnce, func(first int) {
		for i := first; i < n; i += dialsAtOnce {
			_, err := c.dialSSH(ctx)
			c.count(err)
		}
	})
}

// sshChannels opens n over a few connections. What comes on them is not read.
func sshChannels(open func(*ssh.Client) (io.Writer, error), send func(io.Writer)) run {
	return func(ctx context.Context, c *Caller, n int) {
		sideBySide(Connections, func(first int) {
			connection, err := c.dialSSH(ctx)
			if err != nil {
				c.count(err)
				return
			}
			for i := first; i < n; i += Connections {
				go func() {
					channel, err := open(connection)
					c.count(refused(err))
					if err == nil {
						send(channel)
					}
				}()
			}
		})
		time.Sleep(quietTime)
	}
}

func sshSession(request, argument string) func(*ssh.Client) (io.Writer, error) {
	return func(connection *ssh.Client) (io.Writer, error) {
		channel, requests, err := connection.OpenChannel("session", nil)
		if err != nil {
			return nil, err
		}
		go ssh.DiscardRequests(requests)
		granted, err := channel.SendRequest(request, true, ssh.Marshal(struct{ Argument string }{argument}))
		if err == nil && !granted {
			err = fmt.Errorf("the gateway refused %s %s", request, argument)
		}
		return channel, err
	}
}

func sendZeros(to io.Writer) {
	forever(zeros)(0, func(any) error {
		_, err := to.Write(zeros)
		return err
	})
}

// listOverSFTP opens the crowded folder again and again.
func listOverSFTP(to io.Writer) {
	const initialize, openFolder, version = 1, 11, 3
	send := func(message any) error {
		packet := ssh.Marshal(message)
		_, err := to.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(packet))), packet...)) //nolint:gosec // it is short
		return err
	}
	err := send(struct {
		Kind    uint8
		Version uint32
	}{initialize, version})
	for id := uint32(1); err == nil; id++ {
		err = send(struct {
			Kind uint8
			ID   uint32
			Path string
		}{openFolder, id, "crowd"})
	}
}

func sshForwards(ctx context.Context, c *Caller, n int) {
	echo, err := serveEcho(ctx)
	if err != nil {
		c.count(err)
		return
	}
	sshChannels(func(connection *ssh.Client) (io.Writer, error) { return connection.Dial("tcp", echo.String()) }, sendZeros)(ctx, c, n)
}
