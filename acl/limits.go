package acl

import (
	"fmt"
	"math"
)

// Limits is how much of one head an identity may use, over all its connections
// and the gateways. A field that is zero takes the head's default.
type Limits struct {
	// Connections is how many it may have open.
	Connections int `json:"connections,omitzero"`
	// Calls is how many it may have in flight.
	Calls int `json:"calls,omitzero"`
	// Bytes is how many the head may hold for it.
	Bytes int `json:"bytes,omitzero"`
	// Operations is how many it may have registered, over all its nodes.
	Operations int `json:"operations,omitzero"`
	// Subscriptions is how many it may have to events.
	Subscriptions int `json:"subscriptions,omitzero"`
	// Rate is how many calls it may start in a second.
	Rate float64 `json:"rate,omitzero"`
}

func (l Limits) check() error {
	if min(l.Connections, l.Calls, l.Bytes, l.Operations, l.Subscriptions) < 0 || l.Rate < 0 || math.IsNaN(l.Rate) || math.IsInf(l.Rate, 0) {
		return fmt.Errorf("limits: each must be a finite number above 0, or 0 for the head's default, and they are %+v", l)
	}
	return nil
}
