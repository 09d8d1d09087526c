package cluster

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/router/internal/core"
)

// protocolVersion covers chunks, notices and the store's records.
const protocolVersion = 1

// peer is another head. It is guarded by Cluster.mu.
type peer struct {
	id string
	// link is the latest, or nil. One that is down still says which names the peer
	// held, which stay its own until its lease has run out.
	link    *link
	dialing bool
	refusal string // the last that was logged
	events  uint64 // how many it has published, as far as is known
	stopped bool   // it has said goodbye, though its lease may outlast that
}

func (p *peer) connected() bool { return p != nil && p.link != nil && p.link.up }

// link is one trunk to a peer, and what was heard on it. It is guarded by Cluster.mu.
type link struct {
	peer    *peer
	trunk   *trunk
	session *core.Session
	offers  map[string]*offer        // by key
	lists   map[int]*core.Operations // by the peer's number
	waiting []chan struct{}          // for the answers to kindSync, oldest first
	since   time.Time
	up      bool
	leaving bool
	skipped bool // an event was left out, and the peer does not know yet
}

// invitation asks a head for a trunk. The answer is empty, or says why not.
type invitation struct {
	Version int    `json:"version"`
	From    string `json:"from"`
	Trunk   string `json:"trunk"`
}

// notNow is the refusal that needs no operator.
const notNow = "not now"

func (c *Cluster) linksLocked(yield func(*link) bool) {
	for _, p := range c.peers {
		if p.connected() && !yield(p.link) {
			return
		}
	}
}

func (c *Cluster) peerLocked(id string) *peer {
	if c.peers[id] == nil {
		c.peers[id] = &peer{id: id}
	}
	return c.peers[id]
}

// notePeers takes the list of heads that hold a lease.
func (c *Cluster) notePeers(heads []string) {
	// After an outage all leases have run out, and the others need time to return.
	trustAbsence := c.store.heldFor() > lease
	c.mu.Lock()
	defer c.unlock()
	for _, id := range heads {
		if id != c.id {
			c.peerLocked(id)
		}
	}
	for id, p := range c.peers {
		if trustAbsence && !p.connected() && !p.dialing && !slices.Contains(heads, id) {
			c.dropLinkLocked(p)
			delete(c.peers, id)
			if !p.stopped { // it will never say what it published while it was out of reach
				c.logger.Info("another head's lease has run out", "head", id)
				c.router.EventsLost()
			}
		}
	}
}

// callRoll asks the other heads for their ids, when the store cannot list them.
// Otherwise heads that reach each other would stay apart for as long as
// JetStream is down, or too slow for a renewal.
func (c *Cluster) callRoll() {
	_ = c.nats().PublishRequest(c.subject("roll", "call"), c.subject("roll", c.id), nil) // the next beat tries again
}

func (c *Cluster) answerRoll(call *nats.Msg) { _ = call.Respond([]byte(c.id)) }

func (c *Cluster) hearRoll(answer *nats.Msg) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if id := string(answer.Data); id != c.id && callproto.ValidNode(id) {
		c.peerLocked(id)
	}
}

// dialPeers starts to dial each head to which there is no trunk.
func (c *Cluster) dialPeers() *sync.WaitGroup {
	var dials sync.WaitGroup
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, p := range c.peers {
		if p.connected() || p.dialing || p.stopped || c.leaving {
			continue
		}
		dials.Add(1)
		p.dialing = c.spawnLocked(func() {
			defer dials.Done()
			refusal := c.dial(p.id)
			c.mu.Lock()
			defer c.mu.Unlock()
			if refusal != "" && refusal != notNow && refusal != p.refusal {
				c.logger.Warn("another head refuses a trunk", "head", p.id, "cause", refusal)
			}
			p.dialing, p.refusal = false, refusal
		})
		if !p.dialing {
			dials.Done()
		}
	}
	return &dials
}

// dial returns the peer's refusal, if it gave one. The next beat tries again.
func (c *Cluster) dial(id string) (refusal string) {
	invite := invitation{Version: protocolVersion, From: c.id, Trunk: rand.Text()[:8]}
	t, err := c.openTrunk(id, invite.Trunk)
	if err != nil {
		return ""
	}
	ctx, cancel := context.WithTimeout(c.life, patience)
	defer cancel()
	answer, err := c.nats().RequestWithContext(ctx, c.subject("head", id), encode(invite))
	if err == nil {
		refusal = string(answer.Data)
	}
	if err != nil || refusal != "" || !c.attach(id, t, false) {
		c.discard(t)
	}
	return refusal
}

