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

// otherHead is another head. It is guarded by Cluster.mu.
type otherHead struct {
	id string
	// trunk is the latest, or nil. One that is down still says which names the other head
	// held, which stay its own until its lease has run out.
	trunk   *trunk
	dialing bool
	refusal string // the last that was logged
	events  uint64 // how many it has published, as far as is known
	stopped bool   // it has said goodbye, though its lease may outlast that
}

func (h *otherHead) connected() bool { return h != nil && h.trunk != nil && h.trunk.up }

// trunk is one connection to another head, and what was heard on it. It is guarded by Cluster.mu.
type trunk struct {
	head    *otherHead
	stream  *natsPipe
	role    *core.Trunk
	offers  map[string]*offer        // by key
	lists   map[int]*core.Operations // by the other head's number
	waiting []openQuestion           // oldest first
	asked   int                      // the id of the latest question
	since   time.Time
	up      bool
	leaving bool
	skipped bool // an event was left out, and the other head does not know yet

	// Only the trunk's reader uses these.
	backlog   backlog
	listOwner string
	heard     map[string]heardOffer // by key, even those that wait in the backlog
}

type openQuestion struct {
	id       int
	answered chan struct{}
}

// invitation asks a head for a trunk. The answer is empty, or says why not.
type invitation struct {
	Version int    `json:"version"`
	From    string `json:"from"`
	Trunk   string `json:"trunk"`
}

// notNow is the refusal that needs no operator.
const notNow = "not now"

func (c *Cluster) trunksLocked(yield func(*trunk) bool) {
	for _, h := range c.heads {
		if h.connected() && !yield(h.trunk) {
			return
		}
	}
}

func (c *Cluster) headLocked(id string) *otherHead {
	if c.heads[id] == nil {
		c.heads[id] = &otherHead{id: id}
	}
	return c.heads[id]
}

