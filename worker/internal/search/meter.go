package search

import (
	"context"

	"github.com/alknet-go/alknet/registry"
)

// meterStep is how much memory a meter starts with, and asks for ahead of need.
const meterStep = 512 << 10

// A meter pays for the memory of one scanner as that grows, and slows it while there
// is no room. One goroutine owns it.
type meter struct {
	ctx        context.Context // lives for one call
	share      *registry.Share
	used, paid int
}

func (m *meter) use(bytes int) {
	m.used += bytes
	if more := m.used - m.paid; more > 0 {
		m.paid += more + meterStep
		_ = m.share.Grow(m.ctx, registry.Cost{Memory: more + meterStep}) // the scanner sees the end of ctx itself
	}
}
