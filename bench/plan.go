package main

import (
	"fmt"
	"slices"
	"strings"
)

// trial is one system under one workload.
type trial struct {
	Name              string
	System, Transport string
	Payload           string // small, chunk, large or source
	InFlight          int
	Schema            bool // the head enforces a five-field schema
	Stream            bool // one subscription in place of calls
	SlowReader        bool
	Long              bool // the stream runs for 2 GiB, not for a time
	Frozen            bool // a stopped process subscribes to the same worker
	NoMetrics         bool
	Cluster           bool   // caller and worker are on two heads
	Fleet             int    // further workers, of ten operations each
	Spread            bool   // calls go to each of the fleet in turn
	Connections       bool   // each call in flight has a connection of its own
	Copy              string // "up" or "down": alknet cp runs beside the calls
	Transfer          string // bytes move, in place of calls: port, file, pipe, tree or scp
	LongLink          bool   // the caller is 80 ms from the head
}

// released is the system that is alknet as it was last released.
const released = "released"

// againstRelease holds the workloads that run on it too.
var againstRelease = []string{
	"echo/tcp", "schema", "cluster", "echo/ws", "echo/tls", "echo/quic", "echo/wt", "single", "large", "source", "stream",
	"spread/100", "spread/10000", "cp/tls/up", "cp/tls/down",
}

func trials() (all []trial) {
	add := func(workload string, t trial, systems ...string) {
		for _, t.System = range systems {
			t.Name = workload + "/" + t.System
			all = append(all, t)
			if t.System == "alknet" && slices.Contains(againstRelease, workload) {
				older := t
				older.System, older.Name = released, workload+"/"+released
				all = append(all, older)
			}
		}
	}
	small := func(transport string) trial { return trial{Transport: transport, Payload: "small", InFlight: 64} }
	with := func(t trial, change func(*trial)) trial {
		change(&t)
		return t
	}
	tcp := small("tcp")
	add("echo/tcp", tcp, "relay", "grpc", "nats", "alknet")
	add("no-metrics", with(tcp, func(t *trial) { t.NoMetrics = true }), "alknet")
	add("schema", with(tcp, func(t *trial) { t.Schema = true }), "alknet")
	add("frozen", with(tcp, func(t *trial) { t.Frozen = true }), "alknet")
	add("cluster", with(tcp, func(t *trial) { t.Cluster = true }), "alknet")
	add("echo/ws", small("ws"), "nats", "alknet")
	add("echo/tls", small("tls"), "grpc", "nats", "alknet")
	for _, transport := range []string{"ssh", "quic", "wt"} {
		add("echo/"+transport, small(transport), "alknet")
	}
	add("many", trial{Transport: "tcp", Payload: "small", InFlight: 256, Connections: true, Fleet: 16, Spread: true}, "nats", "alknet")
	add("single", with(tcp, func(t *trial) { t.InFlight = 1 }), "relay", "grpc", "nats", "alknet")
	add("large", trial{Transport: "tcp", Payload: "large", InFlight: 4}, "relay", "grpc", "nats", "alknet")
	add("source", trial{Transport: "tcp", Payload: "source", InFlight: 4}, "nats", "alknet")
	add("stream", with(tcp, func(t *trial) { t.Stream = true }), "grpc", "nats", "alknet")
	add("slow-stream", with(tcp, func(t *trial) { t.Stream, t.SlowReader = true, true }), "nats", "alknet")
	add("long-stream", trial{Transport: "tcp", Payload: "chunk", Long: true}, "alknet")
	for _, workers := range []int{100, 1000, 10000} {
		add(fmt.Sprint("fleet/", workers), with(tcp, func(t *trial) { t.Fleet = workers }), "alknet")
	}
	add("fleet/10000", with(tcp, func(t *trial) { t.Fleet = 10000 }), "nats")
	add("fleet-tls/2000", with(small("tls"), func(t *trial) { t.Fleet = 2000 }), "nats", "alknet")
	for _, workers := range []int{100, 10000} {
		add(fmt.Sprint("spread/", workers), with(tcp, func(t *trial) { t.Fleet, t.Spread = workers, true }), "nats", "alknet")
	}
	for _, transport := range []string{"tls", "quic"} {
		for _, direction := range []string{"up", "down"} {
			add("cp/"+transport+"/"+direction, trial{Transport: transport, InFlight: 1, Copy: direction}, "alknet")
		}
	}
	for _, transfer := range []string{"port", "file", "pipe", "tree"} {
		add("transfer/"+transfer, trial{Transport: "tls", Transfer: transfer}, "openssh", "alknet")
	}
	add("transfer/scp", trial{Transport: "tls", Transfer: "scp"}, "alknet")
	add("transfer/long-link", trial{Transport: "tls", Transfer: "port", LongLink: true}, "tcp", "alknet")
	return all
}

