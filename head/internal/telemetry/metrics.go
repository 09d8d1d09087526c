// Package telemetry tells an operator what a head is doing: Prometheus metrics
// and the audit log. Both learn of calls on the router's hot path, and neither
// ever makes it wait.
package telemetry

import (
	"maps"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/sync/semaphore"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/router"
)

// maxOperations bounds the operation label, whose values workers choose.
const maxOperations = 500

// maxReaders bounds the requests for the metrics that are served at once.
const maxReaders = 4

// The operation labels that are no operation's. A real one starts with a slash.
const (
	unknownOperation = "unknown" // the call was refused before one was found
	otherOperation   = "other"   // one past maxOperations
)

// codes are the values of the code label. A handler's own count as "other".
var codes = [...]callproto.Code{
	"OK", callproto.CodeAborted, callproto.CodeForbidden, callproto.CodeNotFound, callproto.CodeInvalidInput,
	callproto.CodeUnavailable, callproto.CodeTimeout, callproto.CodeOverloaded, callproto.CodeSlowConsumer, callproto.CodeTooLarge,
	callproto.CodeUnauthenticated, callproto.CodeConflict, callproto.CodeReplaced, callproto.CodeInternal, "other",
}

var latencyBounds = [...]time.Duration{
	100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond, time.Millisecond, 2500 * time.Microsecond,
	5 * time.Millisecond, 10 * time.Millisecond, 25 * time.Millisecond, 100 * time.Millisecond, 250 * time.Millisecond,
	time.Second, 5 * time.Second, 30 * time.Second, 5 * time.Minute,
}

// tally is one operation's counts. The library's vectors would hash the labels
// and take a lock on every call.
type tally struct {
	calls   [len(codes)]atomic.Uint64
	latency [len(latencyBounds) + 1]atomic.Uint64
	// Nanoseconds would overflow once streams had run for 584 years between them.
	microseconds atomic.Uint64
}

// Metrics counts one head's calls and refused logins.
type Metrics struct {
	refused *prometheus.CounterVec

	mu             sync.Mutex                        // held to replace operations
	operations     atomic.Pointer[map[string]*tally] // never modified
	unknown, other tally
}

// NewMetrics returns metrics that are all zero.
func NewMetrics() *Metrics {
	m := &Metrics{refused: prometheus.NewCounterVec(
		prometheus.CounterOpts{Name: "alknet_refused_logins_total", Help: "Logins that failed."}, []string{"transport"})}
	m.operations.Store(&map[string]*tally{})
	return m
}

// LoginRefused counts a failed login.
func (m *Metrics) LoginRefused(transport string) { m.refused.WithLabelValues(transport).Inc() }

// Observe counts a call that has ended.
func (m *Metrics) Observe(record router.Record) {
	t := m.tallyOf(record.Operation)
	code := 0
	if record.Code != "" {
		if code = slices.Index(codes[:], record.Code); code <= 0 {
			code = len(codes) - 1
		}
	}
	t.calls[code].Add(1)
	if record.Duration == 0 && code != 0 {
		return // refused, which says nothing of the operation's speed
	}
	bucket := 0
	for bucket < len(latencyBounds) && record.Duration > latencyBounds[bucket] {
		bucket++
	}
	t.latency[bucket].Add(1)
	t.microseconds.Add(uint64(record.Duration.Microseconds()))
}

func (m *Metrics) tallyOf(operation string) *tally {
	known := *m.operations.Load()
	switch t := known[operation]; {
	case t != nil:
		return t
	case operation == "":
		return &m.unknown
	case len(known) >= maxOperations:
		return &m.other
	}
	m.mu.Lock()
	if known := *m.operations.Load(); known[operation] == nil && len(known) < maxOperations {
		next := maps.Clone(known)
		next[operation] = new(tally)
		m.operations.Store(&next)
	}
	m.mu.Unlock()
	return m.tallyOf(operation)
}

// A Page serves the metrics to a reader that has been found to have the right.
type Page func(w http.ResponseWriter, r *http.Request, reader *acl.Policy)

// Page returns the metrics with the router's state at the moment of each request.
func (m *Metrics) Page(stats func() router.Stats, expected func() []router.ExpectedNode) Page {
	registry := prometheus.NewRegistry()
	registry.MustRegister(m.refused, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
			collectState(out, stats())
			m.unknown.collect(out, unknownOperation)
			m.other.collect(out, otherOperation)
			for operation, t := range *m.operations.Load() {
				t.collect(out, operation)
			}
		}))
	readers := semaphore.NewWeighted(maxReaders)
	return func(w http.ResponseWriter, r *http.Request, reader *acl.Policy) {
		if !readers.TryAcquire(1) {
			http.Error(w, "the metrics have too many readers at once: try again", http.StatusServiceUnavailable)
			return
		}
		defer readers.Release(1)
		fleet := prometheus.NewRegistry()
		fleet.MustRegister(prometheus.CollectorFunc(func(out chan<- prometheus.Metric) { collectFleet(out, expected(), reader) }))
		promhttp.HandlerFor(prometheus.Gatherers{registry, fleet}, promhttp.HandlerOpts{}).ServeHTTP(w, r)
	}
}

var (
	callsDesc       = prometheus.NewDesc("alknet_calls_total", "Calls that have ended.", []string{"operation", "code"}, nil)
	latencyDesc     = prometheus.NewDesc("alknet_call_duration_seconds", "Time from a call's admission to its end.", []string{"operation"}, nil)
	connectionsDesc = prometheus.NewDesc("alknet_connections", "Authenticated connections.", []string{"transport"}, nil)
)

func (t *tally) collect(out chan<- prometheus.Metric, operation string) {
	for i, code := range codes {
		if count := t.calls[i].Load(); count > 0 {
			out <- prometheus.MustNewConstMetric(callsDesc, prometheus.CounterValue, float64(count), operation, string(code))
		}
	}
	var total uint64
	buckets := make(map[float64]uint64, len(latencyBounds))
	for i, bound := range latencyBounds {
		total += t.latency[i].Load()
		buckets[bound.Seconds()] = total
	}
	if total += t.latency[len(latencyBounds)].Load(); total > 0 {
		out <- prometheus.MustNewConstHistogram(latencyDesc, total, float64(t.microseconds.Load())/1e6, buckets, operation)
	}
}

func collectState(out chan<- prometheus.Metric, stats router.Stats) {
	gauge := func(name, help string, value int) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, nil), prometheus.GaugeValue, float64(value))
	}
	gauge("alknet_calls_in_flight", "Calls that are running.", stats.InFlight)
	gauge("alknet_nodes", "Nodes that can be called.", stats.Nodes)
	gauge("alknet_queued_bytes", "Bytes waiting for peers to read them.", stats.Queued)
	gauge("alknet_held_bytes", "Bytes that count against max_total_queue.", stats.Memory)
	for transport, count := range stats.Connections {
		out <- prometheus.MustNewConstMetric(connectionsDesc, prometheus.GaugeValue, float64(count), transport)
	}
}
