// Package budget shares a worker's memory, processes and descriptors out among
// the identities that call it.
//
// A budget is three pools, so that no call waits for room that is held by calls
// that wait themselves. Every call enters the first, with its input, or is refused
// at once. It may then wait for the second, for what it keeps as long as its caller
// likes, and for the third, for work that ends by itself.
package budget

import (
	"cmp"
	"runtime"

	"github.com/alknet-go/alknet/internal/wire/turn"
)

const (
	defaultMemory    = 1 << 30
	defaultProcesses = 2048

	// workTasks is how many pieces of work one identity may have under way. Each may
	// block a thread.
	workTasks = 32
	// leastBusy is how many of them may keep a core busy, if there are fewer cores.
	leastBusy = 4
)

// Limits is the size of a budget. A zero field takes its default.
type Limits struct {
	Memory, Processes, Descriptors int
}

// Cost is what a piece of work needs.
type Cost struct {
	Memory, Processes, Descriptors int
	Busy                           bool
}

// Budget is safe for concurrent use.
type Budget struct {
	calls, lasting, work *Pool
	steps                turn.Lines[string]
}

// New returns a budget of which nothing is taken.
func New(limits Limits) *Budget {
	memory := cmp.Or(limits.Memory, defaultMemory)
	processes := cmp.Or(limits.Processes, defaultProcesses)
	// A quarter of the descriptors is left for the program's own files and sockets.
	descriptors := cmp.Or(limits.Descriptors, openFileLimit()/4*3)
	pool := func(purpose string, processes, descriptors int) *Pool {
		return NewPool(
			Resource{"memory", purpose, max(memory/3, 1)},
			Resource{"processes", purpose, processes},
			Resource{"descriptors", purpose, descriptors},
		)
	}
	b := &Budget{
		calls:   pool("the inputs and answers of calls", 0, 0),
		lasting: pool("long-lived calls", processes, descriptors-descriptors/4),
		work:    pool("short work", 0, max(descriptors/4, 1)),
	}
	b.steps.Width = turn.HalfTheCores()
	b.work.drains = true
	b.work.maxTasks = workTasks
	b.work.maxBusy = max(leastBusy, runtime.GOMAXPROCS(0))
	return b
}
