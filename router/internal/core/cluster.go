package core

import (
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/registry"
)

// Cluster is what the router needs in order to share its nodes with other
// heads. It is called with no lock held. The other direction is AttachHead,
// Mirror, Evict and Deliver.
type Cluster interface {
	// Claim asks whether this head may serve an offer, and may block until ctx ends.
	// Its error, such as CONFLICT, refuses the registration. Otherwise Release
	// follows some day.
	Claim(ctx context.Context, offer Offer, operations json.RawMessage) error
	// Announce says that a claimed offer now takes calls, and may wait briefly for
	// other heads to know. Offers that it displaced here are released after it.
	Announce(node, key string)
	// Drain says that a claimed offer takes no new calls. It must not block.
	Drain(node, key string)
	// Release ends a claim. It must not block, and may name one that is gone.
	Release(node, key, reason string)
	// Publish passes an authorized event on. It must not block or keep the payload.
	Publish(event discovery.Event)
}

// standalone is the Cluster of what is shared with no other head.
type standalone struct{}

func (standalone) Claim(context.Context, Offer, json.RawMessage) error { return nil }
func (standalone) Announce(_, _ string)                                {}
func (standalone) Drain(_, _ string)                                   {}
func (standalone) Release(_, _, _ string)                              {}
func (standalone) Publish(discovery.Event)                             {}

// SetCluster makes the router share its nodes and events. It must come before
// the first connection is attached.
func (r *Router) SetCluster(c Cluster) { r.cluster = c }

func (r *Router) clustered() bool { return r.cluster != standalone{} }

// Operations is a compiled list of operations, which any number of mirrors may use.
type Operations struct {
	router *Router
	set    *operationSet
}

// Compile takes what a worker has registered at the trunk's other head. The caller
// releases the result. Each owner's lists have an account of their own, so that neither
// another's lists nor its own traffic here can keep its nodes from being mirrored.
func (t *Trunk) Compile(operations json.RawMessage, owner string) (*Operations, error) {
	if len(operations) == 0 {
		return nil, refuse(callproto.CodeInvalidInput, "the operations nest too deeply for this head")
	}
	r := t.session.router
	set, refusal := r.acquireOperations(operations, r.accountOf(owner+" at "+t.session.remote))
	if refusal != nil {
		return nil, refusal
	}
	return &Operations{r, set}, nil
}

// Release leaves the operations to the mirrors that use them.
func (o *Operations) Release() { o.router.catalog.release(o.set) }

// ForOlderHeads returns a list of operations that has been accepted, without those
// that need a newer head.
func ForOlderHeads(operations json.RawMessage) (plain json.RawMessage, shortened bool) {
	var kept []string
	for raw := range jsonscan.Elements(operations) {
		var spec registry.OperationSpec
		if spec.UnmarshalJSON(raw) == nil && discovery.NeedsNewerHead(string(spec.Type), spec.DeniedWith, spec.Affinity) {
			shortened = true
		} else {
			kept = append(kept, string(raw))
		}
	}
	if !shortened {
		return operations, false
	}
	return json.RawMessage("[" + strings.Join(kept, ",") + "]"), true
}

// Mirror is another head's offer, and the trunk that leads to it.
type Mirror struct {
	Offer
	Draining   bool
	Operations *Operations
	Trunk      *Trunk
}

// Mirror makes these, and no others, the node's members on other heads. They and
// the members here must have one owner. reason is for node.left. It does not
// call the Cluster.
func (r *Router) Mirror(name string, mirrors []Mirror, reason string) {
	r.table.mu.Lock()
	defer r.table.mu.Unlock()
	mirrors = slices.DeleteFunc(mirrors, func(m Mirror) bool { return m.Trunk.session.worker.unlisted })
	unwanted := func(old *member) bool {
		return old.mirrored && !slices.ContainsFunc(mirrors, func(m Mirror) bool { return m.Key == old.Key && m.Trunk.session == old.worker.Session })
	}
	for _, mirror := range mirrors {
		w := &mirror.Trunk.session.worker
		if known := w.members[mirror.Key]; known != nil {
			known.gauge.draining.Store(mirror.Draining)
			continue
		}
		m := &member{
			Offer: mirror.Offer, worker: w, operations: mirror.Operations.set, gauge: new(gauge),
			features: workerFeatures{credit: true, input: true}, mirrored: true, cluster: standalone{},
		}
		m.gauge.draining.Store(mirror.Draining)
		r.catalog.retain(m.operations)
		r.replaceLocked(name, m, unwanted, reason)
	}
	r.replaceLocked(name, nil, unwanted, reason)
}

// Evict closes the connection behind one of this head's offers, which has lost
// its name to another head's. A nil reason means REPLACED. It calls the Cluster.
func (r *Router) Evict(key string, reason *callproto.Error) {
	n, i := r.table.findByKey(key)
	if n == nil {
		return
	}
	if reason == nil {
		reason = replaced(n.name)
	}
	n.members[i].worker.Close(reason)
}

// Deliver gives another head's event to the listeners here. Its payload must be
// strict JSON.
func (r *Router) Deliver(event discovery.Event) {
	r.deliver(event, nil, subscribersOf(event.Type))
}

// EventsLost ends the subscriptions that may have missed another head's events.
// Each head makes its own node.* events, so those go on.
func (r *Router) EventsLost() {
	fault := retryable(callproto.CodeUnavailable, "events from another head may have been lost: subscribe again")
	onlyOfNodes := func(l *listener) bool { return isNodeEvent(l.types.String()) }
	failListeners(slices.DeleteFunc(r.listeners.everyone(), onlyOfNodes), fault)
}
