package callproto

import (
	"math"

	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
)

// payers gives each identity that calls a Peer a meter for its answers, so that
// identities take turns on a link that is behind. Its owner guards it.
type payers struct {
	budget *wire.Budget // refuses nothing: senders wait for room on the link
	byID   map[string]*wire.Meter
}

func (all *payers) of(caller []byte) *wire.Meter {
	// A call keeps the meter that it began with, so forgetting them reorders nothing.
	const remembered = 1024
	id := jsonscan.Member(caller, "id")
	if known := all.byID[string(id)]; known != nil {
		return known
	}
	if all.byID == nil {
		all.budget, all.byID = wire.NewBudget(math.MaxInt), map[string]*wire.Meter{}
	}
	if len(all.byID) >= remembered {
		clear(all.byID)
	}
	meter := &wire.Meter{Account: &wire.Account{Budget: all.budget}}
	all.byID[string(id)] = meter
	return meter
}
