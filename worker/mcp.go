package worker

import (
	"cmp"
	"context"
	"log/slog"

	"github.com/alknet-go/alknet/worker/internal/mcpwrap"
)

// MCPServer is a program that speaks MCP on its standard input and output.
type MCPServer struct {
	// Definition is NAME=COMMAND, as for alknet-worker --mcp. A shell runs the
	// command in the root, and its tools become /NAME/tool.
	Definition string
	// Logger defaults to slog.Default.
	Logger *slog.Logger
}

// StartMCP keeps a server running until Close, and returns once its tools are in
// the registry. ctx bounds only the start. It must not run at the same time as
// Close or another StartMCP.
func (w *Worker) StartMCP(ctx context.Context, server MCPServer) error {
	started, err := mcpwrap.Start(ctx, mcpwrap.Config{
		Flag: server.Definition, Registry: w.Registry, Site: w.site, Dir: w.Dir(), Env: w.config.Environment, ReadOnly: w.config.ReadOnly,
		Logger: cmp.Or(server.Logger, slog.Default()), OnChange: w.noteChange,
	})
	if err != nil {
		return err
	}
	w.mcpServers = append(w.mcpServers, started)
	return nil
}
