package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/cmd/alknet/internal/cli/display"
	"github.com/alknet-go/alknet/internal/discovery"
)

func (a *app) nodesCommand() *cobra.Command {
	var all bool
	var labels []string
	command := &cobra.Command{
		Use:   "nodes [GLOB]",
		Short: "List the connected nodes, or all that are expected",
		Long: `List the connected nodes. --all adds those that are offline although an identity names them.
Host, system, version and labels are each node's own word.`,
		Example: "  alknet nodes\n  alknet nodes 'web*' --all\n  alknet nodes --label role=db --label os=linux\n  alknet nodes | cut -f1",
		Args:    takes(0, 1),
		RunE: func(_ *cobra.Command, globs []string) error {
			query, err := parseNodeQuery(globs, labels)
			if err != nil {
				return err
			}
			query.Offline = all
			return a.connected(func(ctx context.Context, c *client.Client) error { return a.printNodes(ctx, c, query) })
		},
	}
	command.Flags().BoolVarP(&all, "all", "a", false, "add the nodes that are offline, with when each was last seen")
	addLabelFlag(command, &labels)
	return command
}

func addLabelFlag(command *cobra.Command, labels *[]string) {
	command.Flags().StringArrayVarP(labels, "label", "l", nil, "only the nodes with the label `KEY=VALUE` (repeatable)")
	_ = command.RegisterFlagCompletionFunc("label", cobra.NoFileCompletions) // fails only for an unknown flag
}

func parseNodeQuery(globs, labels []string) (client.NodeQuery, error) {
	if _, err := discovery.NodeFilter(globs); err != nil {
		return client.NodeQuery{}, asUsage(err)
	}
	claims, err := discovery.ParseLabels(labels)
	if err != nil {
		return client.NodeQuery{}, usageError{err}
	}
	return client.NodeQuery{Names: globs, Claims: claims}, nil
}

// selectionText repeats what a query asks for, or is empty if that is every node.
func selectionText(query client.NodeQuery) string {
	return strings.Join(append(slices.Clone(query.Names), claimPairs(query.Claims)...), " and ")
}

func (a *app) printNodes(ctx context.Context, c *client.Client, query client.NodeQuery) error {
	nodes, err := discovery.Collect(c.SelectNodes(ctx, query))
	if errors.Is(err, errors.ErrUnsupported) {
		return errors.New("--all needs a newer head, since this one does not know which nodes are offline")
	}
	if err != nil {
		return err
	}
	switch selection := selectionText(query); {
	case len(nodes) == 0 && !a.json && selection == "":
		a.note("No node that you may see is connected. Start one with 'alknet-worker'.")
	case len(nodes) == 0 && !a.json && query.Offline:
		a.note("No node that you may see matches %s.", selection)
	case len(nodes) == 0 && !a.json:
		a.note("No connected node that you may see matches %s.", selection)
	case query.Offline:
		return a.printTable(a.machineTable(nodes), nodes)
	default:
		return a.printTable(a.connectionTable(nodes), nodes)
	}
	return nil
}

// connectionTable says how each node is connected.
func (a *app) connectionTable(nodes []client.NodeInfo) *display.Table {
	table := &display.Table{Header: []string{"NODE", "IDENTITY", "TRANSPORT", "RTT", "OPERATIONS", "REPLICAS", "CONNECTED"}}
	withClaims := slices.ContainsFunc(nodes, func(node client.NodeInfo) bool { return node.Claims != client.Claims{} })
	if withClaims {
		table.Header = append(table.Header, "CLAIMS")
	}
	for _, node := range nodes {
		rtt := "-"
		if node.RTTMs > 0 {
			rtt = fmt.Sprintf("%.1fms", node.RTTMs)
		}
		row := []string{node.Name, node.Identity, node.Transport, rtt, strconv.Itoa(node.Operations), strconv.Itoa(node.Replicas), a.moment(node.ConnectedAt)}
		if withClaims { // labels come first, since a terminal cuts the column short
			machine, labels := splitClaims(node)
			row = append(row, claimsText(labels, machine))
		}
		table.Add(row...)
	}
	return table
}

// machineTable says what each node is, and whether it is there.
func (a *app) machineTable(nodes []client.NodeInfo) *display.Table {
	table := &display.Table{Header: []string{"NODE", "STATE", "LAST SEEN", "HOST", "SYSTEM", "VERSION", "LABELS"}}
	for _, node := range nodes {
		state, seen := "online", "now"
		if node.Offline {
			state, seen = "offline", a.moment(node.LastSeen)
		}
		machine, labels := splitClaims(node)
		system := strings.Trim(machine[discovery.ClaimOS]+"/"+machine[discovery.ClaimArch], "/")
		table.Add(node.Name, state, seen,
			a.cell(machine[discovery.ClaimHost]), a.cell(system), a.cell(machine[discovery.ClaimVersion]), claimsText(labels))
	}
	return table
}

// cell keeps one node's long claim from widening a column for all.
func (a *app) cell(claim string) string {
	const widest = 40
	if a.forPeople() {
		claim = display.Fit(claim, widest)
	}
	return cmp.Or(claim, "-")
}

// moment is how long ago a time was, for people, and otherwise that time.
func (a *app) moment(at time.Time) string {
	switch {
	case at.IsZero():
		return "never"
	case a.forPeople():
		return max(time.Since(at), 0).Round(time.Second).String() + " ago"
	}
	return at.Format(time.RFC3339)
}

// splitClaims parts what every stock worker says of its machine from the rest.
func splitClaims(node client.NodeInfo) (machine, labels map[string]string) {
	machine, labels = map[string]string{}, map[string]string{}
	for name, value := range node.Claims.Map() {
		if discovery.IsStockClaim(name) && name != discovery.ClaimSandbox {
			machine[name] = value
		} else {
			labels[name] = value
		}
	}
	return machine, labels
}

func claimsText(groups ...map[string]string) string {
	var pairs []string
	for _, claims := range groups {
		pairs = append(pairs, claimPairs(claims)...)
	}
	return cmp.Or(strings.Join(pairs, " "), "-")
}

// claimPairs quotes a value that could pass for further claims.
func claimPairs(claims map[string]string) (pairs []string) {
	for _, name := range slices.Sorted(maps.Keys(claims)) {
		value := claims[name]
		if strings.ContainsAny(value, ` ="`) {
			value = strconv.Quote(value)
		}
		pairs = append(pairs, name+"="+value)
	}
	return pairs
}
