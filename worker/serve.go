package worker

import (
	"cmp"
	"context"
	"log/slog"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
)

// Serve offers the registry as the node of that name, as [client.Serve] does, and
// registers it anew whenever an MCP server's tools have changed. When ctx ends,
// it lets running work finish within [Config.Grace], and returns nil. A Worker
// serves once.
func (w *Worker) Serve(ctx context.Context, config client.Config, name string) error {
	logger := cmp.Or(config.Logger, slog.Default())
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, w.drain)
	first := make(chan *client.Client, 1)
	node := client.Node{
		Name: name, Registry: w.Registry, Shared: w.config.Shared, Replica: w.Replica, Settle: w.settle, Grace: w.config.Grace,
		Claims: w.claims,
		OnRegistered: func(c *client.Client) {
			logger.Info("serving", "node", name, "root", w.Dir(), "operations", len(w.Registry.Specs()), "replica", w.Replica)
			select {
			case first <- c:
			default:
			}
		},
	}
	go func() {
		select {
		case c := <-first:
			w.announceChanges(ctx, c, node, logger)
		case <-ctx.Done():
		}
	}()
	return client.Serve(ctx, config, node)
}

func (w *Worker) noteChange() {
	select {
	case w.changed <- struct{}{}:
	default:
	}
}

func (w *Worker) announceChanges(ctx context.Context, c *client.Client, node client.Node, logger *slog.Logger) {
	for {
		select {
		case <-w.changed:
		case <-ctx.Done():
			return
		}
		// Without a connection there is nothing to mend: the next one registers what there is then.
		err := c.Register(ctx, node)
		if err != nil && ctx.Err() == nil && callproto.CodeOf(err) != callproto.CodeUnavailable {
			logger.Warn("the head did not take the changed operations", "cause", err)
		}
	}
}
