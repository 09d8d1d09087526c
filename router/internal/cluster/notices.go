package cluster

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/router/internal/core"
)

// The notices on a trunk, each with the type of its header. A head speaks only
// of itself, and begins each trunk by saying everything anew.
const (
	kindList     = "list"     // int: the body is a list of operations, which offers name by this number
	kindForget   = "forget"   // int: no offer uses that list any more
	kindOffer    = "offer"    // offer: it takes calls, or has begun to drain
	kindWithdraw = "withdraw" // withdrawal
	kindEvent    = "event"    // eventHeader: the body is the payload
	kindEvents   = "events"   // uint64: so many events have been published
	kindSync     = "sync"     // asks for kindSynced
	kindSynced   = "synced"
	kindLeaving  = "leaving" // every offer drains
	kindGoodbye  = "goodbye" // the head stops, so the trunk's end will lose nothing
)

type withdrawal struct {
	Key    string `json:"key"`
	Reason string `json:"reason"`
}

// encode is for this package's own types, which cannot fail to encode.
func encode(value any) []byte {
	text, _ := wire.Marshal(value, 0)
	return text
}

func notice(kind string, header any, body []byte) core.Notice {
	return core.Notice{Kind: kind, Header: encode(header), Body: body}
}

func (c *Cluster) broadcastLocked(n core.Notice) {
	for l := range c.linksLocked {
		l.session.Tell(n)
	}
}

func (c *Cluster) greetLocked(l *link) {
	l.session.Tell(notice(kindEvents, c.published, nil))
	for _, list := range c.lists {
		l.session.Tell(notice(kindList, list.number, list.text))
	}
	for _, n := range c.names {
		for _, o := range n.offers {
			if o.announced {
				l.session.Tell(notice(kindOffer, o, nil))
			}
		}
	}
}

// hear runs on a trunk's reader. A notice that makes no sense ends the trunk,
// since the next one starts from a clean slate. Unknown kinds are a newer head's.
func (c *Cluster) hear(l *link, n core.Notice) {
	var err error
	switch n.Kind {
	case kindEvent:
		err = c.hearEvent(l, n)
	case kindList:
		err = c.hearList(l, n)
	case kindForget:
		err = apply(c, l, n, l.forgetLocked)
	case kindOffer:
		err = apply(c, l, n, func(o offer) error { return c.hearOfferLocked(l, &o) })
	case kindWithdraw:
		err = apply(c, l, n, func(w withdrawal) error { return c.hearWithdrawalLocked(l, w) })
	case kindEvents:
		err = apply(c, l, n, func(count uint64) error {
			c.countEventsLocked(l.peer, count, 0)
			return nil
		})
	case kindSync, kindSynced, kindLeaving, kindGoodbye:
		err = apply(c, l, n, func(json.RawMessage) error {
			c.hearSignalLocked(l, n.Kind)
			return nil
		})
	}
	if err != nil {
		_ = l.trunk.fail(fmt.Errorf("a notice of kind %s is malformed: %w", n.Kind, err))
	}
}

// apply decodes a header, and acts on it with the lock held if the link is still up.
func apply[Header any](c *Cluster, l *link, n core.Notice, act func(Header) error) error {
	header, err := wire.Unmarshal[Header](n.Header)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.unlock()
	if !l.up {
		return nil
	}
	return act(header)
}

func (c *Cluster) hearList(l *link, n core.Notice) error {
	list, err := c.router.Compile(n.Body) // may be slow, so it holds no lock
	if err != nil {
		c.logger.Warn("a node of another head cannot be served from here: give every head the same limits", "head", l.peer.id, "cause", err)
		return nil
	}
	err = apply(c, l, n, func(number int) error {
		l.lists[number], list = list, l.lists[number]
		return nil
	})
	if list != nil {
		list.Release()
	}
	return err
}

func (l *link) forgetLocked(number int) error {
	if list := l.lists[number]; list != nil {
		list.Release()
		delete(l.lists, number)
	}
	return nil
}

func (c *Cluster) hearOfferLocked(l *link, o *offer) error {
	if !callproto.ValidNode(o.Node) || o.Node == "head" || !callproto.ValidNode(o.Key) {
		return fmt.Errorf("it offers node %.80q with key %.80q", o.Node, o.Key)
	}
	if known := l.offers[o.Key]; known != nil {
		known.Draining, o = o.Draining, known
	} else {
		o.link, l.offers[o.Key] = l, o
		n := c.nameLocked(o.Node)
		n.offers = append(n.offers, o)
	}
	o.Draining = o.Draining || l.leaving
	c.reconcileLocked(o.Node, reasonReplaced)
	return nil
}

func (c *Cluster) hearWithdrawalLocked(l *link, w withdrawal) error {
	if o := l.offers[w.Key]; o != nil {
		delete(l.offers, w.Key)
		c.removeLocked(o)
		c.reconcileLocked(o.Node, w.Reason)
	}
	return nil
}

func (c *Cluster) hearSignalLocked(l *link, kind string) {
	switch {
	case kind == kindSync:
		l.session.Tell(notice(kindSynced, struct{}{}, nil))
	case kind == kindSynced && len(l.waiting) > 0:
		close(l.waiting[0])
		l.waiting = slices.Delete(l.waiting, 0, 1)
	case kind == kindGoodbye:
		l.peer.stopped = true
	case kind == kindLeaving:
		l.leaving = true
		for _, o := range l.offers {
			o.Draining = true
			c.reconcileLocked(o.Node, reasonDisconnected)
		}
	}
}
