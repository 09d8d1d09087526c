package core

import (
	"iter"
	"maps"
	"sync"
	"time"

	"github.com/tidwall/btree"
)

// unexpectedFor is how long a sighting is kept for a node that is not expected. Its
// identity may still be on its way from another head.
const unexpectedFor = 10 * time.Minute

// ExpectedNode is a node that should be connected, and what is known of it.
type ExpectedNode struct {
	Name string `json:"name"`
	// Identity is who should serve it.
	Identity string `json:"identity,omitempty"`
	// Online says that it is connected to this head, or to one in touch with it.
	Online bool `json:"-"`
	// LastSeen is zero for a node that has never been connected.
	LastSeen time.Time `json:"last_seen"`
	// Claims are what it last said about itself. They must not be changed.
	Claims map[string]string `json:"claims,omitempty"`
	// Guards says who could call it when it was last seen. Only a router reads the text.
	Guards string `json:"guards,omitempty"`
}

// attendance is the nodes that are expected, and when each last left the table.
// Only the operator's identities make it grow, since it ignores a name that was
// served under a glob.
type attendance struct {
	mu         sync.Mutex // a leaf
	expected   btree.Map[string, ExpectedNode]
	unexpected map[string]straySighting
	sweptAt    time.Time
}

type straySighting struct {
	ExpectedNode
	kept time.Time
}

// seenIn takes over the sighting of other, if that is the later one.
func (e ExpectedNode) seenIn(other ExpectedNode) ExpectedNode {
	if other.LastSeen.After(e.LastSeen) {
		e.LastSeen, e.Claims, e.Guards = other.LastSeen, other.Claims, other.Guards
	}
	return e
}

// note keeps a sighting if its node is expected, or may soon be.
func (a *attendance) note(seen ExpectedNode, mayBeExpected bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if known, expected := a.expected.Get(seen.Name); expected {
		a.expected.Set(seen.Name, known.seenIn(seen))
	} else if mayBeExpected {
		a.keepStrayLocked(seen)
	}
}

func (a *attendance) keepStrayLocked(seen ExpectedNode) {
	if a.unexpected == nil {
		a.unexpected = map[string]straySighting{}
	}
	if time.Since(a.sweptAt) > unexpectedFor {
		maps.DeleteFunc(a.unexpected, func(_ string, stray straySighting) bool { return time.Since(stray.kept) > unexpectedFor })
		a.sweptAt = time.Now()
	}
	a.unexpected[seen.Name] = straySighting{seen.seenIn(a.unexpected[seen.Name].ExpectedNode), time.Now()}
}

// noteLeaving comes before a node's last member leaves the table.
func (a *attendance) noteLeaving(n *node) {
	a.note(ExpectedNode{Name: n.name, LastSeen: time.Now().UTC(), Claims: n.claims(), Guards: n.guards()}, n.members[0].Named)
}

// inOrder returns the caller's own copy of the expected nodes, which takes constant time.
func (a *attendance) inOrder() *btree.Map[string, ExpectedNode] {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.expected.Copy()
}

// Expect replaces the nodes that should be connected. Of two sightings of a node, the
// given one and the router's own, the later counts.
func (r *Router) Expect(nodes []ExpectedNode) {
	a := &r.attendance
	a.mu.Lock()
	defer a.mu.Unlock()
	before := a.expected.Copy()
	a.expected.Clear()
	for _, e := range nodes {
		known, _ := before.Get(e.Name)
		e.Online, e.LastSeen = false, notInFuture(e.LastSeen)
		a.expected.Set(e.Name, e.seenIn(known).seenIn(a.unexpected[e.Name].ExpectedNode))
	}
	for name, stray := range a.unexpected {
		if _, expected := a.expected.Get(name); expected || time.Since(stray.kept) > unexpectedFor {
			delete(a.unexpected, name)
		}
	}
	before.Scan(func(name string, known ExpectedNode) bool {
		if _, expected := a.expected.Get(name); !expected && !known.LastSeen.IsZero() {
			a.keepStrayLocked(known) // its identity's file may be missing for only a moment
		}
		return true
	})
}

// notInFuture keeps a wrong clock's sighting from outranking all that follow.
func notInFuture(seen time.Time) time.Time {
	if now := time.Now().UTC(); seen.After(now) {
		return now
	}
	return seen
}

// Expected returns the nodes that should be connected, by name. Those that are count as seen now.
func (r *Router) Expected() []ExpectedNode {
	connected, now := r.table.inOrder(), time.Now().UTC()
	nodes := r.attendance.inOrder().Values()
	for i := range nodes {
		if n, online := connected.Get(nodes[i].Name); online {
			nodes[i].Online, nodes[i].LastSeen = true, now
			nodes[i].Claims, nodes[i].Guards = n.claims(), n.guards()
		}
	}
	return nodes
}

// Recall takes another head's word for when it last saw a node.
func (r *Router) Recall(seen ExpectedNode) {
	seen.LastSeen, seen.Guards = notInFuture(seen.LastSeen), keepGuards(seen.Guards)
	r.attendance.note(seen, true)
}

// roll yields the nodes in the spans from a name on. Each is either connected, or else
// nil beside what is expected under its name.
func (r *Router) roll(spans []span, from string, withOffline bool) iter.Seq2[*node, ExpectedNode] {
	return func(yield func(*node, ExpectedNode) bool) {
		// The table is copied first, so a node that is missing from it has had its leaving noted.
		connected, expected := r.table.inOrder(), new(btree.Map[string, ExpectedNode])
		if withOffline {
			expected = r.attendance.inOrder()
		}
		next, stop := iter.Pull(ascend(expected, spans, from))
		defer stop()
		e, more := next()
		for n := range ascend(connected, spans, from) {
			for ; more && e.Name <= n.name; e, more = next() {
				if e.Name != n.name && !yield(nil, e) {
					return
				}
			}
			if !yield(n, ExpectedNode{}) {
				return
			}
		}
		for more && yield(nil, e) {
			e, more = next()
		}
	}
}
