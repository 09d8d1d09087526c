//go:build unix

package main

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/wire/api"
)

const (
	// everyone stands for the heads and NATS, whose harm may fail any call.
	everyone = "everyone"
	examples = 5 // kept of each violation
)

// ledger sets callers' journals against workers'. Each journal is in order, but
// they are not in step with each other, so what needs two waits for the audit.
type ledger struct {
	mu    sync.Mutex
	now   int // counts lines
	calls map[string]*entry
	open  map[opening]int // calls and handlers that have not ended, and since when
	// excused says until when a failure that involves a process is no violation.
	excused map[string]int
	reached map[route]int // when the newest call that succeeded began
	tally
}

type (
	opening struct{ process, id string }
	route   struct{ caller, node string }
)

type entry struct {
	route
	operation            string
	began                int
	succeeded, retryable bool
	runs                 []route // as the workers saw it
}

type tally struct {
	succeeded, streams, items, jobs int
	inputs, events                  int // calls with streamed input, and events that were heard in order
	orphaned                        int // their caller was killed
	failed                          map[string]int
	callsFrom, callsTo              map[string]int // by transport
	violations                      map[violation]int
	examples                        []string
}

// source is the process that wrote a line.
type source struct{ name, transport string }

func newLedger() *ledger {
	return &ledger{
		calls: map[string]*entry{}, open: map[opening]int{}, excused: map[string]int{}, reached: map[route]int{},
		tally: tally{failed: map[string]int{}, callsFrom: map[string]int{}, callsTo: map[string]int{}, violations: map[violation]int{}},
	}
}

func (l *ledger) record(from source, line string) {
	var words [5]string
	copy(words[:], strings.SplitN(line, " ", len(words)))
	verb, id := words[0], words[1]
	l.mu.Lock()
	defer l.mu.Unlock()
	l.now++
	call := l.calls[id]
	if call == nil {
		call = &entry{}
		l.calls[id] = call
	}
	key := opening{from.name, id}
	switch verb {
	case lineBegan:
		call.route, call.operation, call.began = route{from.name, words[2]}, words[3], l.now
		l.open[key] = l.now
	case lineOpened:
		l.open[key] = l.now
	case lineRan:
		call.runs = append(call.runs, route{words[2], from.name})
		l.callsTo[from.transport]++
	case lineSucceeded:
		l.callsFrom[from.transport]++
		l.succeedLocked(call, words[2])
	case lineFailed:
		call.retryable = words[2] == "true"
		l.failLocked(id, call, words[3], words[4])
	case lineCutOff:
		l.cutOffLocked(id, call, words[2] == "true", words[3], words[4])
	case lineBroke:
		l.violateLocked(violation(words[2]), id, "%s %s", words[3], words[4])
	case lineHeard:
		n, _ := strconv.Atoi(words[2])
		l.events += n
	case lineReturned:
	default:
		l.violateLocked(corrupted, from.name, "wrote %.80q in its journal", line)
	}
	if verb != lineBegan && verb != lineOpened && verb != lineRan {
		delete(l.open, key)
	}
}

func (l *ledger) succeedLocked(call *entry, items string) {
	call.succeeded = true
	l.succeeded++
	l.reached[call.route] = max(l.reached[call.route], call.began)
	if call.operation == opJob {
		l.jobs++
	}
	if call.operation == opDuplex {
		l.inputs++
	}
	if call.operation == opStream {
		n, _ := strconv.Atoi(items)
		l.streams++
		l.items += n
	}
}

// failLocked accepts only a failure that some harm explains.
func (l *ledger) failLocked(id string, call *entry, code, message string) {
	l.failed[code]++
	switch {
	case code == string(callproto.CodeInternal) || code == string(callproto.CodeInvalidInput):
		l.violateLocked(corrupted, id, "failed with %s: %s", code, message)
	case call.began > max(l.excused[call.caller], l.excused[call.node], l.excused[everyone]):
		l.violateLocked(lost, id, "failed though nothing on its way to %s was harmed: %s: %s", call.node, code, message)
	}
}

// cutOffLocked accepts the loss of a running job only if its worker was restarted.
func (l *ledger) cutOffLocked(id string, call *entry, retryable bool, code, message string) {
	l.failed[code]++
	switch {
	case retryable:
		l.violateLocked(duplicated, id, "ran, yet its error invited a retry")
	case code != api.CodeJobLost || call.began > l.excused[restartOf(call.node)]:
		l.violateLocked(lost, id, "did not ride out a break: %s: %s", code, message)
	}
}

// restartOf is the name under which a process's restart is excused.
func restartOf(name string) string { return "restart of " + name }

func (l *ledger) violateLocked(kind violation, id, format string, args ...any) {
	if l.violations[kind]++; l.violations[kind] <= examples {
		l.examples = append(l.examples, fmt.Sprintf("%s: %s %s", kind, id, fmt.Sprintf(format, args...)))
	}
}

// excuse lets calls that involve name fail, until endExcuses.
func (l *ledger) excuse(name string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.excused[name] = math.MaxInt
}

// endExcuses leaves excused only the calls that have begun already.
func (l *ledger) endExcuses() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for name, until := range l.excused {
		l.excused[name] = min(until, l.now)
	}
}

// killed writes off what a process had open. Its journal has been read to the end.
func (l *ledger) killed(name string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for key := range l.open {
		if key.process == name {
			delete(l.open, key)
			if l.calls[key.id].caller == name {
				l.orphaned++
			}
		}
	}
}

func (l *ledger) progress() (now, succeeded int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.now, l.succeeded
}

// unsettled lists the calls and handlers that were open at a moment and still
// are, and the routes on which no call that began later has succeeded.
func (l *ledger) unsettled(moment int, routes []route) (waiting []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for key, since := range l.open {
		if call := l.calls[key.id]; since <= moment {
			waiting = append(waiting, fmt.Sprintf("%s (%s to %s) has not ended in %s", key.id, call.operation, call.node, key.process))
		}
	}
	for _, r := range routes {
		if l.reached[r] <= moment {
			waiting = append(waiting, fmt.Sprintf("%s does not reach %s", r.caller, r.node))
		}
	}
	slices.Sort(waiting)
	return waiting
}

// giveUp counts what has not settled as hung.
func (l *ledger) giveUp(waiting []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, what := range waiting {
		id, rest, _ := strings.Cut(what, " ")
		l.violateLocked(hung, id, "%s", rest)
	}
}

// audit is called once, when every journal has ended.
func (l *ledger) audit() tally {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, id := range slices.Sorted(maps.Keys(l.calls)) {
		switch call := l.calls[id]; {
		case call.operation == opJob: // its caller has counted its runs
		case len(call.runs) == 0 && call.succeeded:
			l.violateLocked(lost, id, "succeeded, but no worker ran it")
		case len(call.runs) == 0:
		case len(call.runs) > 1:
			l.violateLocked(duplicated, id, "ran %d times", len(call.runs))
		case call.runs[0] != call.route:
			l.violateLocked(misrouted, id, "went from and to %v, but ran as %v", call.route, call.runs[0])
		case call.retryable && (call.operation == opMutation || call.operation == opDuplex):
			l.violateLocked(duplicated, id, "ran, yet its error invited a retry")
		}
	}
	return l.tally
}
