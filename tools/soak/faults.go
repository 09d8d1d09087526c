//go:build unix

package main

import (
	"math/rand/v2"
	"slices"
	"syscall"
	"time"

	"github.com/alknet-go/alknet/internal/testkit/relay"
)

// leaseTime is how long a cluster may take to give up a head.
const leaseTime = 15 * time.Second

// harm is something done to a process, and undone later.
type harm struct {
	name     string
	do, undo func(*process) error
	// outlasts makes it go on until the others have given the process up.
	outlasts         bool
	restarts, drains bool
}

func infallible(act func(*process)) func(*process) error {
	return func(p *process) error {
		act(p)
		return nil
	}
}

var (
	freeze = infallible(func(p *process) { p.signal(syscall.SIGSTOP) })
	thaw   = infallible(func(p *process) { p.signal(syscall.SIGCONT) })
	cut    = infallible(func(p *process) { p.fleet.bus.eachLinkOf(p.name, (*relay.Relay).Freeze) })
	mend   = infallible(func(p *process) { p.fleet.bus.eachLinkOf(p.name, (*relay.Relay).Drop) })

	processHarms = []harm{
		{name: "killed", do: infallible((*process).kill), undo: (*process).start, restarts: true},
		{name: "restarted", do: (*process).terminate, undo: (*process).start, restarts: true, drains: true},
		{name: "frozen briefly", do: freeze, undo: thaw},
		{name: "frozen for long", do: freeze, undo: thaw, outlasts: true},
	}
	networkHarms = []harm{
		{name: "cut off briefly", do: cut, undo: mend},
		{name: "cut off for long", do: cut, undo: mend, outlasts: true},
	}
)

// fault is a harm, and the kind of process that it is for.
type fault struct {
	harm
	kind    string
	victims []*process
	shared  bool // any call may depend on the victim
}

// deck deals every fault once before any comes again.
type deck struct {
	random    *rand.Rand
	all, left []fault
}

func (f *fleet) newDeck(random *rand.Rand) *deck {
	d := &deck{random: random}
	add := func(harms []harm, kind string, victims []*process, shared bool) {
		for _, h := range harms {
			d.all = append(d.all, fault{h, kind, victims, shared})
		}
	}
	add(processHarms, "caller", f.callers, false)
	add(processHarms, "worker", f.workers, false)
	add(processHarms, "head", f.headProcesses(), true)
	if f.cluster {
		add(networkHarms, "head", f.headProcesses(), true)
		add(slices.Concat(processHarms[:1], networkHarms), "NATS server", f.bus.servers, true)
	}
	return d
}

func (d *deck) deal() fault {
	if len(d.left) == 0 {
		d.left = slices.Clone(d.all)
		d.random.Shuffle(len(d.left), func(i, j int) { d.left[i], d.left[j] = d.left[j], d.left[i] })
	}
	next := d.left[0]
	d.left = d.left[1:]
	return next
}

func (d *deck) putBack(f fault) { d.left = append(d.left, f) }

func (f *fleet) duration(of fault, random *rand.Rand) time.Duration {
	jitter := time.Duration(random.Int64N(int64(f.silence / 4)))
	switch {
	case !of.outlasts:
		return jitter
	case of.shared && f.cluster:
		return max(leaseTime, f.silence) + jitter
	}
	return f.silence*5/4 + jitter
}
