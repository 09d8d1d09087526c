package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/display"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/forward"
	"github.com/alknet-go/alknet/internal/program/remote"
	"github.com/alknet-go/alknet/internal/wire/api"
)

func (a *app) forwardCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "forward NODE [LOCAL:][HOST:]PORT...",
		Short: "Reach a node's TCP ports on this machine's loopback",
		Long: `Reach a node's TCP ports on this machine's loopback, until you press Ctrl-C.

PORT is on the node's own loopback, or on a HOST that its worker's --allow-connect
names. LOCAL is the port here: the same by default, and any free one for 0.`,
		Example: `  alknet forward dev1 3000                    # localhost:3000 is dev1's port 3000
  alknet forward dev1 8080:3000 5432:db:5432  # several at once`,
		Args:              takes(2, unlimited),
		ValidArgsFunction: a.completeNode,
		RunE: func(_ *cobra.Command, arguments []string) error {
			var routes []forward.Route
			for _, text := range arguments[1:] {
				route, err := forward.ParseRoute(text)
				if err != nil {
					return usageError{err}
				}
				routes = append(routes, route)
			}
			return a.onNode(arguments[0], func(ctx context.Context, node remote.Node) error {
				return a.forward(ctx, node, routes)
			})
		},
	}
}

func (a *app) forward(ctx context.Context, node remote.Node, routes []forward.Route) error {
	if _, err := node.Client.Schema(ctx, "/"+node.Name+api.OpConnect); err != nil {
		return explainNoPorts(ctx, node, err)
	}
	var ports []*forward.Port
	for _, route := range routes {
		port, err := forward.Listen(route)
		if err != nil {
			return err
		}
		defer port.Close()
		ports = append(ports, port)
	}
	for _, port := range ports {
		if err := a.printForward(node.Name, port); err != nil {
			return err
		}
	}

	var serving sync.WaitGroup
	defer serving.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	for _, port := range ports {
		serving.Go(func() {
			port.Serve(ctx, node.Client, node.Name, func(err error) {
				a.printError(fmt.Errorf("%s: %w", port.Address(), withHint(err, "")))
			})
		})
	}
	a.noteSilentPorts(ctx, node, routes)
	select {
	case <-node.Client.Done(): // the login has been refused, which no reconnecting mends
		return node.Client.Err()
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (a *app) printForward(node string, port *forward.Port) error {
	if a.json {
		return a.stdout.printJSON(map[string]string{"local": port.Address(), "node": node, "target": port.Route.Target()}, false)
	}
	return a.print(fmt.Sprintf("%s -> %s on %s\n", port.Address(), port.Route.Target(), node))
}

// noteSilentPorts reads the node's list. A trial connection would use up a server that takes only one.
func (a *app) noteSilentPorts(ctx context.Context, node remote.Node, routes []forward.Route) {
	listening, err := client.Call[api.PortsOutput](ctx, node.Client, "/"+node.Name+api.OpPorts, nil)
	if err != nil || a.json {
		return
	}
	for _, route := range routes {
		listens := slices.ContainsFunc(listening.Ports, func(l api.Listener) bool { return l.Port == route.Remote.Port })
		if route.Remote.Host == "" && !listens {
			a.note("Nothing that you may reach listens on port %d of %s yet: 'alknet ports %[2]s' lists what does.", route.Remote.Port, node.Name)
		}
	}
}

// explainNoPorts says why a node lacks an operation on ports.
func explainNoPorts(ctx context.Context, node remote.Node, err error) error {
	if callproto.CodeOf(err) != callproto.CodeNotFound {
		return err
	}
	stream, openErr := client.Open[[]byte, []byte](ctx, node.Client, "/"+node.Name+api.OpConnect, nil)
	if errors.Is(openErr, errors.ErrUnsupported) {
		return withHint(callproto.Errorf(callproto.CodeNotFound, "forwarding a port needs a newer head"), "Upgrade alknet-head.")
	}
	if openErr == nil {
		stream.Close()
	}
	advice := "It needs a newer worker, or --allow-connect if it runs with --no-shell or --read-only."
	if _, listErr := node.Client.Schema(ctx, "/"+node.Name+api.OpPorts); listErr == nil {
		advice = "It is connected to another head of the cluster, and needs a newer head there."
	}
	return withHint(callproto.Errorf(callproto.CodeNotFound, "%s offers no ports", node.Name), "%s", advice)
}

func (a *app) portsCommand() *cobra.Command {
	return &cobra.Command{
		Use:               "ports NODE",
		Short:             "List the TCP ports that are listening on a node",
		Long:              "List the TCP ports that are listening on a node, and that \"alknet forward\" can reach.",
		Example:           "  alknet ports dev1",
		Args:              takes(1, 1),
		ValidArgsFunction: a.completeNode,
		RunE: func(_ *cobra.Command, arguments []string) error {
			return a.onNode(arguments[0], func(ctx context.Context, node remote.Node) error {
				listening, err := client.Call[api.PortsOutput](ctx, node.Client, "/"+node.Name+api.OpPorts, nil)
				if err != nil {
					return explainNoPorts(ctx, node, err)
				}
				table := display.Table{Header: []string{"PORT", "ADDRESS", "PROCESS"}}
				for _, listener := range listening.Ports {
					table.Add(strconv.Itoa(listener.Port), listener.Address, cmp.Or(listener.Process, "-"))
				}
				return a.printTable(&table, listening)
			})
		},
	}
}
