// Package discovery holds the inputs and outputs of the built-in operations,
// which heads, registries and clients must agree on.
package discovery

import (
	"encoding/json"
	"errors"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/schema"
)

// Features that a worker may announce when it registers.
const (
	FeatureCredit  = "credit"  // obeys a request's window
	FeatureStreams = "streams" // also reads requests on streams that the head opens
	FeatureInput   = "input"   // returns credit for streamed input, and reads why a call is aborted
)

// List answers /services/list.
type List struct {
	Operations []Summary `json:"operations"`
	// Next is the After of the next page, or empty if this is the last.
	Next string `json:"next,omitempty"`
}

// Summary is one line of a List.
type Summary struct {
	Name        string `json:"name"`
	Namespace   string `json:"namespace"`
	Type        string `json:"op_type"`
	Description string `json:"description"`
}

// Name is the input of /services/schema.
type Name struct {
	Name string `json:"name"`
}

// Registration is the input of /head/services/register.
type Registration struct {
	Node       string          `json:"node"`
	Operations json.RawMessage `json:"operations,omitempty"`
	Shared     bool            `json:"shared,omitempty"`
	Replica    string          `json:"replica,omitempty"`
	Features   []string        `json:"features"`
	// Claims are what the node says about itself; see [CheckClaims].
	Claims map[string]string `json:"claims,omitempty"`
}

// Registered answers /head/services/register.
type Registered struct {
	Node       string   `json:"node"`
	Operations int      `json:"operations"`
	Warnings   []string `json:"warnings"`
}

// NodeSelection is what the input of /head/services/nodes has beside a [Query].
type NodeSelection struct {
	// Offline adds the nodes that are expected but not connected.
	Offline bool `json:"offline,omitzero"`
	// Claims are those that a node must make.
	Claims map[string]string `json:"claims,omitempty"`
}

// Nodes answers /head/services/nodes.
type Nodes struct {
	Nodes []Node `json:"nodes"`
	// Next is as in List.
	Next string `json:"next,omitempty"`
	// WithOffline confirms NodeSelection.Offline, which an older head ignores.
	WithOffline bool `json:"with_offline,omitzero"`
}

// Node is one line of Nodes.
type Node struct {
	Name        string    `json:"name"`
	Identity    string    `json:"identity"`
	Transport   string    `json:"transport"`
	RTT         float64   `json:"rtt_ms"`
	Operations  int       `json:"operations"`
	Replicas    int       `json:"replicas"`
	ReplicaIDs  []string  `json:"replica_ids,omitempty"`
	Shared      bool      `json:"shared"`
	ConnectedAt time.Time `json:"connected_at,omitzero"`
	Offline     bool      `json:"offline,omitzero"`
	LastSeen    time.Time `json:"last_seen,omitzero"`
	// Claims are those on which all replicas agree.
	Claims map[string]string `json:"claims,omitempty"`
}

// Event is an item of /head/events/subscribe. Without From, it is the input of
// /head/events/publish; with globs for Type and Topic, that of subscribe.
type Event struct {
	Type    string          `json:"type"`
	Topic   string          `json:"topic"`
	Payload json.RawMessage `json:"payload"`
	From    string          `json:"from,omitempty"`
}

// InvalidInput turns a schema's refusal into a call's error, with the field in its details.
func InvalidInput(operation string, refusal error) *callproto.Error {
	failure := callproto.Errorf(callproto.CodeInvalidInput, "bad input for %s: %w", operation, refusal)
	if where, ok := errors.AsType[*schema.Error](refusal); ok {
		failure.Details, _ = json.Marshal(where)
	}
	return failure
}
