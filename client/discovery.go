package client

import (
	"context"
	"errors"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/registry"
)

const whoAmIPath = "/head/services/whoami"

// NodeInfo describes a node.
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
	ConnectedAt time.Time `json:"connected_at,omitzero"`
	// Offline marks a node that is expected but not connected, which is listed only
	// for [NodeQuery.Offline]. It has a Name, an Identity, and the Claims that it made last.
	Offline bool `json:"offline,omitzero"`
	// LastSeen is when an offline node was last connected, or zero if it never was.
	LastSeen time.Time `json:"last_seen,omitzero"`
	// Claims are those on which all of its replicas agree.
	Claims Claims `json:"claims,omitzero"`
}

// WhoAmI returns the identity that the head knows this client by.
func (c *Client) WhoAmI(ctx context.Context) (acl.Identity, error) {
	return Call[acl.Identity](ctx, c, whoAmIPath, nil)
}

// Nodes lists the nodes on which this client may call something.
func (c *Client) Nodes(ctx context.Context) ([]NodeInfo, error) {
	return discovery.Collect(c.SelectNodes(ctx, NodeQuery{}))
}

// NodeQuery selects nodes. The zero NodeQuery selects all that are connected.
type NodeQuery struct {
	// Names are globs, of which a node must match one.
	Names []string
	// Claims must all be among the node's, with the same values.
	Claims map[string]string
	// Offline adds the nodes that the head expects but that are not connected, if this
	// client's path rules allow some call on them.
	Offline bool
}

// SelectNodes yields the nodes that a query selects, by name, a page at a time. A head
// that is too old to know of offline nodes fails a query for them with [errors.ErrUnsupported].
func (c *Client) SelectNodes(ctx context.Context, query NodeQuery) iter.Seq2[NodeInfo, error] {
	return discovery.Lister[NodeInfo]{
		Compile: discovery.NodeFilter,
		NameOf:  func(node NodeInfo) string { return node.Name },
		Fetch:   func(page discovery.Query) ([]NodeInfo, string, error) { return c.fetchNodes(ctx, page, query) },
	}.All(discovery.Query{Only: query.Names, Limit: discovery.PageSize})
}

func (c *Client) fetchNodes(ctx context.Context, page discovery.Query, query NodeQuery) (nodes []NodeInfo, next string, err error) {
	input := struct {
		discovery.Query
		discovery.NodeSelection
	}{page, discovery.NodeSelection{Offline: query.Offline, Claims: query.Claims}}
	answer, err := Call[struct {
		Nodes       []NodeInfo `json:"nodes"`
		Next        string     `json:"next"`
		WithOffline bool       `json:"with_offline"`
	}](ctx, c, "/head/services/nodes", input)
	if err != nil {
		return nil, "", err
	}
	if query.Offline && !answer.WithOffline {
		return nil, "", callproto.Errorf(callproto.CodeNotFound, "%w: listing offline nodes needs a newer head", errors.ErrUnsupported)
	}
	if len(query.Claims) > 0 { // an older head ignores them
		answer.Nodes = slices.DeleteFunc(answer.Nodes, func(node NodeInfo) bool { return !discovery.HasClaims(node.Claims.Map(), query.Claims) })
	}
	return answer.Nodes, answer.Next, nil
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
