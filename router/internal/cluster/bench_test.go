package cluster

import (
	"crypto/rand"
	"fmt"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
	"github.com/alknet-go/alknet/router/internal/behaviour"
	"github.com/alknet-go/alknet/router/internal/core"
)

func heap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // which empties the pools
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkNode measures what the cluster adds for each node, without the node's
// connection: one head claims b.N nodes, 64 at a time, while another mirrors them.
// The heads share a heap, so each one's part is what its leaving frees.
// Run it with -benchtime 100000x.
func BenchmarkNode(b *testing.B) {
	server, err := natsd.Start(natsd.Config{Dir: b.TempDir(), Monitor: true})
	check(b, err)
	defer server.Stop()
	probe, err := behaviour.Probe("probe")
	check(b, err)
	operations := encode(probe.Registry.Specs())
	report := func(total float64, unit string) { b.ReportMetric(total/float64(b.N), unit+"/node") }
	traffic := func() (messages, size float64) {
		stats, err := server.Usage()
		check(b, err)
		return float64(stats.Messages), float64(stats.Bytes)
	}
	idle, err := server.Usage()
	check(b, err)
	home, leaveHome := join(b, server.URL(), callproto.Limits{})
	other, leaveOther := join(b, server.URL(), callproto.Limits{})
	testkit.Eventually(b, "the heads to meet", func() bool { return other.Heads() == 1 })

	messagesBefore, sizeBefore := traffic()
	b.ResetTimer()
	var group errgroup.Group
	group.SetLimit(64)
	for i := range b.N {
		group.Go(func() error {
			name := fmt.Sprintf("worker-%07d", i)
			offer := core.Offer{Key: rand.Text()[:16], Node: name, Owner: name, Transport: "tls", Since: time.Now().UTC()}
			err := home.Claim(b.Context(), offer, operations)
			home.Announce(name, offer.Key)
			return err
		})
	}
	check(b, group.Wait())
	b.StopTimer()
	messages, size := traffic()
	report(messages-messagesBefore, "NATS-msgs")
	report(size-sizeBefore, "NATS-B")
	var stored uint64
	testkit.Eventually(b, "every node to be stored and mirrored", func() bool {
		stream, err := home.nats().js.Stream(b.Context(), "KV_alknet_nodes")
		check(b, err)
		stored = stream.CachedInfo().State.Bytes
		return stream.CachedInfo().State.Msgs == uint64(b.N) && other.router.Stats().Nodes == b.N
	})
	report(float64(stored), "KV-B")
	full, err := server.Usage()
	check(b, err)
	report(float64(full.Memory-idle.Memory), "NATS-resident-B")

	withBoth := heap()
	leaveOther()
	withHome := heap()
	report(withBoth-withHome, "other-head-B")

	_, sizeBefore = traffic()
	start := time.Now()
	late, leaveLate := join(b, server.URL(), callproto.Limits{})
	testkit.Eventually(b, "a new head to catch up", func() bool { return late.router.Stats().Nodes == b.N })
	report(float64(time.Since(start)), "catch-up-ns")
	_, size = traffic()
	report(size-sizeBefore, "catch-up-B")
	leaveLate()

	withHome = heap()
	leaveHome()
	report(withHome-heap(), "own-head-B")
}
