package telemetry

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/router"
)

var (
	expectedDesc = prometheus.NewDesc("alknet_nodes_expected", "Nodes that should be connected.", nil, nil)
	offlineDesc  = prometheus.NewDesc("alknet_nodes_offline", "Expected nodes that are not connected.", nil, nil)
	upDesc       = prometheus.NewDesc("alknet_node_up", "Whether an expected node is connected.", []string{"node"}, nil)
	lastSeenDesc = prometheus.NewDesc("alknet_node_last_seen_timestamp_seconds", "When an offline node was last connected.", []string{"node"}, nil)
)

// collectFleet counts every expected node, and names those that the reader may reach.
func collectFleet(out chan<- prometheus.Metric, expected []router.ExpectedNode, reader *acl.Policy) {
	gauge := func(desc *prometheus.Desc, value int64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), labels...)
	}
	var offline int64
	for _, node := range expected {
		up := int64(1)
		if !node.Online {
			up = 0
			offline++
		}
		if !reader.MayReach(node.Name) {
			continue
		}
		gauge(upDesc, up, node.Name)
		if !node.Online && !node.LastSeen.IsZero() {
			gauge(lastSeenDesc, node.LastSeen.Unix(), node.Name)
		}
	}
	gauge(expectedDesc, int64(len(expected)))
	gauge(offlineDesc, offline)
}
