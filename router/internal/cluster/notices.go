package cluster

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/router/internal/core"
)

// The notices on a trunk, each with the type of its header. A head speaks only
// of itself, and begins each trunk by saying everything anew.
const (
	kindOwner     = "owner"      // string: the identity that pays for the lists which follow
	kindList      = "list"       // int: the body is a list of operations, which offers name by this number
	kindWholeList = "whole-list" // int: the same list again, with the operations that older heads must not see
	kindForget    = "forget"     // int: no offer uses that list any more
	kindOffer     = "offer"      // offer: it takes calls, or has begun to drain
	kindWithdraw  = "withdraw"   // withdrawal
	kindEvent     = "event"      // eventHeader: the body is the payload
	kindEvents    = "events"     // uint64: so many events have been published
	kindSeen      = "seen"       // []core.ExpectedNode: when these nodes, which are offline, were last seen
	kindSync      = "sync"       // question: asks for kindSynced
	kindSynced    = "synced"     // the same question; an older head gives an empty one, in the order asked
	kindLeaving   = "leaving"    // every offer drains
	kindGoodbye   = "goodbye"    // the head stops, so the trunk's end will lose nothing
)

type withdrawal struct {
	Key    string `json:"key"`
	Reason string `json:"reason"`
}

// A question is answered once the notices before it have been acted on: those about
// its node, or all if it names none.
type question struct {
	ID   int    `json:"id,omitempty"`
	Node string `json:"node,omitempty"`
}

// encode is for this package's own types, which cannot fail to encode.
func encode(value any) []byte {
	text, _ := wire.Marshal(value, 0)
	return text
}

func notice(kind string, header any, body []byte) core.Notice {
	order := core.AmongOffers
	switch asked, isQuestion := header.(question); {
	case kind == kindEvent || kind == kindEvents:
		order = core.AmongEvents
	case kind == kindGoodbye || (isQuestion && asked.Node == ""):
		order = core.AfterAll
	}
	return core.Notice{Kind: kind, Header: encode(header), Body: body, Order: order}
}

// listNotices returns what a head of any release must be told of a list.
func listNotices(number int, owner string, operations []byte) []core.Notice {
	plain, shortened := core.ForOlderHeads(operations)
	notices := []core.Notice{notice(kindOwner, owner, nil), notice(kindList, number, plain)}
	if shortened {
		notices = append(notices, notice(kindWholeList, number, operations))
	}
	return notices
}

func (c *Cluster) broadcastLocked(n core.Notice) {
	for t := range c.trunksLocked {
		t.role.Tell(n)
	}
}

func (c *Cluster) greetLocked(t *trunk) {
	t.role.Tell(notice(kindEvents, c.published, nil))
	for _, list := range c.lists {
		for _, n := range list.notices {
			t.role.Tell(n)
		}
	}
	for _, n := range c.names {
		for _, o := range n.offers {
			if o.announced {
				t.role.Tell(notice(kindOffer, o, nil))
			}
		}
	}
	c.tellSightings(t)
}

// hear runs on a trunk's reader.
func (c *Cluster) hear(t *trunk, n core.Notice) {
	t.inOrder(n, func(n core.Notice, listOwner string) { c.actOn(t, n, listOwner) })
}

// inOrder sees that what the other head says of one node keeps its order, and that a list
// outlasts the offers that name it. A malformed header is left for act to find.
func (t *trunk) inOrder(n core.Notice, act func(n core.Notice, listOwner string)) {
	owner := t.listOwner
	var about, needs []subject
	switch n.Kind {
	case kindOwner:
		t.listOwner = string(jsonscan.Unquote(n.Header))
		return
	case kindList, kindWholeList, kindForget:
		about = []subject{{kindList, string(n.Header)}}
		if len(n.Body) > quickList { // one identity's are compiled one at a time
			about = append(about, subject{kindOwner, owner})
		}
	case kindOffer:
		o, _ := wire.Unmarshal[offer](n.Header)
		t.heard[o.Key] = heardOffer{o.Node, o.List}
		about, needs = t.heard[o.Key].subjects()
	case kindWithdraw:
		w, _ := wire.Unmarshal[withdrawal](n.Header)
		about, needs = t.heard[w.Key].subjects()
		delete(t.heard, w.Key)
	case kindSync, kindSynced: // whoever asked goes on to judge by what was said before the answer
		asked, _ := wire.Unmarshal[question](n.Header)
		about = []subject{{kindOffer, asked.Node}}
		if asked.Node == "" {
			needs = t.backlog.everything()
		}
	default:
		act(n, owner)
		return
	}
	t.backlog.inOrder(n, about, needs, func(n core.Notice) { act(n, owner) })
}

