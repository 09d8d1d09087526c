//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"time"
)

// What a head may keep once its peers have left: pooled buffers, parked
// goroutines of the HTTP and QUIC servers, and in a cluster its links to the others.
const (
	spareGoroutines = 20
	spareHeap       = 16 << 20
)

// footprint is what a head holds with no peer connected.
type footprint struct {
	head             string
	goroutines, heap int
	age              time.Duration
}

func (f footprint) exceeds(before footprint) bool {
	return f.goroutines > before.goroutines+spareGoroutines || f.heap > before.heap+spareHeap
}

// measureHeads waits for each head to answer, and to be back at before if that is given.
func (f *fleet) measureHeads(ctx context.Context, before []footprint) ([]footprint, error) {
	var all []footprint
	deadline := time.Now().Add(f.hang)
	for i, h := range f.heads {
		got, err := h.measure(ctx)
		for (err != nil || before != nil && got.exceeds(before[i])) && time.Now().Before(deadline) {
			if err := pause(ctx, 10*pollInterval); err != nil {
				return nil, err
			}
			got, err = h.measure(ctx)
		}
		if err != nil {
			return nil, fmt.Errorf("measure %s: %w", h.name, err)
		}
		all = append(all, got)
	}
	return all, nil
}

var (
	goroutineCount = regexp.MustCompile(`goroutine profile: total (\d+)`)
	heapSize       = regexp.MustCompile(`# HeapAlloc = (\d+)`)
)

func (h *head) measure(ctx context.Context) (got footprint, err error) {
	got = footprint{head: h.name, age: time.Since(h.started)}
	for range 2 { // pools take two collections to empty
		if got.heap, err = h.profile(ctx, "heap?gc=1&debug=1", heapSize); err != nil {
			return got, err
		}
	}
	got.goroutines, err = h.profile(ctx, "goroutine?debug=1", goroutineCount)
	return got, err
}

func (h *head) profile(ctx context.Context, query string, figure *regexp.Regexp) (int, error) {
	ctx, cancel := context.WithTimeout(ctx, h.fleet.hang)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+h.pprof.String()+"/debug/pprof/"+query, nil)
	if err != nil {
		return 0, err
	}
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	found := figure.FindSubmatch(text)
	if found == nil {
		return 0, errors.Join(err, fmt.Errorf("the answer to %s (%s) has no %q", query, response.Status, figure))
	}
	return strconv.Atoi(string(found[1]))
}

// usage is a process's greatest resident size in bytes, and its own CPU time.
type usage struct {
	peak int
	cpu  time.Duration
}

func (u usage) since(before usage) usage { return usage{u.peak, u.cpu - before.cpu} }

var (
	peakResident = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)
	// The times in user and system mode are the 12th and 13th fields after the program's name.
	cpuTicks = regexp.MustCompile(`\)(?: \S+){11} (\d+) (\d+) `)
)

func usageOf(pid int) (usage, error) {
	const tick = 10 * time.Millisecond
	status, statusErr := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	stat, statErr := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	peak, ticks := peakResident.FindSubmatch(status), cpuTicks.FindSubmatch(stat)
	if peak == nil || ticks == nil {
		return usage{}, errors.Join(errors.New("/proc has no figures for it"), statusErr, statErr)
	}
	number := func(digits []byte) int {
		n, _ := strconv.Atoi(string(digits)) // the patterns match only digits
		return n
	}
	return usage{number(peak[1]) << 10, time.Duration(number(ticks[1])+number(ticks[2])) * tick}, nil
}
