package core

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/jsonscan"
)

// Offer is one connection's registration of a node. Key is new each time, and
// unique among all heads.
type Offer struct {
	Key       string    `json:"key"`
	Node      string    `json:"node"`
	Owner     string    `json:"owner"`
	Replica   string    `json:"replica,omitempty"`
	Transport string    `json:"transport"`
	Since     time.Time `json:"since"` // of the connection's first registration
	Shared    bool      `json:"shared,omitempty"`
	// Named says that the owner may serve the node by its name, and not only by a glob.
	Named bool `json:"named,omitempty"`
	// Claims are what the node says about itself. They are never changed.
	Claims map[string]string `json:"claims,omitempty"`
}

// Displaces is the rule for takeovers, on one head and between heads. It reports
// whether o and an older offer of the same owner cannot serve the node side by side.
func (o *Offer) Displaces(old *Offer, sameConnection bool) bool {
	return !o.Shared || !old.Shared || sameConnection || (o.Replica != "" && o.Replica == old.Replica)
}

// member is an offer in the routing table. Only retired changes.
type member struct {
	Offer
	worker     *worker // for a mirror, that of the trunk to its head
	operations *operationSet
	features   workerFeatures
	gauge      *gauge
	// mirrored marks a mirror: an offer that was made to another head.
	mirrored bool
	// cluster is told what becomes of the offer. It is standalone{} for one that is
	// not this head's to share.
	cluster Cluster
	retired bool // guarded by worker.mu
}

// gauge says how busy a replica is. A worker on this head has one for all of its
// members. A mirror has its own, which counts only the calls sent from here.
type gauge struct {
	calls    atomic.Int32
	draining atomic.Bool
}

// workerFeatures are the additions that a worker names when it registers.
type workerFeatures struct {
	credit, streams, input bool
	names                  []string // of those three that are set
}

func parseFeatures(given []string) (f workerFeatures) {
	has := func(name string) bool {
		found := slices.Contains(given, name)
		if found {
			f.names = append(f.names, name)
		}
		return found
	}
	f.credit, f.streams, f.input = has(discovery.FeatureCredit), has(discovery.FeatureStreams), has(discovery.FeatureInput)
	return f
}

// load orders replicas by their calls in flight. Among equals, one on this head comes first.
func (m *member) load() int {
	load := 2 * int(m.gauge.calls.Load())
	if m.mirrored {
		load++
	}
	return load
}

// nameOf returns what the member is asked for, as JSON. Another head is given the
// offer's key in the node's place.
func (m *member) nameOf(op *operation) []byte {
	if m.mirrored {
		return jsonscan.AppendQuoted(nil, "/"+m.Key+op.name)
	}
	return op.wireName
}

// retire returns once no more calls can be queued for m. A worker that hears its
// new registration answered thus gets no call on that stream that only the old
// rules let in. A call on a stream of its own may still be under way.
func (m *member) retire() {
	m.worker.mu.Lock()
	defer m.worker.mu.Unlock()
	m.retired = true
}
