package main

import (
	"bytes"
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestPayloadsAreJSONOfTheStatedSize(t *testing.T) {
	for kind, size := range map[string]int{"small": 128, "large": 1 << 20, "source": 1 << 20} {
		payload, err := newPayload(kind)
		if err != nil {
			t.Fatal(err)
		}
		if setSerial(payload, 90210); len(payload) != size || !json.Valid(payload) || serialOf(payload) != 90210 {
			t.Errorf("%s: %d bytes that begin %.100s", kind, len(payload), payload)
		}
	}
}

// faulty answers every call with the first payload, and skips every fourth item.
type faulty struct{ first []byte }

func (f *faulty) echo(_ int, payload []byte) ([]byte, error) {
	if f.first == nil {
		f.first = bytes.Clone(payload)
	}
	return f.first, nil
}

func (*faulty) stream(each func([]byte) bool) (unread, error) {
	produce("small", func(item []byte) bool { return serialOf(item)%4 == 1 || each(item) })
	return unread{}, nil
}

func TestWrongAnswersAndLossesAreNoticed(t *testing.T) {
	j := job{trial: trial{Payload: "small", InFlight: 1}, Duration: time.Minute}
	if _, err := measureEchoes(j, &faulty{}); err == nil {
		t.Error("another call's answer passed")
	}
	j.Duration = time.Millisecond
	if measured, err := measureStream(j, &faulty{}); measured[lostPercent] < 24.9 || measured[lostPercent] > 25.1 {
		t.Errorf("got %v, %v, want a quarter lost", measured, err)
	}
}

func TestTheReportJudgesTheMedianOfEachRoundsRatio(t *testing.T) {
	r := results{}
	for _, round := range [][2]float64{{120, 100}, {400, 200}, {50, 40}} {
		r.add("echo/tcp/alknet", figures{perSecond: round[0], p99: 1})
		r.add("echo/tcp/nats", figures{perSecond: round[1], p99: 2})
	}
	var printed strings.Builder
	dir := t.TempDir()
	if err := report(&printed, options{out: dir}, r); err != nil {
		t.Fatal(err)
	}
	svg, _ := os.ReadFile(dir + "/bench.svg")
	for _, want := range []string{"per_second 120 (50 to 400)", "TCP 1.25 (1.2 to 2) >= 2.4 MISSED", "p99 0.5 (0.5 to 0.5) <= 1 met", ">120</text>"} {
		if got := strings.Join(strings.Fields(printed.String()+string(svg)), " "); !strings.Contains(got, want) {
			t.Errorf("got %s, want %q in it", got, want)
		}
	}
}

func TestEveryComparisonNamesTrialsThatExist(t *testing.T) {
	for _, c := range comparisons() {
		for _, name := range []string{c.Ours, c.Theirs} {
			if !slices.ContainsFunc(trials(), func(t trial) bool { return t.Name == name }) {
				t.Errorf("%s: there is no trial %s", c.Label, name)
			}
		}
	}
}
