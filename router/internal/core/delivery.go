package core

import (
	"sync"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
)

// This file takes an event to its listeners. A publisher serves an identity that has
// few subscriptions itself. One that has many gets the event in its mailbox, and a
// goroutine of its own does the rest, so they cost the publisher no more than one.

const (
	// A publisher does the work for up to so many subscriptions of an identity, and copies so many bytes.
	fewListeners = 16
	fewBytes     = 1 << 20
	// parcelSize is the most that a parcel costs beyond its item.
	parcelSize = 128 + 2*maxEventName
)

// parcel is an event on its way.
type parcel struct {
	eventKey
	number uint64
	item   []byte // nil if there was no room for it, so that those who miss it must be told
	maySee func(*acl.Policy) bool
}

// mailbox is the events that wait for an identity's own goroutine.
type mailbox struct {
	account *account

	mu       sync.Mutex // a leaf
	waiting  wire.FIFO[parcel]
	meter    wire.Meter
	open     bool // the goroutine is running, and later events must not overtake it
	overflow bool // an event was dropped without a trace
}

// deliver never waits: a listener that has fallen too far behind is cut off.
// maySee may be called later, on any goroutine.
func (r *Router) deliver(event discovery.Event, b *wire.Batch, maySee func(*acl.Policy) bool) {
	p := parcel{eventKey: eventKey{event.Type, event.Topic}, maySee: maySee}
	var audiences map[*audience]struct{}
	p.number, audiences = r.listeners.audiencesFor(p.eventKey)
	if len(audiences) > 0 {
		p.item = encodeEvent(event)
	}
	for a := range audiences {
		switch posted, mustOpen := a.mail.post(p, r.limits.MaxCallQueue); {
		case !posted:
			a.handOut(p, b)
		case mustOpen:
			r.spawn(a.emptyMailbox)
		}
	}
}

// post takes a parcel, unless it is little work to hand it out at once.
func (m *mailbox) post(p parcel, room int) (posted, mustOpen bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	listeners := int(m.account.subscriptions.Load())
	if !m.open && listeners <= fewListeners && (listeners-1)*len(p.item) <= fewBytes {
		return false, false
	}
	size := parcelSize + len(p.item)
	if m.open && (m.meter.Used()+size > room || !m.account.memory.MayHold(size)) {
		p.item, size = nil, parcelSize
	}
	if m.overflow || m.waiting.Len()*parcelSize > 2*room {
		m.overflow = true
		return true, false
	}
	m.meter.Charge(size)
	m.waiting.Push(p)
	mustOpen = !m.open
	m.open = true
	return true, mustOpen
}

// next returns the oldest parcel. After an overflow it drops them all instead.
// With neither, the mailbox is closed.
func (m *mailbox) next() (p parcel, overflow, open bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.overflow:
		m.meter.Charge(-m.meter.Used())
		m.waiting, m.overflow = wire.FIFO[parcel]{}, false
		return p, true, true
	case m.waiting.Len() == 0:
		m.open = false
		return p, false, false
	}
	p = m.waiting.Pop()
	m.meter.Charge(-parcelSize - len(p.item))
	return p, false, true
}

func (a *audience) emptyMailbox() {
	var b wire.Batch
	for p, overflow, open := a.mail.next(); open; p, overflow, open = a.mail.next() {
		if overflow {
			failListeners(a.everyone(), a.fellBehind())
			continue
		}
		b.Now = wire.Now()
		a.handOut(p, &b)
		b.Flush()
	}
}

func (a *audience) fellBehind() *wire.Fault {
	return retryable(callproto.CodeSlowConsumer,
		"events came faster than the head could give them to all of %s's subscriptions: subscribe again, and have fewer", a.mail.account.id)
}

func (a *audience) handOut(p parcel, b *wire.Batch) {
	verdicts := map[*acl.Policy]bool{} // one policy may have thousands of listeners
	for _, l := range a.matching(p.eventKey) {
		c := l.call
		policy := c.caller.policy.Load()
		if _, known := verdicts[policy]; !known {
			verdicts[policy] = p.maySee(policy)
		}
		if !verdicts[policy] || p.number <= l.since {
			continue
		}
		c.caller.mu.Lock()
		switch {
		case c.state != waiting && c.state != streaming:
		case p.item == nil:
			c.concludeLocked(a.fellBehind(), b)
		default:
			c.respondLocked(wire.Item{Data: p.item}, nil, len(p.item), b)
		}
		c.caller.mu.Unlock()
	}
}

func encodeEvent(event discovery.Event) []byte {
	item := jsonscan.AppendQuoted([]byte(`{"type":`), event.Type)
	item = jsonscan.AppendQuoted(append(item, `,"topic":`...), event.Topic)
	item = jsonscan.AppendQuoted(append(item, `,"from":`...), event.From)
	if len(event.Payload) == 0 {
		return append(item, `,"payload":null}`...)
	}
	return append(append(append(item, `,"payload":`...), event.Payload...), '}')
}

func failListeners(listeners []*listener, fault *wire.Fault) {
	for _, l := range listeners {
		l.call.caller.mu.Lock()
		l.call.failLocked(fault, nil)
		l.call.caller.mu.Unlock()
	}
}
