package cluster

import (
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/router/internal/core"
)

// eventHeader numbers a head's events over all its trunks, so that another head knows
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
	for t := range c.trunksLocked {
		t.skipped = t.role.Congested()
		if !t.skipped {
			t.role.Tell(n)
		}
	}
}

// reportSkippedEvents shows a gap that no later event has shown.
func (c *Cluster) reportSkippedEvents() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for t := range c.trunksLocked {
		if t.skipped {
			t.skipped = false
			t.role.Tell(notice(kindEvents, c.published, nil))
		}
	}
}

func (c *Cluster) hearEvent(t *trunk, n core.Notice) error {
	var event discovery.Event
	err := apply(c, t, n, func(header eventHeader) error {
		if n.Body == nil {
			c.countEventsLocked(t.head, header.Number, 0)
			return nil
		}
		c.countEventsLocked(t.head, header.Number, 1)
		event = discovery.Event{Type: header.Type, Topic: header.Topic, From: header.From, Payload: n.Body}
		return nil
	})
	if event.Type != "" {
		c.router.Deliver(event)
	}
	return err
}

// countEventsLocked learns how many events another head has published, of which so
// many have just arrived.
func (c *Cluster) countEventsLocked(h *otherHead, published, arrived uint64) {
	if published != h.events+arrived {
		c.router.EventsLost()
	}
	h.events = published
}
