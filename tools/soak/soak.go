//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"time"
)

const (
	pollInterval = 20 * time.Millisecond
	// calm is the time between rounds, in which no call may fail.
	calm = 500 * time.Millisecond
)

// conductor takes a fleet through its rounds.
type conductor struct {
	*fleet
	out    io.Writer
	random *rand.Rand
	deck   *deck
	report report
}

// soak returns an error unless every promise was kept. It then leaves the logs.
func soak(ctx context.Context, o options, out io.Writer) error {
	folder, err := os.MkdirTemp("", "alknet-soak")
	if err != nil {
		return err
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	c := &conductor{
		fleet:  &fleet{options: o, folder: folder, ledger: newLedger(), fail: fail},
		out:    out,
		random: rand.New(rand.NewPCG(o.seed, 0)),
		report: report{faults: map[string]int{}},
	}
	if err := c.plan(); err != nil {
		c.close()
		return errors.Join(err, os.RemoveAll(folder))
	}
	c.deck = c.newDeck(c.random)
	began := time.Now()
	err = c.conduct(ctx)
	c.close()
	c.report.tally, c.report.took = c.ledger.audit(), time.Since(began)
	c.report.print(out)
	if err = errors.Join(err, c.report.verdict()); err != nil {
		return fmt.Errorf("%w\nThe seed was %d, and the logs are in %s", err, o.seed, folder)
	}
	return os.RemoveAll(folder)
}

func (c *conductor) conduct(ctx context.Context) (err error) {
	if err := each(slices.Concat(c.bus.servers, c.headProcesses()), (*process).start); err != nil {
		return err
	}
	if c.report.before, err = c.measureHeads(ctx, nil); err != nil {
		return err
	}
	c.ledger.excuse(everyone)
	if err := each(slices.Concat(c.workers, c.callers), (*process).start); err != nil {
		return err
	}
	for {
		if err := c.settle(ctx, c.routes()); err != nil {
			return err
		}
		c.ledger.endExcuses()
		if err := pause(ctx, calm); err != nil {
			return err
		}
		_, succeeded := c.ledger.progress()
		if succeeded >= c.calls {
			return c.finish(ctx)
		}
		if err := c.round(ctx, succeeded); err != nil {
			return err
		}
	}
}

// round does one harm, or two that overlap.
func (c *conductor) round(ctx context.Context, succeeded int) error {
	var faults []fault
	var victims []*process
	var names []string
	var lasts time.Duration
	for wanted := 1 + c.random.IntN(2); len(faults) < wanted; {
		f := c.deck.deal()
		// A head that has just started would have nothing to show at the end.
		if f.kind == "head" && f.restarts && succeeded > c.calls*2/3 {
			continue
		}
		spared := slices.DeleteFunc(slices.Clone(f.victims), func(p *process) bool { return slices.Contains(victims, p) })
		if len(spared) == 0 {
			c.deck.putBack(f)
			break
		}
		victim := spared[c.random.IntN(len(spared))]
		faults, victims, names = append(faults, f), append(victims, victim), append(names, victim.name+" "+f.name)
		lasts = max(lasts, c.duration(f, c.random))
	}
	fmt.Fprintf(c.out, "%s %9d  %s\n", time.Now().Format(time.TimeOnly), succeeded, strings.Join(names, ", "))

	// Draining comes first, since it needs the others to answer.
	for _, draining := range []bool{true, false} {
		for i, f := range faults {
			if f.drains == draining {
				if err := c.inflict(f, victims[i]); err != nil {
					return err
				}
			}
		}
	}
	if err := pause(ctx, lasts); err != nil {
		return err
	}
	for i, f := range faults {
		if err := f.undo(victims[i]); err != nil {
			return err
		}
	}
	return nil
}

func (c *conductor) inflict(f fault, victim *process) error {
	c.report.faults[f.kind+" "+f.name]++
	if f.shared {
		c.ledger.excuse(everyone)
	} else {
		c.ledger.excuse(victim.name)
	}
	if f.restarts {
		c.ledger.excuse(restartOf(victim.name))
	}
	return f.do(victim)
}

// settle waits until all that is open now has ended, and every route works. It
// looks twice: a call that was sent just before its connection was given up can
// still succeed.
func (c *conductor) settle(ctx context.Context, routes []route) error {
	began := time.Now()
	for range 2 {
		moment, _ := c.ledger.progress()
		for waiting := c.ledger.unsettled(moment, routes); len(waiting) > 0; waiting = c.ledger.unsettled(moment, routes) {
			if time.Since(began) > c.hang {
				c.ledger.giveUp(waiting)
				c.dumpGoroutines()
				return fmt.Errorf("the calls did not settle within %v", c.hang)
			}
			if err := pause(ctx, pollInterval); err != nil {
				return err
			}
		}
	}
	c.report.slowestRecovery = max(c.report.slowestRecovery, time.Since(began))
	return nil
}

// finish lets the peers go, and then looks at what the heads still hold.
func (c *conductor) finish(ctx context.Context) error {
	stopped := each(c.callers, (*process).terminate)
	if err := errors.Join(stopped, c.settle(ctx, nil)); err != nil {
		return err
	}
	if err := each(c.workers, (*process).terminate); err != nil {
		return err
	}
	var err error
	if c.report.after, err = c.measureHeads(ctx, c.report.before); err != nil {
		return err
	}
	if c.report.leak() != nil {
		c.dumpGoroutines()
		return nil
	}
	return each(c.headProcesses(), (*process).terminate)
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}
