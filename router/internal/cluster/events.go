package cluster

import (
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/router/internal/core"
)

// eventHeader numbers a head's events over all its trunks, so that a peer knows
// whether it has missed any.
type eventHeader struct {
	Number uint64 `json:"number"`
	Type   string `json:"type"`
	Topic  string `json:"topic"`
	From   string `json:"from"`
}

// Publish implements [core.Cluster]. Events give way to calls on a trunk that
// has fallen behind, at the cost of that head's subscriptions.
func (c *Cluster) Publish(event discovery.Event) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.published++
	n := notice(kindEvent, eventHeader{c.published, event.Type, event.Topic, event.From}, event.Payload)
	for l := range c.linksLocked {
		if l.skipped = l.session.Congested(); !l.skipped {
			l.session.Tell(n)
		}
	}
}

// reportSkippedEvents shows a gap that no later event has shown.
func (c *Cluster) reportSkippedEvents() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for l := range c.linksLocked {
		if l.skipped {
			l.skipped = false
			l.session.Tell(notice(kindEvents, c.published, nil))
		}
	}
}

func (c *Cluster) hearEvent(l *link, n core.Notice) error {
	var event discovery.Event
	err := apply(c, l, n, func(header eventHeader) error {
		if n.Body == nil {
			c.countEventsLocked(l.peer, header.Number, 0)
			return nil
		}
		c.countEventsLocked(l.peer, header.Number, 1)
		event = discovery.Event{Type: header.Type, Topic: header.Topic, From: header.From, Payload: n.Body}
		return nil
	})
	if event.Type != "" {
		c.router.Deliver(event)
	}
	return err
}

// countEventsLocked learns how many events a peer has published, of which so
// many have just arrived.
func (c *Cluster) countEventsLocked(p *peer, published, arrived uint64) {
	if published != p.events+arrived {
		c.router.EventsLost()
	}
	p.events = published
}
