package cli

import (
	"context"
	"sync"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/webconsole"
)

func (a *app) consoleCommand() *cobra.Command {
	var port uint16
	var noOpen bool
	command := &cobra.Command{
		Use:   "console",
		Short: "Open the console in a browser, through this command's login",
		Long: `Serve the console on a loopback port and open it in a browser, until you press Ctrl-C.

The page reaches the head through this command, so it needs no key and no certificate.
Whoever holds the printed link acts as you while the command runs. --timeout bounds connecting only.`,
		Example: "  alknet console\n  alknet console --no-open --port 7421",
		Args:    takes(0, 0),
		RunE: func(*cobra.Command, []string) error {
			config, err := a.config()
			if err != nil {
				return err
			}
			return a.interrupts.run(func(ctx context.Context) error { return a.serveConsole(ctx, config, port, !noOpen) })
		},
	}
	command.Flags().BoolVar(&noOpen, "no-open", false, "print the link, and open no browser")
	command.Flags().Uint16Var(&port, "port", 0, "listen on this `PORT` of 127.0.0.1 (default: any free one)")
	_ = command.RegisterFlagCompletionFunc("port", cobra.NoFileCompletions) // it fails only for an unknown flag
	return command
}

func (a *app) serveConsole(ctx context.Context, config client.Config, port uint16, open bool) error {
	connecting, cancel := a.bounded(ctx)
	defer cancel()
	head, err := webconsole.Reach(connecting, config)
	if err != nil {
		return suggestDoctor(err)
	}
	server, err := webconsole.Listen(port, head)
	if err != nil {
		return err
	}
	if err := a.printLink(server.Link()); err != nil {
		return err
	}

	var opening sync.WaitGroup
	defer opening.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	if open {
		opening.Go(func() {
			if err := server.OpenBrowser(ctx); err != nil {
				a.note("Cannot open a browser (%v): paste the link into one.", err)
			}
		})
	}
	return server.Serve(ctx)
}

func (a *app) printLink(link string) error {
	if a.json {
		return a.stdout.printJSON(map[string]string{"url": link}, false)
	}
	a.note("The console is at this link until you press Ctrl-C. Keep it to yourself: it acts as you.")
	return a.print(link + "\n")
}
