//go:build unix

package main

import (
	"errors"
	"maps"
	"strings"
	"testing"
)

// play feeds a ledger lines of "PROCESS JOURNAL LINE", and the conductor's own steps.
func play(script string) *ledger {
	l := newLedger()
	for line := range strings.SplitSeq(script, ";") {
		switch who, rest, _ := strings.Cut(strings.TrimSpace(line), " "); who {
		case "harm":
			l.excuse(rest)
		case "healed":
			l.endExcuses()
		case "kill":
			l.killed(rest)
		default:
			l.record(source{who, "tls"}, rest)
		}
	}
	now, _ := l.progress()
	l.giveUp(l.unsettled(now, nil))
	return l
}

func TestLedgerFindsEachViolation(t *testing.T) {
	const (
		began  = "c began 1 w mutation;"
		ran    = "w ran 1 c;"
		done   = "c succeeded 1 0"
		failed = "c failed 1 false UNAVAILABLE gone"
	)
	for name, c := range map[string]struct {
		script string
		want   violation
	}{
		"a good call":                       {began + ran + done, ""},
		"journals out of step":              {began + done + "; w ran 1 c", ""},
		"a failure while its worker is hit": {"harm w;" + began + "healed;" + failed, ""},
		"a call of a killed caller":         {began + "kill c", ""},
		"a failure in calm":                 {"harm w; healed;" + began + failed, lost},
		"a failure while another is hit":    {"harm other;" + began + failed, lost},
		"an answer that nobody gave":        {began + done, lost},
		"a job lost with its worker":        {"harm restart of w; c began 1 w job; c cut-off 1 false JOB_LOST gone", ""},
		"a job lost with the head":          {"harm everyone; c began 1 w job; c cut-off 1 false JOB_LOST gone", lost},
		"two runs":                          {began + ran + ran + done, duplicated},
		"a retry invited after a run":       {"harm w;" + began + ran + "c failed 1 true UNAVAILABLE gone", duplicated},
		"another worker":                    {began + "other ran 1 c;" + done, misrouted},
		"another identity":                  {began + "w ran 1 other;" + done, misrouted},
		"what a caller saw":                 {began + ran + "c broke 1 corrupted item 3 changed", corrupted},
		"no end":                            {began + "w ran 1 c", hung},
		"no end after the worker's death":   {began + ran + "kill w", hung},
		"a handler that outlives its call":  {began + ran + "w opened 1;" + done, hung},
	} {
		t.Run(name, func(t *testing.T) {
			want := map[violation]int{}
			if c.want != "" {
				want[c.want] = 1
			}
			got := report{tally: play(c.script).audit()}
			got.events = 1 // a run in which none was heard fails for that alone
			if !maps.Equal(got.violations, want) || (got.verdict() == nil) != (c.want == "") {
				t.Errorf("got %v and the verdict %v, want %v", got.violations, got.verdict(), want)
			}
		})
	}
}

func TestCallerFindsEachFlawInAStream(t *testing.T) {
	in := request{ID: "1", Data: "input", Size: 10, Items: 2}
	item := func(sequence int) answer { return answerTo(in, "w", sequence) }
	altered := item(1)
	altered.Data += "!"
	for name, c := range map[string]struct {
		items []answer
		want  violation
	}{
		"whole":            {[]answer{item(0), item(1)}, ""},
		"a gap":            {[]answer{item(1), item(2)}, lost},
		"an early end":     {[]answer{item(0)}, lost},
		"a repeat":         {[]answer{item(0), item(0)}, duplicated},
		"another's item":   {[]answer{item(0), answerTo(in, "other", 1)}, misrouted},
		"an altered item":  {[]answer{item(0), altered}, corrupted},
		"an altered input": {[]answer{answerTo(request{ID: "1"}, "w", 0)}, corrupted},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := checkStream(in, "w", func(yield func(answer, error) bool) {
				for _, item := range c.items {
					if !yield(item, nil) {
						return
					}
				}
			})
			if found, ok := errors.AsType[*breach](err); ok && found.kind != c.want || !ok && (err != nil || c.want != "") {
				t.Errorf("got %v, want %q", err, c.want)
			}
		})
	}
}

func TestAHeadThatKeepsTooMuchFailsTheRun(t *testing.T) {
	for _, after := range []footprint{{goroutines: spareGoroutines + 1}, {heap: spareHeap + 1}} {
		if (report{before: []footprint{{}}, after: []footprint{after}}).verdict() == nil {
			t.Errorf("%+v passed", after)
		}
	}
}
