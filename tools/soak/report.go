//go:build unix

package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
)

type report struct {
	tally
	faults                map[string]int
	took, slowestRecovery time.Duration
	before, after         []footprint
}

func (r report) print(out io.Writer) {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "\nsucceeded\t%d in %v, of which %d streams with %d items, and %d jobs\n",
		r.succeeded, r.took.Round(time.Second), r.streams, r.items, r.jobs)
	fmt.Fprintf(table, "with streamed input\t%d\nevents heard in order\t%d\n", r.inputs, r.events)
	fmt.Fprintf(table, "by the caller's transport\t%s\n", counts(r.callsFrom))
	fmt.Fprintf(table, "runs by the worker's\t%s\n", counts(r.callsTo))
	fmt.Fprintf(table, "faults\t%s\n", counts(r.faults))
	fmt.Fprintf(table, "failed with an error\t%s\n", counts(r.failed))
	fmt.Fprintf(table, "ended with their caller\t%d\n", r.orphaned)
	fmt.Fprintf(table, "slowest recovery\t%v\n", r.slowestRecovery.Round(100*time.Millisecond))
	for i, after := range r.after {
		const mebibyte = float64(1 << 20)
		fmt.Fprintf(table, "%s\theap %.1f -> %.1f MiB, goroutines %d -> %d, up for the last %v\n", after.head,
			float64(r.before[i].heap)/mebibyte, float64(after.heap)/mebibyte, r.before[i].goroutines, after.goroutines, after.age.Round(time.Second))
	}
	for _, kind := range violations {
		fmt.Fprintf(table, "%s\t%d\n", kind, r.violations[kind])
	}
	_ = table.Flush()
	for _, example := range r.examples {
		fmt.Fprintln(out, example)
	}
}

func counts(of map[string]int) string {
	if len(of) == 0 {
		return "none"
	}
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(of)) {
		parts = append(parts, fmt.Sprint(name, " ", of[name]))
	}
	return strings.Join(parts, ", ")
}

func (r report) leak() error {
	for i, after := range r.after {
		if after.exceeds(r.before[i]) {
			return fmt.Errorf("%s kept memory or goroutines after its peers had left", after.head)
		}
	}
	return nil
}

func (r report) verdict() error {
	problems := []error{r.leak()}
	if r.succeeded > 0 && r.events == 0 {
		problems = append(problems, errors.New("no event was heard"))
	}
	for _, kind := range violations {
		if n := r.violations[kind]; n > 0 {
			problems = append(problems, fmt.Errorf("%d %s", n, kind))
		}
	}
	return errors.Join(problems...)
}
