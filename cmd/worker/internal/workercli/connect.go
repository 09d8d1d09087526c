package workercli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"

	"golang.org/x/term"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/internal/login"
	"github.com/alknet-go/alknet/internal/wire/redial"
)

func (o options) connection(logger *slog.Logger) (client.Config, error) {
	if !o.stdio {
		config, err := login.Resolve(o.head, o.identity)
		config.Logger = logger
		return config, err
	}
	if term.IsTerminal(int(os.Stdin.Fd())) {
		return client.Config{}, errors.New("--stdio needs pipes, and this is a terminal: name the command in head.toml, with no -t for ssh or docker")
	}
	return client.Config{Stream: standardStreams(), Logger: logger}, nil
}

// standardStreams goes through a pipe, since Close cannot interrupt a read or a
// write of the streams themselves.
func standardStreams() io.ReadWriteCloser {
	ours, theirs := net.Pipe()
	relay := func(to io.Writer, from io.Reader) {
		_, _ = io.CopyBuffer(struct{ io.Writer }{to}, struct{ io.Reader }{from}, make([]byte, 256<<10))
		_ = theirs.Close()
	}
	go relay(theirs, os.Stdin)
	go relay(os.Stdout, theirs)
	return ours
}

// nodeName is --node, or else the identity's name, for which it waits until a
// head answers or ctx ends.
func (o options) nodeName(ctx context.Context, config client.Config) (string, error) {
	switch {
	case o.node != "":
		return o.node, nil
	case o.stdio:
		return "stdio", nil // the head names the commands that it starts
	}
	var name string
	err := new(redial.Backoff).KeepTrying(ctx, config.Logger, func(ctx context.Context) (err error) {
		name, err = identityName(ctx, config)
		return err
	})
	switch {
	case ctx.Err() != nil:
		return "", nil
	case err == nil && !callproto.ValidNode(name):
		return "", fmt.Errorf("the identity's name %q cannot be a node's: give --node NAME", name)
	}
	return name, err
}

func identityName(ctx context.Context, config client.Config) (string, error) {
	c, err := client.Dial(ctx, config)
	if err != nil {
		return "", err
	}
	defer c.Close()
	identity, err := c.WhoAmI(ctx)
	return identity.ID, err
}
