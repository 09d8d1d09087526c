package client

import (
	"context"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/registry"
)

const whoAmIPath = "/head/services/whoami"

// NodeInfo describes a connected node.
type NodeInfo struct {
	Name string `json:"name"`
	// Identity is who serves it.
	Identity  string `json:"identity"`
	Transport string `json:"transport"`
	// RTTMs is its round-trip time to the head in milliseconds, or 0 if unknown.
	RTTMs float64 `json:"rtt_ms"`
	// Operations counts those that the asker may call.
	Operations  int       `json:"operations"`
	Replicas    int       `json:"replicas"`
	Shared      bool      `json:"shared"`
	ConnectedAt time.Time `json:"connected_at"`
	// Claims are those on which all of its replicas agree.
	Claims Claims `json:"claims,omitzero"`
}

// WhoAmI returns the identity that the head knows this client by.
func (c *Client) WhoAmI(ctx context.Context) (acl.Identity, error) {
	return Call[acl.Identity](ctx, c, whoAmIPath, nil)
}

// Nodes lists the nodes on which this client may call something.
func (c *Client) Nodes(ctx context.Context) ([]NodeInfo, error) {
	return discovery.Collect(c.FindNodes(ctx))
}

// FindNodes yields those of [Client.Nodes] whose names match a glob, such as "web*",
// or all if there is no glob. The head sends only these, a page at a time.
func (c *Client) FindNodes(ctx context.Context, globs ...string) iter.Seq2[NodeInfo, error] {
	return discovery.Lister[NodeInfo]{
		Compile: discovery.NodeFilter,
		NameOf:  func(node NodeInfo) string { return node.Name },
		Fetch: func(query discovery.Query) ([]NodeInfo, string, error) {
			page, err := Call[struct {
				Nodes []NodeInfo `json:"nodes"`
				Next  string     `json:"next"`
			}](ctx, c, "/head/services/nodes", query)
			return page.Nodes, page.Next, err
		},
	}.All(discovery.Query{Only: globs, Limit: discovery.PageSize})
}

// Operations lists what this client may call, by full path. The specs hold only
// a name, type and description; [Client.Schema] has the rest.
func (c *Client) Operations(ctx context.Context) ([]registry.OperationSpec, error) {
	specs, err := discovery.Collect(c.FindOperations(ctx))
	slices.SortFunc(specs, func(a, b registry.OperationSpec) int { return strings.Compare(a.Name, b.Name) })
	return specs, err
}

// FindOperations yields those of [Client.Operations] whose paths match a glob, such
// as "/web*/fs/*", or all if there is no glob. The head sends only these, a page at a time.
func (c *Client) FindOperations(ctx context.Context, globs ...string) iter.Seq2[registry.OperationSpec, error] {
	return discovery.Lister[registry.OperationSpec]{
		Compile: discovery.PathFilter,
		NameOf:  func(spec registry.OperationSpec) string { return spec.Name },
		Fetch: func(query discovery.Query) ([]registry.OperationSpec, string, error) {
			page, err := Call[struct {
				Operations []registry.OperationSpec `json:"operations"`
				Next       string                   `json:"next"`
			}](ctx, c, "/head/services/list", query)
			return page.Operations, page.Next, err
		},
	}.All(discovery.Query{Only: globs, Limit: discovery.PageSize})
}

// Schema returns the whole spec of the operation at path.
func (c *Client) Schema(ctx context.Context, path string) (registry.OperationSpec, error) {
	return Call[registry.OperationSpec](ctx, c, "/head/services/schema", discovery.Name{Name: path})
}
