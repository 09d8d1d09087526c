package cli

import (
	"context"
	"errors"
	"log/slog"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/internal/login"
)

// work is what a command does once it is connected.
type work func(ctx context.Context, c *client.Client) error

// connected runs do with a client, until it returns, --timeout passes or a
// signal arrives.
func (a *app) connected(do work) error {
	config, err := a.config()
	if err != nil {
		return err
	}
	return a.interrupts.run(func(ctx context.Context) error {
		ctx, cancel := a.bounded(ctx)
		defer cancel()
		c, err := dial(ctx, config)
		if err != nil {
			return err
		}
		defer c.Close()
		err = do(ctx, c)
		if _, coded := errors.AsType[*callproto.Error](err); !coded && errors.Is(err, context.DeadlineExceeded) {
			return callproto.Errorf(callproto.CodeTimeout, "not done after %s", a.timeout)
		}
		return err
	})
}

// config may ask for a passphrase, so it runs before signals are caught.
func (a *app) config() (client.Config, error) {
	config, err := login.Resolve(a.head, a.identity)
	if err != nil {
		return config, asUsage(err)
	}
	config.Logger = slog.New(slog.DiscardHandler)
	_, err = parseURLs(config.URL)
	return config, err
}

// bounded applies --timeout, if it was given.
func (a *app) bounded(ctx context.Context) (context.Context, context.CancelFunc) {
	if a.timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, a.timeout)
}

// dial sets no limit of its own: the client's is for each URL, so a silent head
// leaves time for the next.
func dial(ctx context.Context, config client.Config) (*client.Client, error) {
	c, err := client.Dial(ctx, config)
	return c, suggestDoctor(err)
}

// suggestDoctor adds a hint to a failure to connect that the network may have caused.
func suggestDoctor(err error) error {
	if code := callproto.CodeOf(err); code == callproto.CodeUnavailable || code == callproto.CodeTimeout {
		return withHint(err, "'alknet doctor' tries every way to the head.")
	}
	return err
}
