package cluster

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/retryable"
	"github.com/alknet-go/alknet/router/internal/core"
)

const (
	// A claim that meets a rival is tried again for a moment, since the news of its
	// leaving may be on the way. One that meets a silent head waits longer, so that
	// the worker gets the name soon after the lease runs out, despite its backoff.
	rivalWait  = 250 * time.Millisecond
	leaseWait  = 3 * time.Second
	claimPause = 10 * time.Millisecond
	// settlers is how many records are mended at once.
	settlers = 16
)

var errTaken = errors.New("the store gives the name to another identity")

// Claim implements [core.Cluster]. While the store cannot be reached, it
// admits a worker unless another identity is known to have the name, and the
// store has its say later.
func (c *Cluster) Claim(ctx context.Context, registration core.Offer, operations json.RawMessage) error {
	sum := sha256.Sum256(operations)
	refusal := c.tryClaim(ctx, &offer{Offer: registration}, sum, operations, nil)
	for start := time.Now(); refusal != nil; {
		waited := time.Since(start)
		if waited > leaseWait || ctx.Err() != nil || c.router.Draining() {
			return refusal
		}
		if waited > rivalWait {
			if conflict := c.conflict(registration.Node, registration.Owner); conflict != nil {
				return conflict
			}
		}
		time.Sleep(claimPause + waited/8)
		refusal = c.tryClaim(ctx, &offer{Offer: registration}, sum, operations, refusal)
	}
	return nil
}

// tryClaim lets an earlier refusal stand unless the store itself overrules it.
func (c *Cluster) tryClaim(ctx context.Context, o *offer, sum digest, operations []byte, earlier *callproto.Error) *callproto.Error {
	n := c.occupy(ctx, o.Node)
	if n == nil {
		return retryable.Unavailable("the cluster is busy with node %s: try again shortly", o.Node)
	}
	defer c.vacate(o.Node, n)

	c.mu.Lock()
	rivals := c.rivalsLocked(o.Node, o.Owner)
	o.Rank = time.Now().UnixNano()
	for _, known := range n.offers {
		o.Rank = max(o.Rank, known.Rank+1)
	}
	c.mu.Unlock()
	if len(rivals) > 0 {
		return heldElsewhere(o.Node)
	}
	err := c.acquire(ctx, o.Node, n, o.Owner, o.Rank)
	if errors.Is(err, errTaken) {
		return heldElsewhere(o.Node)
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil {
		o.Rank = n.stored.Rank
	} else {
		c.unsettleLocked(o.Node) // the write may have landed
		if earlier != nil {
			return earlier
		}
	}
	c.addLocalLocked(o, sum, operations)
	return nil
}

// rivalsLocked returns the offers of a name that are another identity's.
func (c *Cluster) rivalsLocked(node, owner string) (rivals []*offer) {
	for _, o := range c.offersLocked(node) {
		if o.Owner != owner {
			rivals = append(rivals, o)
		}
	}
	return rivals
}

// conflict returns CONFLICT if another identity certainly serves the name, and
// otherwise nil. That code stops a worker for good, and a trunk stays up for some
// seconds after its head has died, so the rival's head has to answer now.
func (c *Cluster) conflict(node, owner string) *callproto.Error {
	hasRivalLocked := func(t *trunk) bool {
		return t.up && slices.ContainsFunc(c.rivalsLocked(node, owner), func(o *offer) bool { return o.trunk == t })
	}
	heard := c.hearFrom(node, hasRivalLocked)
	c.mu.Lock()
	defer c.mu.Unlock()
	if !slices.ContainsFunc(heard, hasRivalLocked) {
		return nil
	}
	return callproto.Errorf(callproto.CodeConflict, "node %s is served by another identity, on another head: choose another name, or stop that worker", node)
}

func heldElsewhere(node string) *callproto.Error {
	return retryable.Unavailable("node %s is held for another identity, by a head that has not answered: if that head is dead, the name is free within 15 s", node)
}

// occupy waits for its turn at a name's record. It returns nil if ctx ends first.
func (c *Cluster) occupy(ctx context.Context, node string) *name {
	for {
		c.mu.Lock()
		n := c.nameLocked(node)
		busy := n.busy
		if busy == nil {
			n.busy = make(chan struct{})
		}
		c.mu.Unlock()
		if busy == nil {
			return n
		}
		select {
		case <-busy:
		case <-ctx.Done():
			return nil
		}
	}
}

func (c *Cluster) vacate(node string, n *name) {
	c.mu.Lock()
	defer c.mu.Unlock()
	close(n.busy)
	n.busy = nil
	c.tidyLocked(node)
}

// acquire enters this head in a name's record, with at least that rank, unless
// a living head holds it for another owner.
func (c *Cluster) acquire(ctx context.Context, node string, n *name, owner string, rank int64) (err error) {
	n.stored, err = c.store.update(ctx, node, n.stored, func(ctx context.Context, old record) (record, error) {
		next := record{Owner: owner, Heads: []string{c.id}, Rank: max(rank, old.Rank+1)}
		for _, id := range old.Heads {
			switch alive, err := c.otherIsAlive(ctx, id); {
			case err != nil:
				return old, err
			case alive && old.Owner != owner:
				return old, errTaken
			case alive:
				next.Heads = append(next.Heads, id)
			}
		}
		return next, nil
	})
	return err
}

func (c *Cluster) otherIsAlive(ctx context.Context, id string) (bool, error) {
	c.mu.Lock()
	connected := c.heads[id].connected()
	c.mu.Unlock()
	if connected || id == c.id {
		return connected, nil
	}
	return c.store.hasLease(ctx, id)
}

func (c *Cluster) unsettleLocked(node string) {
	c.unsettled[node] = struct{}{}
	c.settleNow.raise()
}

func (c *Cluster) unsettleAll() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for node := range c.names {
		if c.localLocked(node, "") != nil {
			c.unsettleLocked(node)
		}
	}
}

