package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"text/tabwriter"
)

// figures is what one round of one trial measured.
type figures map[string]float64

func (f figures) String() (text string) {
	for _, name := range slices.Sorted(maps.Keys(f)) {
		text += fmt.Sprintf("  %s %s", name, rounded(f[name]))
	}
	return text
}

func rounded(value float64) string {
	if value >= 100 {
		return fmt.Sprintf("%.0f", value)
	}
	return fmt.Sprintf("%.3g", value)
}

// results holds every round's value, by trial and figure.
type results map[string]map[string][]float64

func (r results) add(name string, f figures) {
	if r[name] == nil {
		r[name] = map[string][]float64{}
	}
	for figure, value := range f {
		r[name][figure] = append(r[name][figure], value)
	}
}

type summary struct {
	Median float64   `json:"median"`
	Min    float64   `json:"min"`
	Max    float64   `json:"max"`
	Rounds []float64 `json:"rounds"`
}

func summarize(values []float64) summary {
	sorted, n := slices.Sorted(slices.Values(values)), len(values)
	return summary{(sorted[(n-1)/2] + sorted[n/2]) / 2, sorted[0], sorted[n-1], values}
}

func (s summary) String() string {
	return fmt.Sprintf("%s (%s to %s)", rounded(s.Median), rounded(s.Min), rounded(s.Max))
}

type ratio struct {
	Label   string  `json:"label"`
	Ratio   summary `json:"ratio"`
	Target  string  `json:"target,omitempty"`
	Verdict string  `json:"verdict,omitempty"`
}

// ratios divides within each round, where the two trials ran side by side.
func (r results) ratios() (all []ratio) {
	for _, c := range comparisons() {
		ours, theirs := r[c.Ours][c.Figure], r[c.Theirs][c.Figure]
		if len(ours) == 0 || len(theirs) == 0 {
			continue
		}
		quotients := make([]float64, len(ours))
		for round := range quotients {
			quotients[round] = ours[round] / theirs[round]
		}
		result := ratio{Label: c.Label, Ratio: summarize(quotients)}
		verdicts := map[bool]string{true: "met", false: "MISSED"}
		if c.AtLeast != 0 {
			result.Target, result.Verdict = fmt.Sprint(">= ", c.AtLeast), verdicts[result.Ratio.Median >= c.AtLeast]
		} else if c.AtMost != 0 {
			result.Target, result.Verdict = fmt.Sprint("<= ", c.AtMost), verdicts[result.Ratio.Median <= c.AtMost]
		}
		all = append(all, result)
	}
	return all
}

func report(w io.Writer, o options, r results) error {
	machine := fmt.Sprintf("%s on %s/%s, %d cores, %d rounds of %v", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), o.rounds, o.duration)
	summaries := map[string]map[string]summary{}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "%s. Each figure is a median (and the range).\n\n", machine)
	for _, t := range trials() {
		if r[t.Name] == nil {
			continue
		}
		summaries[t.Name] = map[string]summary{}
		cells := []string{t.Name}
		for _, figure := range []string{perSecond, p50, p99, lostPercent, kibPerWorker, registration, growth, copied} {
			if values := r[t.Name][figure]; values != nil {
				summaries[t.Name][figure] = summarize(values)
				cells = append(cells, figure+" "+summarize(values).String())
			}
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	fmt.Fprintln(table, "\nRatios, to NATS unless another is named")
	for _, row := range r.ratios() {
		fmt.Fprintf(table, "%s\t%v\t%s\t%s\n", row.Label, row.Ratio, row.Target, row.Verdict)
	}
	document, err := json.MarshalIndent(map[string]any{"machine": machine, "trials": summaries, "ratios": r.ratios()}, "", "  ")
	jsonPath, chartPath := filepath.Join(o.out, "bench.json"), filepath.Join(o.out, "bench.svg")
	fmt.Fprintf(table, "\nSaved as %s and %s\n", jsonPath, chartPath)
	return errors.Join(err, table.Flush(), os.WriteFile(jsonPath, document, 0o644), os.WriteFile(chartPath, chart(summaries, machine), 0o644))
}
