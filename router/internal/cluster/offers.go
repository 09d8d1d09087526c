package cluster

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"slices"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/router/internal/core"
)

// Reasons for node.left.
const (
	reasonReplaced     = "replaced"
	reasonDisconnected = "disconnected"
)

// name is all that is known of one node name. It is guarded by Cluster.mu.
type name struct {
	offers []*offer
	// busy is set while a goroutine works on the name's record, and closed after.
	// That goroutine owns stored.
	busy   chan struct{}
	stored *entry
}

// offer is a registration on this head or on another.
type offer struct {
	core.Offer
	Draining bool `json:"draining,omitempty"`
	// Rank orders the offers of one name alike on every head: a later one's is higher.
	Rank int64 `json:"rank"`
	List int   `json:"list"`

	trunk     *trunk         // nil on this head
	list      *operationList // on this head only
	announced bool           // on this head only
}

func (o *offer) local() bool { return o.trunk == nil }

func (o *offer) reachable() bool { return o.local() || o.trunk.up }

// displaces applies the router's rule to two offers of one owner.
func (o *offer) displaces(old *offer) bool {
	newer := cmp.Or(cmp.Compare(o.Rank, old.Rank), cmp.Compare(o.Key, old.Key)) > 0
	return newer && o.Displaces(&old.Offer, o.trunk == old.trunk && o.Since.Equal(old.Since))
}

type digest = [sha256.Size]byte

// operationList is what workers here have registered. A fleet mostly registers
// the same, so each list crosses a trunk once.
type operationList struct {
	digest  digest
	number  int
	notices []core.Notice // that tell another head of it
	users   int
}

type eviction struct {
	key    string
	reason *callproto.Error // nil for REPLACED
}

// unlock releases mu and then evicts, since that calls Release.
func (c *Cluster) unlock() {
	evictions := c.evictions
	c.evictions = nil
	c.mu.Unlock()
	for _, e := range evictions {
		c.router.Evict(e.key, e.reason)
	}
}

func (c *Cluster) nameLocked(node string) *name {
	if c.names[node] == nil {
		c.names[node] = new(name)
	}
	return c.names[node]
}

func (c *Cluster) offersLocked(node string) []*offer {
	if n := c.names[node]; n != nil {
		return n.offers
	}
	return nil
}

// localLocked returns this head's offer with that key, or with any if key is "".
func (c *Cluster) localLocked(node, key string) *offer {
	for _, o := range c.offersLocked(node) {
		if o.local() && (key == "" || o.Key == key) {
			return o
		}
	}
	return nil
}

func (c *Cluster) addLocalLocked(o *offer, sum digest, operations []byte) {
	if c.lists[sum] == nil {
		c.lastList++
		c.lists[sum] = &operationList{digest: sum, number: c.lastList, notices: listNotices(c.lastList, o.Owner, bytes.Clone(operations))}
		for _, n := range c.lists[sum].notices {
			c.broadcastLocked(n)
		}
	}
	o.list = c.lists[sum]
	o.List = o.list.number
	o.list.users++
	n := c.nameLocked(o.Node)
	n.offers = append(n.offers, o)
}

func (c *Cluster) removeLocked(o *offer) {
	n := c.names[o.Node]
	n.offers = slices.DeleteFunc(n.offers, func(other *offer) bool { return other == o })
	c.tidyLocked(o.Node)
}

func (c *Cluster) tidyLocked(node string) {
	_, unsettled := c.unsettled[node]
	if n := c.names[node]; n != nil && len(n.offers) == 0 && n.busy == nil && !unsettled {
		delete(c.names, node)
	}
}

// Announce implements [core.Cluster]. It waits, so that a worker whose
// registration has been answered can be called through any head.
func (c *Cluster) Announce(node, key string) {
	c.mu.Lock()
	if o := c.localLocked(node, key); o != nil {
		o.announced = true
		c.broadcastLocked(notice(kindOffer, o, nil))
		c.reconcileLocked(node, reasonReplaced)
	}
	c.unlock()
	c.awaitHeads(node)
}

// Drain implements [core.Cluster].
func (c *Cluster) Drain(node, key string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if o := c.localLocked(node, key); o != nil {
		o.Draining = true
		if o.announced {
			c.broadcastLocked(notice(kindOffer, o, nil))
		}
	}
}

// Release implements [core.Cluster].
func (c *Cluster) Release(node, key, reason string) {
	c.mu.Lock()
	defer c.unlock()
	o := c.localLocked(node, key)
	if o == nil {
		return
	}
	if o.announced {
		c.broadcastLocked(notice(kindWithdraw, withdrawal{key, reason}, nil))
	}
	o.list.users--
	if o.list.users == 0 {
		delete(c.lists, o.list.digest)
		c.broadcastLocked(notice(kindForget, o.List, nil))
	}
	if !slices.ContainsFunc(c.names[node].offers, func(other *offer) bool { return other.local() && other != o }) {
		c.unsettleLocked(node)
	}
	c.removeLocked(o)
	c.reconcileLocked(node, reason)
}

// reconcileLocked brings the router into line with a name's offers. Every head
// runs it on the same offers, so all agree on which serve, and each evicts its
// own losers.
func (c *Cluster) reconcileLocked(node, reason string) {
	offers := slices.DeleteFunc(slices.Clone(c.offersLocked(node)), func(o *offer) bool { return !o.reachable() })
	if slices.ContainsFunc(offers, func(o *offer) bool { return o.Owner != offers[0].Owner }) {
		// Two identities took the name while their heads were apart. Until the store
		// has decided, no call for it crosses a trunk.
		if c.localLocked(node, "") != nil {
			c.unsettleLocked(node)
		}
		offers = nil
	}
	var mirrors []core.Mirror
	evicting := false
	for _, o := range offers {
		// Between two offers on this head, the router has decided already.
		lost := slices.ContainsFunc(offers, func(other *offer) bool { return (!o.local() || !other.local()) && other.displaces(o) })
		switch {
		case lost && o.local():
			c.evictions, evicting = append(c.evictions, eviction{key: o.Key}), true
		case !lost && !o.local() && o.trunk.lists[o.List] != nil:
			mirrors = append(mirrors, core.Mirror{Offer: o.Offer, Draining: o.Draining, Operations: o.trunk.lists[o.List], Trunk: o.trunk.role})
		}
	}
	if !evicting { // or else the loser's Release comes back here
		c.router.Mirror(node, mirrors, reason)
	}
}