// noteHeads takes the list of heads that hold a lease.
func (c *Cluster) noteHeads(leased []string) {
	// After an outage all leases have run out, and the others need time to return.
	trustAbsence := c.store.heldFor() > lease
	c.mu.Lock()
	defer c.unlock()
	for _, id := range leased {
		if id != c.id {
			c.headLocked(id)
		}
	}
	for id, h := range c.heads {
		if trustAbsence && !h.connected() && !h.dialing && !slices.Contains(leased, id) {
			c.dropTrunkLocked(h)
			delete(c.heads, id)
			if !h.stopped { // it will never say what it published while it was out of reach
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
		c.headLocked(id)
	}
}

// dialHeads starts to dial each head to which there is no trunk.
func (c *Cluster) dialHeads() *sync.WaitGroup {
	var dials sync.WaitGroup
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, h := range c.heads {
		if h.connected() || h.dialing || h.stopped || c.leaving {
			continue
		}
		dials.Add(1)
		h.dialing = c.spawnLocked(func() {
			defer dials.Done()
			refusal := c.dial(h.id)
			c.mu.Lock()
			defer c.mu.Unlock()
			if refusal != "" && refusal != notNow && refusal != h.refusal {
				c.logger.Warn("another head refuses a trunk", "head", h.id, "cause", refusal)
			}
			h.dialing, h.refusal = false, refusal
		})
		if !h.dialing {
			dials.Done()
		}
	}
	return &dials
}

// dial returns the other head's refusal, if it gave one. The next beat tries again.
func (c *Cluster) dial(id string) (refusal string) {
	invite := invitation{Version: protocolVersion, From: c.id, Trunk: rand.Text()[:8]}
	stream, err := c.openPipe(id, invite.Trunk)
	if err != nil {
		return ""
	}
	ctx, cancel := context.WithTimeout(c.life, patience)
	defer cancel()
	answer, err := c.nats().RequestWithContext(ctx, c.subject("head", id), encode(invite))
	if err == nil {
		refusal = string(answer.Data)
	}
	if err != nil || refusal != "" || !c.attach(id, stream, false) {
		c.discard(stream)
	}
	return refusal
}

func (c *Cluster) accept(request *nats.Msg) {
	var invite invitation
	refusal := ""
	if json.Unmarshal(request.Data, &invite) != nil || invite.Version != protocolVersion ||
		!callproto.ValidNode(invite.From) || !callproto.ValidNode(invite.Trunk) {
		refusal = fmt.Sprintf("it speaks version %d of the cluster's protocol: run the same release on every head", protocolVersion)
	} else if stream, err := c.openPipe(invite.From, invite.Trunk); err != nil {
		refusal = notNow
	} else if !c.attach(invite.From, stream, true) {
		refusal = notNow
		c.discard(stream)
	}
	_ = request.Respond([]byte(refusal)) // without it the dialer gives the trunk up
}

func (c *Cluster) openPipe(headID, trunkID string) (*natsPipe, error) {
	return openPipe(c.nats().Conn, c.subject("trunk", c.id+"."+trunkID), c.subject("trunk", headID+"."+trunkID))
}

// discard ends a trunk that was never attached.
func (c *Cluster) discard(stream *natsPipe) {
	_ = stream.Close()
	stream.keepAlive()
}

// attach makes t the trunk to another head, in place of any other, and tells the other head
// all that this head serves. When two heads dial each other, the lower id's dial counts.
func (c *Cluster) attach(id string, stream *natsPipe, invited bool) bool {
	c.mu.Lock()
	defer c.unlock()
	h := c.headLocked(id)
	if c.leaving || c.life.Err() != nil || (invited && h.dialing && c.id < id) {
		return false
	}
	c.dropTrunkLocked(h)
	t := &trunk{head: h, stream: stream, heard: map[string]heardOffer{}, offers: map[string]*offer{}, lists: map[int]*core.Operations{}, since: time.Now(), up: true}
	h.trunk = t
	t.role = c.router.AttachHead(&pipe.Conn{Transport: "cluster", Remote: "head " + id, Stream: stream, Buffered: true}, func(n core.Notice) { c.hear(t, n) })
	c.greetLocked(t)
	c.logger.Info("joined another head", "head", id)
	return c.spawnLocked(func() {
		defer context.AfterFunc(c.life, func() { _ = stream.Close() })()
		stream.keepAlive()
		<-t.role.Done()
		c.trunkEnded(t)
	})
}

func (c *Cluster) trunkEnded(t *trunk) {
	c.mu.Lock()
	defer c.unlock()
	h, cause := t.head, t.stream.cause
	switch {
	case !t.up:
	case c.leaving || c.life.Err() != nil:
		c.dropTrunkLocked(h)
	case h.stopped:
		c.logger.Info("another head has left", "head", h.id)
		c.dropTrunkLocked(h)
	default:
		if errors.Is(cause, io.EOF) {
			cause = errors.New("the other head ended the trunk")
		}
		c.logger.Warn("lost another head", "head", h.id, "cause", cause)
		c.takeDownLocked(t)
		c.router.EventsLost()
		if time.Since(t.since) > beat { // one that fails at once is not dialled again at once
			c.renewNow.raise()
		}
	}
}

// takeDownLocked stops routing through a trunk, and remembers its offers.
func (c *Cluster) takeDownLocked(t *trunk) {
	if !t.up {
		return
	}
	t.up = false
	_ = t.stream.Close()
	for _, o := range t.offers {
		c.reconcileLocked(o.Node, reasonDisconnected)
	}
	for _, list := range t.lists {
		list.Release()
	}
	for _, question := range t.waiting {
		close(question.answered)
	}
	t.lists, t.waiting = nil, nil
}

// dropTrunkLocked forgets all that another head's trunk has said.
func (c *Cluster) dropTrunkLocked(h *otherHead) {
	if h.trunk == nil {
		return
	}
	c.takeDownLocked(h.trunk)
	for _, o := range h.trunk.offers {
		c.removeLocked(o)
	}
	h.trunk = nil
}

func (c *Cluster) cutTrunks(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for t := range c.trunksLocked {
		_ = t.stream.fail(cause)
	}
}

// awaitHeads returns when every connected head has acted on what it was told so
// far, or has taken too long. With a node's name, only what is about that node counts.
func (c *Cluster) awaitHeads(node string) { c.hearFrom(node, func(*trunk) bool { return true }) }

// hearFrom is awaitHeads for the trunks that choose picks, under Cluster.mu. It
// returns those that answered or went down in time.
func (c *Cluster) hearFrom(node string, choose func(*trunk) bool) (heard []*trunk) {
	answers := map[*trunk]chan struct{}{}
	c.mu.Lock()
	for t := range c.trunksLocked {
		if choose(t) {
			answers[t] = make(chan struct{})
			t.asked++
			t.waiting = append(t.waiting, openQuestion{t.asked, answers[t]})
			t.role.Tell(notice(kindSync, question{t.asked, node}, nil))
		}
	}
	c.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	for t, answered := range answers {
		select {
		case <-answered:
		case <-ctx.Done():
		}
		select { // an answer that is there counts, even if another head has used up the time
		case <-answered:
			heard = append(heard, t)
		default:
		}
	}
	return heard
}