func (c *Cluster) accept(request *nats.Msg) {
	var invite invitation
	refusal := ""
	if json.Unmarshal(request.Data, &invite) != nil || invite.Version != protocolVersion ||
		!callproto.ValidNode(invite.From) || !callproto.ValidNode(invite.Trunk) {
		refusal = fmt.Sprintf("it speaks version %d of the cluster's protocol: run the same release on every head", protocolVersion)
	} else if t, err := c.openTrunk(invite.From, invite.Trunk); err != nil {
		refusal = notNow
	} else if !c.attach(invite.From, t, true) {
		refusal = notNow
		c.discard(t)
	}
	_ = request.Respond([]byte(refusal)) // without it the dialer gives the trunk up
}

func (c *Cluster) openTrunk(peerID, trunkID string) (*trunk, error) {
	return openTrunk(c.nats().Conn, c.subject("trunk", c.id+"."+trunkID), c.subject("trunk", peerID+"."+trunkID))
}

// discard ends a trunk that was never attached.
func (c *Cluster) discard(t *trunk) {
	_ = t.Close()
	t.keepAlive()
}

// attach makes t the trunk to a peer, in place of any other, and tells the peer
// all that this head serves. When two heads dial each other, the lower id's dial counts.
func (c *Cluster) attach(id string, t *trunk, invited bool) bool {
	c.mu.Lock()
	defer c.unlock()
	p := c.peerLocked(id)
	if c.leaving || c.life.Err() != nil || (invited && p.dialing && c.id < id) {
		return false
	}
	c.dropLinkLocked(p)
	l := &link{peer: p, trunk: t, offers: map[string]*offer{}, lists: map[int]*core.Operations{}, since: time.Now(), up: true}
	p.link = l
	l.session = c.router.AttachHead(&pipe.Conn{Transport: "cluster", Remote: "head " + id, Stream: t}, func(n core.Notice) { c.hear(l, n) })
	c.greetLocked(l)
	c.logger.Info("joined another head", "head", id)
	return c.spawnLocked(func() {
		defer context.AfterFunc(c.life, func() { _ = t.Close() })()
		t.keepAlive()
		<-l.session.Done()
		c.linkEnded(l)
	})
}

func (c *Cluster) linkEnded(l *link) {
	c.mu.Lock()
	defer c.unlock()
	p, cause := l.peer, l.trunk.cause
	switch {
	case !l.up:
	case c.leaving || c.life.Err() != nil:
		c.dropLinkLocked(p)
	case p.stopped:
		c.logger.Info("another head has left", "head", p.id)
		c.dropLinkLocked(p)
	default:
		if errors.Is(cause, io.EOF) {
			cause = errors.New("the other head ended the trunk")
		}
		c.logger.Warn("lost another head", "head", p.id, "cause", cause)
		c.takeDownLocked(l)
		c.router.EventsLost()
		if time.Since(l.since) > beat { // one that fails at once is not dialled again at once
			c.renewNow.raise()
		}
	}
}

// takeDownLocked stops routing through a link, and remembers its offers.
func (c *Cluster) takeDownLocked(l *link) {
	if !l.up {
		return
	}
	l.up = false
	_ = l.trunk.Close()
	for _, o := range l.offers {
		c.reconcileLocked(o.Node, reasonDisconnected)
	}
	for _, list := range l.lists {
		list.Release()
	}
	for _, answered := range l.waiting {
		close(answered)
	}
	l.lists, l.waiting = nil, nil
}

// dropLinkLocked forgets all that a peer's link has said.
func (c *Cluster) dropLinkLocked(p *peer) {
	if p.link == nil {
		return
	}
	c.takeDownLocked(p.link)
	for _, o := range p.link.offers {
		c.removeLocked(o)
	}
	p.link = nil
}

func (c *Cluster) cutTrunks(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for l := range c.linksLocked {
		_ = l.trunk.fail(cause)
	}
}

// awaitPeers returns when every connected head has acted on what it was told so
// far, or has taken too long.
func (c *Cluster) awaitPeers() {
	var answers []chan struct{}
	c.mu.Lock()
	for l := range c.linksLocked {
		answered := make(chan struct{})
		answers, l.waiting = append(answers, answered), append(l.waiting, answered)
		l.session.Tell(notice(kindSync, struct{}{}, nil))
	}
	c.mu.Unlock()
	timeout := time.After(patience)
	for _, answered := range answers {
		select {
		case <-answered:
		case <-timeout:
			return
		}
	}
}
