package workercli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"time"

	"golang.org/x/term"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/internal/login"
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
	reported := ""
	for pause := 500 * time.Millisecond; ctx.Err() == nil; pause = min(2*pause, 10*time.Second) {
		name, err := identityName(ctx, config)
		switch code := callproto.CodeOf(err); {
		case ctx.Err() != nil:
		case err == nil && !callproto.ValidNode(name):
			return "", fmt.Errorf("the identity's name %q cannot be a node's: give --node NAME", name)
		case code != callproto.CodeUnavailable && code != callproto.CodeTimeout && code != callproto.CodeOverloaded:
			return name, err
		case err.Error() != reported:
			reported = err.Error()
			config.Logger.Warn("cannot reach the head; still trying", "cause", err)
		}
		select {
		case <-time.After(rand.N(pause)): // jitter
		case <-ctx.Done():
		}
	}
	return "", nil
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
