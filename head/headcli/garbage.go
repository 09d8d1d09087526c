package headcli

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// limitGarbage makes Go collect sooner as the process nears one and a half times
// max_total_queue. Left alone, it lets the heap grow to twice what is in use.
func limitGarbage(maxTotalQueue int) {
	if os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	const least = 256 << 20
	limit := max(int64(maxTotalQueue)/2*3, least)
	debug.SetMemoryLimit(limit)
	afterEachCollection(func() {
		// Connections are not counted in max_total_queue, and a large fleet must not make the collector run without pause.
		debug.SetMemoryLimit(max(limit, inUse()/4*5))
	})
}

// inUse returns what no collection can free.
func inUse() (bytes int64) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}, {Name: "/memory/classes/heap/unused:bytes"}}
	metrics.Read(samples)
	for _, sample := range samples {
		bytes += int64(sample.Value.Uint64()) //nolint:gosec // no process has that much memory
	}
	return bytes
}

func afterEachCollection(work func()) {
	runtime.AddCleanup(new([64]byte), func(work func()) {
		work()
		afterEachCollection(work)
	}, work)
}