// heardOffer is what orders the notices about an offer.
type heardOffer struct {
	node string
	list int
}

func (o heardOffer) subjects() (about, needs []subject) {
	return []subject{{kindOffer, o.node}}, []subject{{kindList, strconv.Itoa(o.list)}}
}

// actOn ends the trunk if a notice makes no sense, since the next one starts from a
// clean slate. Unknown kinds are a newer head's.
func (c *Cluster) actOn(t *trunk, n core.Notice, listOwner string) {
	var err error
	switch n.Kind {
	case kindEvent:
		err = c.hearEvent(t, n)
	case kindList, kindWholeList:
		err = c.hearList(t, n, listOwner)
	case kindForget:
		err = apply(c, t, n, t.forgetLocked)
	case kindOffer:
		err = apply(c, t, n, func(o offer) error { return c.hearOfferLocked(t, &o) })
	case kindWithdraw:
		err = apply(c, t, n, func(w withdrawal) error { return c.hearWithdrawalLocked(t, w) })
	case kindSeen:
		err = apply(c, t, n, c.hearSightings)
	case kindEvents:
		err = apply(c, t, n, func(count uint64) error {
			c.countEventsLocked(t.head, count, 0)
			return nil
		})
	case kindSync:
		err = apply(c, t, n, func(asked question) error {
			t.role.Tell(notice(kindSynced, asked, nil))
			return nil
		})
	case kindSynced:
		err = apply(c, t, n, t.answeredLocked)
	case kindLeaving, kindGoodbye:
		err = apply(c, t, n, func(json.RawMessage) error {
			c.hearSignalLocked(t, n.Kind)
			return nil
		})
	}
	if err != nil {
		_ = t.stream.fail(fmt.Errorf("a notice of kind %s is malformed: %w", n.Kind, err))
	}
}

// apply decodes a header, and acts on it with the lock held if the trunk is still up.
func apply[Header any](c *Cluster, t *trunk, n core.Notice, act func(Header) error) error {
	header, err := wire.Unmarshal[Header](n.Header)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.unlock()
	if !t.up {
		return nil
	}
	return act(header)
}

func (c *Cluster) hearList(t *trunk, n core.Notice, owner string) error {
	list, err := t.role.Compile(n.Body, owner) // may be slow, so it holds no lock
	if err != nil {
		c.logger.Warn("a node of another head cannot be served from here: give every head the same limits", "head", t.head.id, "cause", err)
		return nil
	}
	err = apply(c, t, n, func(number int) error {
		t.lists[number], list = list, t.lists[number]
		return nil
	})
	if list != nil {
		list.Release()
	}
	return err
}

func (t *trunk) forgetLocked(number int) error {
	if list := t.lists[number]; list != nil {
		list.Release()
		delete(t.lists, number)
	}
	return nil
}

func (c *Cluster) hearOfferLocked(t *trunk, o *offer) error {
	if !callproto.ValidNode(o.Node) || o.Node == "head" || !callproto.ValidNode(o.Key) {
		return fmt.Errorf("it offers node %.80q with key %.80q", o.Node, o.Key)
	}
	if known := t.offers[o.Key]; known != nil {
		known.Draining, o = o.Draining, known
	} else {
		o.trunk, t.offers[o.Key] = t, o
		n := c.nameLocked(o.Node)
		n.offers = append(n.offers, o)
	}
	o.Draining = o.Draining || t.leaving
	c.reconcileLocked(o.Node, reasonReplaced)
	return nil
}

func (c *Cluster) hearWithdrawalLocked(t *trunk, w withdrawal) error {
	if o := t.offers[w.Key]; o != nil {
		delete(t.offers, w.Key)
		c.removeLocked(o)
		c.reconcileLocked(o.Node, w.Reason)
	}
	return nil
}

func (t *trunk) answeredLocked(answer question) error {
	i := slices.IndexFunc(t.waiting, func(w openQuestion) bool { return answer.ID == 0 || w.id == answer.ID })
	if i >= 0 {
		close(t.waiting[i].answered)
		t.waiting = slices.Delete(t.waiting, i, i+1)
	}
	return nil
}

func (c *Cluster) hearSignalLocked(t *trunk, kind string) {
	switch kind {
	case kindGoodbye:
		t.head.stopped = true
	case kindLeaving:
		t.leaving = true
		for _, o := range t.offers {
			o.Draining = true
			c.reconcileLocked(o.Node, reasonDisconnected)
		}
	}
}
