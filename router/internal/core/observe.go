package core

import (
	"time"

	"github.com/alknet-go/alknet/callproto"
)

// Record says how one call ended. It holds no payload and no credential.
type Record struct {
	Identity, Transport, Remote string
	// Path is the normal form of what was called, or "" if that was not a path.
	Path string
	// Operation is "/service/op" when that is registered or built in, and
	// otherwise "", so a caller cannot invent values for it.
	Operation string
	// Code is "" for success. A worker's handler can choose any.
	Code        callproto.Code
	Duration    time.Duration
	TraceParent string
}

// Stats is the router's state at one moment.
type Stats struct {
	// Connections counts by transport.
	Connections map[string]int
	Nodes       int
	// InFlight counts calls; Routes counts the entries that calls have in
	// callers' and workers' tables, which must be none when all is quiet.
	InFlight, Routes int
	// Queued is bytes waiting for peers. Memory adds half-received frames, calls and registered operations.
	Queued, Memory int
	// Schemas is how many different ones are stored.
	Schemas int
}

// Stats visits every connection, so it is not for the hot path.
func (r *Router) Stats() Stats {
	stats := Stats{Connections: map[string]int{}, Memory: r.budget.Used(), Schemas: r.catalog.countSchemas()}
	for _, s := range r.snapshot() {
		stats.Connections[s.transport]++
		stats.Queued += s.conn.Queued() + s.conn.Carried()
		s.caller.mu.Lock()
		stats.InFlight += s.caller.inFlight
		stats.Routes += s.caller.calls.Len()
		s.caller.mu.Unlock()
		s.worker.mu.Lock()
		stats.Routes += s.worker.pending.Len()
		s.worker.mu.Unlock()
	}
	stats.Nodes = r.table.inOrder().Len()
	return stats
}