// keepSettled mends the records of unsettled names. What fails waits for the next beat.
func (c *Cluster) keepSettled() {
	tick := time.NewTicker(beat)
	defer tick.Stop()
	for c.settleNow.wait(c.life, tick.C) {
		if !c.store.usable() {
			continue
		}
		c.mu.Lock()
		nodes := c.unsettled
		c.unsettled = map[string]struct{}{}
		c.mu.Unlock()
		var group errgroup.Group
		group.SetLimit(settlers)
		for node := range nodes {
			group.Go(func() error { return c.settle(node) })
		}
		if err := group.Wait(); err != nil {
			c.logger.Debug("a name's record is not settled yet", "cause", err)
		}
	}
}

// settle makes a name's record say what this head serves, or evicts the workers
// here if the name has gone to another identity.
func (c *Cluster) settle(node string) (err error) {
	n := c.occupy(c.life, node)
	if n == nil {
		return nil
	}
	defer c.vacate(node, n)
	c.mu.Lock()
	served := c.localLocked(node, "")
	c.mu.Unlock()
	if served != nil {
		err = c.acquire(c.life, node, n, served.Owner, served.Rank)
	} else {
		n.stored, err = c.store.update(c.life, node, n.stored, func(_ context.Context, old record) (record, error) {
			old.Heads = slices.DeleteFunc(slices.Clone(old.Heads), func(id string) bool { return id == c.id })
			return old, nil
		})
	}
	if err == nil {
		return nil
	}
	var refusal *callproto.Error
	if errors.Is(err, errTaken) {
		refusal = c.conflict(node, served.Owner)
	}

	c.mu.Lock()
	defer c.unlock()
	c.unsettled[node] = struct{}{}
	if refusal != nil {
		for _, o := range n.offers {
			if o.local() {
				c.evictions = append(c.evictions, eviction{o.Key, refusal})
			}
		}
	}
	return err
}
