package cluster_test

import (
	"encoding/json"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
	"github.com/alknet-go/alknet/router/internal/behaviour"
)

// BenchmarkCall echoes 128 bytes over TCP with 64 calls in flight, with the
// caller, the heads, NATS and the worker in one process.
func BenchmarkCall(b *testing.B) {
	nats := startNATS(b, natsd.Config{Monitor: true})
	config := head.Config{Cluster: head.ClusterConfig{URL: nats.URL()}}
	home, other := headtest.Start(b, config), headtest.Start(b, config)
	dial := func(h *headtest.Head) *client.Client { return h.Dial(testkit.Over("tcp", h.Admin)) }
	node, err := behaviour.Probe("probe")
	testkit.Must(b, err)
	testkit.Must(b, dial(home).Register(b.Context(), node))
	input := json.RawMessage(`{"text":"` + strings.Repeat("x", 128) + `"}`)

	for name, caller := range map[string]*client.Client{"one head": dial(home), "two heads": dial(other)} {
		b.Run(name, func(b *testing.B) {
			before := value(nats.Usage()).Messages
			var started atomic.Int64
			var group errgroup.Group
			for range 64 {
				group.Go(func() (err error) {
					for err == nil && started.Add(1) <= int64(b.N) {
						_, err = client.Call[json.RawMessage](b.Context(), caller, "/probe/probe/echo", input)
					}
					return err
				})
			}
			testkit.Must(b, group.Wait())
			b.ReportMetric(float64(value(nats.Usage()).Messages-before)/float64(b.N), "NATS-msgs/op")
		})
	}
}
