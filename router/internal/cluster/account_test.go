package cluster_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
)

// startNATSWith starts a server with more settings, in the words of its configuration file.
func startNATSWith(t *testing.T, settings string) *natsd.Server {
	t.Helper()
	return startNATS(t, natsd.Config{Text: settings})
}

func TestAnAccountThatDemandsASizeForEachBucket(t *testing.T) {
	t.Parallel()
	for _, limits := range []string{"max_file: 1G", "max_file: 2MB", "max_file: 1G, disk_max_stream_bytes: 1MB"} {
		nats := startNATSWith(t, `no_auth_user: head
			accounts { A { jetstream { max_bytes_required: true, `+limits+` }, users: [{user: head, password: x}] } }`)
		a := startHeads(t, nats, 1)[0]
		a.serve(a.Admin, labelled(t, "box", "w"))
		awaitOwner(t, nats, "box", "admin")
	}
}

func TestABucketWhoseTTLWillNotDoIsRefused(t *testing.T) {
	t.Parallel()
	nats := startNATS(t, natsd.Config{})
	_, js := connect(t, nats)
	for _, test := range []struct {
		cluster, bucket string
		ttl             time.Duration
		want            string
	}{
		{"a", "a_heads", 0, "a_heads has no TTL"},
		{"b", "b_heads", time.Hour, "nats kv edit b_heads --ttl 10s"},
		{"c", "c_heads", time.Second, "c_heads has a TTL of 1s"},
		{"d", "d_nodes", time.Minute, "3h or more"},
	} {
		value(js.CreateKeyValue(t.Context(), jetstream.KeyValueConfig{Bucket: test.bucket, TTL: test.ttl}))
		wantRefused(t, head.ClusterConfig{URL: nats.URL(), Name: test.cluster}, test.want)
	}

	// A head that meets the bucket only later takes no lease in it.
	nats.Stop()
	late := startHead(t, head.Config{Cluster: head.ClusterConfig{URL: nats.URL(), Name: "a"}})
	testkit.Must(t, nats.Restart())
	late.awaitLog("a_heads has no TTL")
}

func TestAServerThatWantsTLSBeforeItsGreeting(t *testing.T) {
	t.Parallel()
	certFile, keyFile := selfSigned(t)
	start := func(t *testing.T) *natsd.Server {
		t.Parallel()
		return startNATSWith(t, fmt.Sprintf(`tls { cert_file: %q, key_file: %q, handshake_first: true, timeout: 60 }`, certFile, keyFile))
	}
	t.Run("is joined at start, or when it comes up later", func(t *testing.T) {
		nats := start(t)
		config := head.Config{Cluster: head.ClusterConfig{URL: "tls://" + nats.Address(), CAFile: certFile}}
		nats.Stop()
		early := startHead(t, config)
		testkit.Must(t, nats.Restart())
		late := startHead(t, config)
		late.serve(late.Admin, labelled(t, "box", "w"))
		early.awaitServedBy("box", "w")
		if strings.Contains(late.Log(), "cannot reach") {
			t.Error("a head could not reach a server that was up")
		}
	})
	t.Run("is refused for an unknown CA", func(t *testing.T) {
		wantRefused(t, head.ClusterConfig{URL: "tls://" + start(t).Address()}, "--cluster-ca")
	})
	t.Run("is named as a cause of silence", func(t *testing.T) {
		startHead(t, head.Config{Cluster: head.ClusterConfig{URL: start(t).URL()}}).awaitLog("write tls://")
	})
}