// The figures that a trial can give.
const (
	perSecond    = "per_second"
	p50          = "p50_us"
	p99          = "p99_us"
	lostPercent  = "lost_percent"
	kibPerWorker = "kib_per_worker"
	registration = "registration_us_per_worker"
	growth       = "head_growth_mib"
	copied       = "copied_mib_per_second"
)

// comparison is the ratio of one trial's figure to another's, and its target.
type comparison struct {
	Label           string
	Figure          string
	Ours, Theirs    string
	AtLeast, AtMost float64
}

func comparisons() (all []comparison) {
	againstNATS := func(label, workload, figure string, atLeast, atMost float64) {
		all = append(all, comparison{label, figure, workload + "/alknet", workload + "/nats", atLeast, atMost})
	}
	for _, transport := range [][2]string{{"TCP", "tcp"}, {"TLS", "tls"}, {"WebSocket", "ws"}} {
		againstNATS("128 B echo, "+transport[0], "echo/"+transport[1], perSecond, 2.4, 0)
		againstNATS("128 B echo, "+transport[0]+", p99", "echo/"+transport[1], p99, 0, 1)
	}
	all = append(all, comparison{"128 B echo, schema enforced", perSecond, "schema/alknet", "echo/tcp/nats", 2.1, 0})
	againstNATS("256 connections to 16 workers", "many", perSecond, 1.3, 0)
	againstNATS("One in flight, median", "single", p50, 0, 0.85)
	againstNATS("One in flight, p99", "single", p99, 0, 1)
	againstNATS("1 MiB echo", "large", perSecond, 1.5, 0)
	againstNATS("1 MiB echo of source text", "source", perSecond, 1.3, 0)
	againstNATS("Stream of 128 B items", "stream", perSecond, 1.1, 0)
	againstNATS("Memory, 10,000 idle workers", "fleet/10000", kibPerWorker, 0, 1)
	againstNATS("Memory, 2,000 idle workers on TLS", "fleet-tls/2000", kibPerWorker, 0, 0)
	all = append(all,
		comparison{"SSH against our TLS", perSecond, "echo/ssh/alknet", "echo/tls/alknet", 0.6, 0},
		comparison{"QUIC against our TLS", perSecond, "echo/quic/alknet", "echo/tls/alknet", 0.7, 0},
		comparison{"WebTransport against our TLS", perSecond, "echo/wt/alknet", "echo/tls/alknet", 0.7, 0},
		comparison{"Cost of a call, 1,000 workers against 100", perSecond, "fleet/100/alknet", "fleet/1000/alknet", 0, 1.2},
		comparison{"Cost of a call, 10,000 workers against 100", perSecond, "fleet/100/alknet", "fleet/10000/alknet", 0, 1.2},
		comparison{"The same, calling each in turn", perSecond, "spread/100/alknet", "spread/10000/alknet", 0, 2},
		comparison{"… and NATS's own", perSecond, "spread/100/nats", "spread/10000/nats", 0, 0},
		comparison{"Registering one of 10,000 against one of 1,000", registration, "fleet/10000/alknet", "fleet/1000/alknet", 0, 1.2},
		comparison{"Across two heads against one", perSecond, "cluster/alknet", "echo/tcp/alknet", 0.6, 0},
		comparison{"Beside a frozen subscriber against without", perSecond, "frozen/alknet", "echo/tcp/alknet", 0.8, 0},
		comparison{"With metrics against without", perSecond, "echo/tcp/alknet", "no-metrics/alknet", 0.97, 0},
		comparison{"A forwarded port against ssh -L into ssh -R", copied, "transfer/port/alknet", "transfer/port/openssh", 1, 0},
		comparison{"One large file against scp and sync", copied, "transfer/file/alknet", "transfer/file/openssh", 0.6, 0},
		comparison{"A pipe against ssh", copied, "transfer/pipe/alknet", "transfer/pipe/openssh", 0.6, 0},
		comparison{"5,000 files of 1 kB against rsync", copied, "transfer/tree/alknet", "transfer/tree/openssh", 0.5, 0},
		comparison{"64 MiB over 80 ms against raw TCP", copied, "transfer/long-link/alknet", "transfer/long-link/tcp", 0.8, 0},
		comparison{"scp through the gateway against alknet cp", copied, "transfer/scp/alknet", "transfer/file/alknet", 0.5, 0},
	)
	for _, workload := range againstRelease {
		c := comparison{Label: workload + " against the release", Figure: perSecond, Ours: workload + "/alknet", Theirs: workload + "/" + released}
		if strings.HasPrefix(workload, "cp/") {
			c.Label, c.Figure, c.AtMost = "p99 beside "+c.Label, p99, 0.5
		}
		all = append(all, c)
	}
	return all
}
