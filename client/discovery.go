package client

import (
	"context"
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
}

// WhoAmI returns the identity that the head knows this client by.
func (c *Client) WhoAmI(ctx context.Context) (acl.Identity, error) {
	return Call[acl.Identity](ctx, c, whoAmIPath, nil)
}

// Nodes lists the nodes on which this client may call something.
func (c *Client) Nodes(ctx context.Context) ([]NodeInfo, error) {
	list, err := Call[struct {
		Nodes []NodeInfo `json:"nodes"`
	}](ctx, c, "/head/services/nodes", nil)
	return list.Nodes, err
}

// Operations lists what this client may call, by full path. The specs hold only
// a name, type and description; [Client.Schema] has the rest.
func (c *Client) Operations(ctx context.Context) ([]registry.OperationSpec, error) {
	list, err := Call[struct {
		Operations []registry.OperationSpec `json:"operations"`
	}](ctx, c, "/head/services/list", nil)
	return list.Operations, err
}

// Schema returns the whole spec of the operation at path.
func (c *Client) Schema(ctx context.Context, path string) (registry.OperationSpec, error) {
	return Call[registry.OperationSpec](ctx, c, "/head/services/schema", discovery.Name{Name: path})
}
