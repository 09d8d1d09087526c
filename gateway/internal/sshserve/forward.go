package sshserve

import (
	"context"
	"errors"
	"io"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/wire/api"
)

// forward serves a channel of -L, -D or -W (RFC 4254, section 7.2).
func (c *connection) forward(ctx context.Context, request ssh.NewChannel) {
	port, err := c.connect(ctx, request.ExtraData())
	if err != nil {
		reason := ssh.ConnectionFailed
		if callproto.CodeOf(err) == callproto.CodeForbidden {
			reason = ssh.Prohibited
		}
		_ = request.Reject(reason, c.explain(err))
		return
	}
	defer port.Close()
	channel, requests, err := request.Accept()
	if err != nil {
		return
	}
	closed := make(chan struct{})
	go func() {
		ssh.DiscardRequests(requests)
		close(closed)
	}()
	sent := make(chan struct{})
	go func() {
		defer close(sent)
		c.send(port, channel, closed)
	}()
	if _, err := io.Copy(channel, port); err == nil {
		_ = channel.CloseWrite()
		<-sent
	}
	_ = channel.Close()
	<-sent
	<-closed
}

// send passes on what the client sends. It cuts the port off if the client is lost,
// so that half of a request does not pass for all of it.
func (c *connection) send(port callproto.Conn, channel ssh.Channel, closed <-chan struct{}) {
	_, err := io.Copy(port, channel)
	if err != nil || !isOpen(channel) && !c.isConnected() {
		_ = port.Close()
		return
	}
	_ = port.CloseWrite()
	go func() { // a client that has closed the channel waits for no answer
		<-closed
		_ = port.Close()
	}()
}

func (c *connection) isConnected() bool {
	_, _, err := c.Conn.Conn.SendRequest(keepAlive, true, nil)
	return err == nil
}

func (c *connection) connect(ctx context.Context, payload []byte) (callproto.Conn, error) {
	var target struct {
		Host       string
		Port       uint32
		OriginHost string
		OriginPort uint32
	}
	if c.refusal != nil {
		return nil, c.refusal
	}
	if err := ssh.Unmarshal(payload, &target); err != nil {
		return nil, callproto.Errorf(callproto.CodeInvalidInput, "the request to forward is malformed: %w", err)
	}
	call, err := client.Open[[]byte, api.Connected](ctx, c.client, "/"+c.Node+api.OpConnect, api.ConnectInput{Host: target.Host, Port: int(target.Port)})
	if err == nil {
		_, err = call.Receive(ctx)
	}
	switch {
	case err == nil:
		return call.Conn(), nil
	case callproto.CodeOf(err) == callproto.CodeNotFound && !errors.Is(err, errors.ErrUnsupported):
		err = callproto.Errorf(callproto.CodeNotFound,
			"%s offers no ports: that needs a newer worker that is allowed to offer them, or a newer head in front of it", c.Node)
	}
	return nil, err
}
