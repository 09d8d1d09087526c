package cli

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/gateway"
)

func (a *app) mcpCommand() *cobra.Command {
	var compact bool
	command := &cobra.Command{
		Use:   "mcp [GLOB]...",
		Short: "Serve operations as MCP tools on stdin and stdout",
		Long: `Serve the operations that you may call as MCP tools on stdin and stdout, for an MCP client to start.
With --compact there are at most 12 tools, made for an agent; without it, one for each operation.
Globs narrow the operations, as for "alknet ls". --timeout bounds connecting only.`,
		Example: "  alknet mcp --compact\n  alknet mcp dev1/fs '/*/search/query'",
		ValidArgsFunction: func(command *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
			return a.completePath(command, nil, typed)
		},
		RunE: func(_ *cobra.Command, globs []string) error {
			for i, glob := range globs {
				if strings.TrimSpace(glob) == "" { // an unset variable must not offer every tool
					return usagef("a glob is empty: write one such as '/dev1/fs/*', or none for every operation")
				}
				globs[i] = expandGlob(glob)
			}
			server, err := gateway.NewStdio(globs...)
			if err != nil {
				return asUsage(err)
			}
			server.Compact = compact
			return a.serveMCP(server)
		},
	}
	command.Flags().BoolVar(&compact, "compact", false, "offer at most 12 tools, whatever the number of nodes")
	return command
}

func (a *app) serveMCP(server *gateway.Stdio) error {
	config, err := a.config()
	if err != nil {
		return err
	}
	return a.interrupts.run(func(ctx context.Context) error {
		connecting, cancel := a.bounded(ctx)
		defer cancel()
		c, err := dial(connecting, config)
		if err != nil {
			return err
		}
		defer c.Close()
		if isTerminal(a.stdin) {
			a.note("Waiting for MCP messages on stdin. This command is for an MCP client to start; Ctrl-C ends it.")
		}
		return server.Serve(ctx, c, a.stdin, a.stdout)
	})
}
