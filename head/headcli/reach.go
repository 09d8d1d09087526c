package headcli

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/head/internal/state"
)

// describeReach says what an identity may do, a line for each kind of access. It
// groups paths by node, since a role's /*/… is easy to overlook beside an --allow
// that was meant to narrow it.
func describeReach(identity acl.Identity) string {
	var lines []string
	add := func(format string, values []string) {
		if len(values) > 0 {
			lines = append(lines, "  "+fmt.Sprintf(format, strings.Join(values, ", ")))
		}
	}
	for _, group := range byNode(identity.Allow) {
		add("call on "+group.where+": %s", group.operations)
	}
	add("but never %s", identity.Deny)
	if slices.Contains(identity.Scopes, "*") {
		add("use %s", []string{"every scope"})
	} else {
		add("use the scopes %s", identity.Scopes)
	}
	for _, resource := range slices.Sorted(maps.Keys(identity.Resources)) {
		add("act on the resource %s", []string{resource + ": " + strings.Join(identity.Resources[resource], ", ")})
	}
	add("serve %s", describeNodes(identity.Nodes))
	add("send the events %s", identity.Publish)
	add("see the events %s", identity.Subscribe)
	add("within the limits %s", state.DescribeLimits(identity.Limits))
	if !identity.Expires.IsZero() {
		add("until %s", []string{identity.Expires.UTC().Format(time.RFC3339)})
	}
	return strings.Join(lines, "\n")
}

// describeEnrollment says what an enrolment URL with the rules of pattern can do.
func describeEnrollment(pattern acl.Identity, uses int) string {
	count, until := "any number of workers", "it is revoked"
	if uses > 0 {
		count = fmt.Sprintf("up to %d worker(s)", uses)
	}
	if !pattern.Expires.IsZero() {
		until = pattern.Expires.UTC().Format(time.RFC3339)
	}
	text := fmt.Sprintf("The URL enrols %s, with free names that match %s, until %s. Each may serve its own node",
		count, strings.Join(pattern.Nodes, " or "), until)
	pattern.Nodes, pattern.Expires = nil, time.Time{}
	if reach := describeReach(pattern); reach != "" {
		return text + ", and:\n" + reach
	}
	return text + ", and call nothing."
}

// nodeGroup is the allow globs that share their first segment.
type nodeGroup struct {
	where      string
	operations []string
}

func byNode(globs []string) []nodeGroup {
	var groups []nodeGroup
	for _, glob := range globs {
		node, operation, _ := strings.Cut(strings.TrimPrefix(strings.TrimSpace(glob), "/"), "/")
		if operation == "" || operation == "*" {
			operation = "every operation"
		}
		where := describeNode(node)
		i := slices.IndexFunc(groups, func(group nodeGroup) bool { return group.where == where })
		if i < 0 {
			i = len(groups)
			groups = append(groups, nodeGroup{where: where})
		}
		groups[i].operations = append(groups[i].operations, operation)
	}
	return groups
}

func describeNodes(globs []string) []string {
	var described []string
	for _, glob := range globs {
		described = append(described, describeNode(glob))
	}
	return described
}

func describeNode(glob string) string {
	switch {
	case glob == "*":
		return "EVERY node"
	case strings.ContainsAny(glob, "*?[{"):
		return "the nodes that match " + glob
	}
	return "the node " + glob
}
