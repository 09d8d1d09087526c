package worker

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"time"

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

// mcpPatience is how long a server that is slow to start holds up everything else.
const mcpPatience = 10 * time.Second

// StartMCP keeps a server running until Close. It returns once its tools are in the
// registry, or after at most 10 s; those that come later are added then. A server that
// fails is logged and started again, so only a bad definition is an error. It must not
// run at the same time as Close or another StartMCP.
func (w *Worker) StartMCP(ctx context.Context, server MCPServer) error {
	for _, running := range w.mcpServers {
		if strings.HasPrefix(server.Definition, running.Name()+"=") {
			return fmt.Errorf("--mcp %s: another server has that name: choose another", running.Name())
		}
	}
	waiting, cancel := context.WithTimeout(ctx, mcpPatience)
	defer cancel()
	started, err := mcpwrap.Start(waiting, mcpwrap.Config{
		Flag: server.Definition, Registry: w.Registry, Site: w.site, Dir: w.Dir(), Env: w.config.Environment, ReadOnly: w.config.ReadOnly,
		Logger: cmp.Or(server.Logger, slog.Default()), OnChange: w.noteChange,
	})
	if err != nil {
		return err
	}
	w.mcpServers = append(w.mcpServers, started)
	return ctx.Err()
}
