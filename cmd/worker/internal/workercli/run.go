package workercli

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/worker"
)

func run(ctx context.Context, o options, logger *slog.Logger) error {
	ctx, second := onSignals(ctx, logger)
	config, err := o.connection(logger)
	if err != nil {
		return err
	}
	if err := hideCredentials(config); err != nil {
		logger.Warn("other processes of this user may be able to read the credential", "cause", err)
	}
	secrets, err := o.secretPaths()
	if err != nil {
		return err
	}
	environment := commandEnvironment(config)
	sandbox, err := o.sandbox.config(environment, logger)
	if err != nil {
		return err
	}
	stock, err := worker.Open(worker.Config{
		Grace: max(o.grace, time.Nanosecond), // 0 would mean the default

		Root: o.root, ReadOnly: o.readOnly, NoShell: o.noShell, OpsFile: o.ops, AllowConnect: o.allowConnect,
		Environment: environment, Sandbox: sandbox, Secrets: secrets, Labels: o.labels, Shared: o.shared, Record: o.record.config(logger),
	})
	if err != nil {
		return err
	}
	defer stock.Close()
	stock.Registry.Budget = o.budget
	collectWithin(o.budget)
	keepDescriptorsFromCommands()

	for _, flag := range o.mcp {
		err := stock.StartMCP(ctx, worker.MCPServer{Definition: flag, Logger: logger})
		if ctx.Err() != nil && err != nil {
			return nil // a signal cut the start short
		} else if err != nil {
			return err
		}
	}

	served := make(chan error, 1)
	go func() { served <- serve(ctx, o, config, stock) }()
	select {
	case err := <-served:
		return explain(err, o, logger)
	case <-second:
		stock.Hurry()
		logger.Info("stopping at once")
		return nil
	}
}

func serve(ctx context.Context, o options, config client.Config, stock *worker.Worker) error {
	name, config, err := o.join(ctx, config)
	if ctx.Err() != nil {
		return nil // a signal came first
	}
	if err != nil {
		return err
	}
	return stock.Serve(ctx, config, name)
}

// explain says why serving has ended, and what to do about it.
func explain(err error, o options, logger *slog.Logger) error {
	switch code := callproto.CodeOf(err); {
	case err == nil:
		logger.Info("stopped")
		return nil
	case code == callproto.CodeUnavailable && o.stdio:
		logger.Info("stopped, since the head has closed the connection")
		return nil
	case code == callproto.CodeUnauthenticated:
		return fmt.Errorf("the head refused this worker's credential: get a new URL from alknet-head invite NAME --role worker (%w)", err)
	case code == callproto.CodeReplaced:
		return fmt.Errorf("another worker has taken this node over: to run both, give each its own --node, or both --shared (%w)", err)
	case code == callproto.CodeForbidden, code == callproto.CodeConflict:
		return fmt.Errorf("the head refused this node (%w)", err)
	}
	return err
}
