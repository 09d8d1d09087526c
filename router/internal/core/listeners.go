package core

import (
	"maps"
	"slices"
	"sync"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/internal/discovery"
)

// This file indexes the subscriptions to events. Adding or removing one takes
// constant time, and an event visits only those that could match it.

// listener is a call of /head/events/subscribe.
type listener struct {
	call          *call
	types, topics acl.Glob
	size          int    // as charged to its payer
	since         uint64 // the number of the last event before it began
}

// eventKey is a type and a topic. In an index, anyName stands for a glob that is not a plain name.
type eventKey struct{ eventType, topic string }

// anyName cannot be a plain name, since it is a glob.
const anyName = "*"

func (l *listener) globs() eventKey { return eventKey{l.types.String(), l.topics.String()} }

func (l *listener) indexKey() eventKey {
	plain := func(glob acl.Glob) string {
		if name, whole := discovery.LiteralPrefix(glob.String()); whole {
			return name
		}
		return anyName
	}
	return eventKey{plain(l.types), plain(l.topics)}
}

// indexKeys returns where the listeners for an event can be.
func (k eventKey) indexKeys() []eventKey {
	keys := append(make([]eventKey, 0, 4), eventKey{anyName, anyName})
	for _, key := range []eventKey{k, {k.eventType, anyName}, {anyName, k.topic}} {
		if !slices.Contains(keys, key) { // an event may be named with a star
			keys = append(keys, key)
		}
	}
	return keys
}

// listeners knows which identities listen under each key.
type listeners struct {
	mu        sync.Mutex // a leaf
	audiences map[eventKey]map[*audience]struct{}
	published uint64
}

// audience is one identity's listeners.
type audience struct {
	mu     sync.Mutex                       // taken before listeners.mu, and after a caller's
	groups map[eventKey]map[eventKey]*group // by index key, and then by globs
	mail   mailbox
}

// group is the listeners of one identity that have the same globs.
type group struct {
	types, topics acl.Glob
	members       map[*listener]struct{}
}

func (all *listeners) add(l *listener) {
	a, key := &l.call.payer.account.audience, l.indexKey()
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.groups == nil {
		a.groups = map[eventKey]map[eventKey]*group{}
	}
	if a.groups[key] == nil {
		a.groups[key] = map[eventKey]*group{}
	}
	g := a.groups[key][l.globs()]
	if g == nil {
		g = &group{types: l.types, topics: l.topics, members: map[*listener]struct{}{}}
		a.groups[key][l.globs()] = g
	}
	g.members[l] = struct{}{}

	all.mu.Lock()
	defer all.mu.Unlock()
	if all.audiences == nil {
		all.audiences = map[eventKey]map[*audience]struct{}{}
	}
	if all.audiences[key] == nil {
		all.audiences[key] = map[*audience]struct{}{}
	}
	all.audiences[key][a] = struct{}{}
	l.since = all.published
}

func (all *listeners) remove(l *listener) {
	payer := l.call.payer
	payer.account.subscriptions.Add(-1)
	payer.meter.Charge(-l.size)
	a, key := &payer.account.audience, l.indexKey()
	a.mu.Lock()
	defer a.mu.Unlock()
	groups := a.groups[key]
	members := groups[l.globs()].members
	delete(members, l)
	if len(members) == 0 {
		delete(groups, l.globs())
	}
	if len(groups) > 0 {
		return
	}
	delete(a.groups, key)
	all.mu.Lock()
	defer all.mu.Unlock()
	delete(all.audiences[key], a)
	if len(all.audiences[key]) == 0 {
		delete(all.audiences, key)
	}
}

// audiencesFor numbers an event, and returns the identities that may be listening for it.
func (all *listeners) audiencesFor(event eventKey) (number uint64, found map[*audience]struct{}) {
	found = map[*audience]struct{}{}
	all.mu.Lock()
	defer all.mu.Unlock()
	for _, key := range event.indexKeys() {
		maps.Copy(found, all.audiences[key])
	}
	all.published++
	return all.published, found
}

// everyone returns the listeners of all identities.
func (all *listeners) everyone() (found []*listener) {
	audiences := map[*audience]struct{}{}
	all.mu.Lock()
	for _, some := range all.audiences {
		maps.Copy(audiences, some)
	}
	all.mu.Unlock()
	for a := range audiences {
		found = append(found, a.everyone()...)
	}
	return found
}

func (a *audience) everyone() (found []*listener) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, groups := range a.groups {
		for _, g := range groups {
			found = slices.AppendSeq(found, maps.Keys(g.members))
		}
	}
	return found
}

// matching holds no lock while it matches, which can take long for many globs.
func (a *audience) matching(event eventKey) (found []*listener) {
	var groups []*group
	a.mu.Lock()
	for _, key := range event.indexKeys() {
		groups = slices.AppendSeq(groups, maps.Values(a.groups[key]))
	}
	a.mu.Unlock()
	groups = slices.DeleteFunc(groups, func(g *group) bool { return !g.types.Match(event.eventType) || !g.topics.Match(event.topic) })
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, g := range groups {
		found = slices.AppendSeq(found, maps.Keys(g.members))
	}
	return found
}
