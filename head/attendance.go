package head

import (
	"slices"
	"time"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/router"
)

const (
	// saveSeenSoon is how long a node's coming or going may stay unsaved.
	saveSeenSoon = 2 * time.Second
	// saveSeenAgain bounds how much too early "last seen" is after a head was killed.
	saveSeenAgain = time.Minute
)

// attendance tells the router which nodes the identities lead it to expect, and keeps
// its sightings in the state folder. One goroutine at a time uses it.
type attendance struct {
	revision   uint64    // of the identities that the router was last given
	nextExpiry time.Time // of one of those, or zero
	saved      []router.ExpectedNode
	checkedAt  time.Time
	savedAt    time.Time
	saveFailed bool
}

// recallAttendance comes before the head joins a cluster, whose heads it tells what it knows.
func (h *Head) recallAttendance() {
	if h.config.State != "" {
		var err error
		if h.attendance.saved, err = state.Dir(h.config.State).LastSeen(); err != nil {
			h.config.Logger.Warn("cannot read when nodes were last seen, so that starts anew", "cause", err)
		}
	}
	// A node whose identity has not arrived yet keeps its sighting for a while.
	h.router.Expect(h.attendance.saved)
	h.expectNodes()
}

// followAttendance runs until the head stops.
func (h *Head) followAttendance() {
	a := &h.attendance
	h.every(renewInterval, func() {
		expired := !a.nextExpiry.IsZero() && time.Now().After(a.nextExpiry)
		if expired || h.identities.revision() != a.revision {
			h.expectNodes()
		}
		if time.Since(a.checkedAt) >= saveSeenSoon {
			h.saveAttendance()
		}
	})
}

// expectNodes expects each node that a command serves, or that an identity names
// without a glob.
func (h *Head) expectNodes() {
	a := &h.attendance
	a.revision, a.nextExpiry = h.identities.revision(), time.Time{}
	var nodes []router.ExpectedNode
	suspended := map[string]bool{}
	// Of several identities that name a node, the router keeps the last, so the first by name counts.
	for _, record := range slices.Backward(h.identities.records()) {
		suspended[record.Name] = record.Fault != nil
		if record.Fault != nil || record.Enrollment != nil || record.Expired() {
			continue
		}
		identity := record.Policy.Identity()
		for _, name := range identity.Nodes {
			if callproto.ValidNode(name) && name != ownName {
				nodes = append(nodes, router.ExpectedNode{Name: name, Identity: identity.ID})
			}
		}
		if !identity.Expires.IsZero() && (a.nextExpiry.IsZero() || identity.Expires.Before(a.nextExpiry)) {
			a.nextExpiry = identity.Expires
		}
	}
	// A broken file shuts its machine out, which is just what an operator must hear of.
	for _, node := range h.router.Expected() {
		if suspended[node.Identity] {
			nodes = append(nodes, node)
		}
	}
	for _, command := range h.config.Commands {
		nodes = append(nodes, router.ExpectedNode{Name: command.Node, Identity: command.identityID()})
	}
	h.router.Expect(nodes)
}

// saveAttendance writes the file if a node has come or gone, or it has grown stale.
func (h *Head) saveAttendance() {
	a := &h.attendance
	a.checkedAt = time.Now()
	if h.config.State == "" {
		return
	}
	seen := slices.DeleteFunc(h.router.Expected(), func(node router.ExpectedNode) bool { return node.LastSeen.IsZero() })
	recent := time.Since(a.savedAt) < saveSeenAgain
	if slices.EqualFunc(seen, a.saved, func(now, saved router.ExpectedNode) bool {
		return now.Name == saved.Name && (now.LastSeen.Equal(saved.LastSeen) || now.Online && saved.Online && recent)
	}) {
		return
	}
	err := state.Dir(h.config.State).RecordSeen(seen)
	if err == nil {
		a.saved, a.savedAt = seen, time.Now()
	} else if !a.saveFailed {
		h.config.Logger.Warn("cannot note when nodes were last seen, so a restart would forget it; still trying", "cause", err)
	}
	a.saveFailed = err != nil
}
