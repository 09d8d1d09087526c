package cluster_test

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
)

func wantLost(t *testing.T, err error, retryable bool) {
	t.Helper()
	wantCode(t, err, callproto.CodeUnavailable)
	if callproto.AsError(err).Retryable != retryable {
		t.Fatalf("got %v, want retryable to be %v", err, retryable)
	}
}

// lose has the server divert the trunks' messages, until one has held marker.
func lose(t *testing.T, nats *natsd.Server, marker string, send func()) {
	t.Helper()
	conn, _ := connect(t, nats)
	diverted, err := conn.SubscribeSync("lost.>")
	testkit.Must(t, err)
	testkit.Must(t, conn.Flush())
	testkit.Must(t, nats.Reload(natsd.Settings{"mappings": natsd.Settings{"alknet.trunk.>": "lost.>"}}))
	defer func() { testkit.Must(t, nats.Reload(natsd.Settings{"mappings": natsd.Settings{}})) }()
	send()
	for {
		message, err := diverted.NextMsg(patience)
		if testkit.Must(t, err); bytes.Contains(message.Data, []byte(marker)) {
			return
		}
	}
}

func TestADroppedMessageIsNeverASilentHole(t *testing.T) {
	t.Parallel()
	for name, more := range map[string]bool{"in the middle": true, "at the end": false} {
		t.Run(name, func(t *testing.T) {
			a, b, nats := startPair(t)
			w := newWorker("w")
			b.serve(b.Admin, w.node(t, "box"))
			items := pump(t, client.Subscribe[string](t.Context(), a.admin, "/box/test/feed", struct{}{}))
			w.feed <- "first"
			testkit.Must(t, receive(t, items).err)
			lose(t, nats, "second", func() { w.feed <- "second" })
			if more {
				select {
				case w.feed <- "third":
				case <-w.ended:
					w.ended <- struct{}{}
				}
			}
			wantLost(t, receive(t, items).err, true)
			receive(t, w.ended)
			a.awaitServedBy("box", "w")
			testkit.Eventually(t, "the cause to be logged", func() bool { return strings.Contains(a.Log()+b.Log(), "NATS dropped a message") })
		})
	}
}

func TestADroppedRequestFailsAndIsNotRepeated(t *testing.T) {
	a, b, nats := startPair(t)
	w := newWorker("w")
	b.serve(b.Admin, w.node(t, "box"))
	failed := make(chan error, 1)
	lose(t, nats, "/test/wait", func() {
		go func() {
			_, err := client.Call[string](t.Context(), a.admin, "/box/test/wait", struct{}{})
			failed <- err
		}()
	})
	wantLost(t, receive(t, failed), false)
	a.awaitServedBy("box", "w")
	if len(w.started) != 0 {
		t.Error("the lost call ran")
	}
}

func TestADroppedEventEndsTheSubscription(t *testing.T) {
	a, b, nats := startPair(t)
	events := a.events("build.*")
	lose(t, nats, "build.step", func() { testkit.Must(t, b.admin.Emit(t.Context(), "build.step", "", 1)) })
	testkit.Must(t, b.admin.Emit(t.Context(), "build.step", "", 2))
	wantLost(t, receive(t, events).err, true)
}

func TestADeadHeadsCallsFailAndItsNamesAreReleased(t *testing.T) {
	a, b, _ := startPair(t)
	w, nodes := newWorker("w"), a.events("node.*")
	ann, node := a.Dial(a.as("ann")), labelled(t, "box", "ann's")
	b.serve(b.as("bob"), w.node(t, "box"))
	wantEvent(t, nodes, "node.joined", `{"node":"box"}`)
	running := a.wait("box", w)

	b.link.Close()
	wantLost(t, receive(t, running).err, false)
	receive(t, w.ended)
	wantEvent(t, nodes, "node.left", `{"node":"box","reason":"disconnected"}`)
	_, err := a.who("box")
	wantLost(t, err, true)

	missed := a.events("build.*")
	testkit.Must(t, b.admin.Emit(t.Context(), "build.done", "", 1))

	wantLost(t, ann.Register(t.Context(), node), true)
	testkit.Eventually(t, "the lease to run out", func() bool { return ann.Register(t.Context(), node) == nil })
	a.wantServedBy("box", "ann's")
	wantLost(t, receive(t, missed).err, true)
}

func TestTheStoreAloneHoldsANameForAHeadThatWasNeverMet(t *testing.T) {
	t.Parallel()
	nats := startNATS(t, natsd.Config{})
	_, js := connect(t, nats)
	buckets := map[string]jetstream.KeyValue{}
	for name, ttl := range map[string]time.Duration{"heads": time.Minute, "nodes": 0} { // made beforehand, to outlast the test
		bucket, err := js.CreateKeyValue(t.Context(), jetstream.KeyValueConfig{Bucket: "alknet_" + name, TTL: ttl})
		testkit.Must(t, err)
		buckets[name] = bucket
	}
	_, err := buckets["heads"].PutString(t.Context(), "STRANGER", "alive")
	testkit.Must(t, err)
	_, err = buckets["nodes"].PutString(t.Context(), "box", `{"owner":"bob","heads":["STRANGER"],"rank":1}`)
	testkit.Must(t, err)

	a := startHeads(t, nats, 1)[0]
	a.serve(a.Admin, labelled(t, "other", "w"))
	awaitOwner(t, nats, "other", "admin")
	ann, node := a.Dial(a.as("ann")), labelled(t, "box", "ann's")
	wantLost(t, ann.Register(t.Context(), node), true)
	testkit.Must(t, buckets["heads"].Delete(t.Context(), "STRANGER"))
	testkit.Must(t, ann.Register(t.Context(), node))
	awaitOwner(t, nats, "box", "ann")
}

func TestNamesAreSettledWhenAHeadThatWasCutOffReturns(t *testing.T) {
	a, b, nats := startPair(t)
	w, bobOnA, bobOnB := newWorker("w"), a.as("bob"), b.as("bob")
	b.serve(bobOnB, w.node(t, "kept"))
	moved, taken := b.serve(bobOnB, labelled(t, "moved", "old")), b.serve(bobOnB, labelled(t, "taken", "bob's"))
	running := a.wait("kept", w)

	b.link.Freeze()
	wantLost(t, receive(t, running).err, false)
	a.serve(bobOnA, labelled(t, "moved", "new")) // its owner need not wait for the lease
	ann, node := a.Dial(a.as("ann")), labelled(t, "taken", "ann's")
	testkit.Eventually(t, "the lease to run out", func() bool { return ann.Register(t.Context(), node) == nil })
	b.wantServedBy("taken", "bob's")
	a.serve(a.as("cat"), labelled(t, "raced", "cat's"))
	raced := b.serve(bobOnB, labelled(t, "raced", "bob's"))
	b.serve(bobOnB, labelled(t, "fresh", "fresh"))
	missed := a.events("build.*")
	testkit.Must(t, b.admin.Emit(t.Context(), "build.done", "", 1))

	b.link.Drop()
	wantEnded(t, moved, callproto.CodeReplaced)
	wantEnded(t, taken, callproto.CodeConflict)
	wantEnded(t, raced, callproto.CodeConflict)
	wantLost(t, receive(t, missed).err, true)
	for node, label := range map[string]string{"kept": "w", "moved": "new", "taken": "ann's", "raced": "cat's", "fresh": "fresh"} {
		a.awaitServedBy(node, label)
		b.awaitServedBy(node, label)
	}
	awaitOwner(t, nats, "fresh", "bob")
}

func TestHeadsServeTheirOwnWhileNATSIsDownAndHealAfter(t *testing.T) {
	t.Parallel()
	for name, wipe := range map[string]bool{"with its data": false, "without its data": true} {
		t.Run(name, func(t *testing.T) {
			a, b, nats := startPair(t)
			near, far := newWorker("near"), newWorker("far")
			a.serve(a.Admin, near.node(t, "near"))
			b.serve(b.as("bob"), far.node(t, "far"))
			local, remote, events := a.wait("near", near), a.wait("far", far), a.events("build.*")
			data := nats.StoreDir()

			nats.Stop()
			wantLost(t, receive(t, remote).err, false)
			wantLost(t, receive(t, events).err, true)
			near.feed <- "finished"
			testkit.Must(t, receive(t, local).err)
			a.awaitGone("far")
			a.serve(a.Admin, labelled(t, "new", "new"))
			a.wantServedBy("new", "new")
			wantLost(t, a.Dial(a.as("ann")).Register(t.Context(), labelled(t, "far", "ann's")), true)
			late := startHead(t, head.Config{Cluster: head.ClusterConfig{URL: nats.URL()}})
			late.serve(late.Admin, labelled(t, "late", "late"))

			if wipe {
				testkit.Must(t, os.RemoveAll(data))
			}
			testkit.Must(t, nats.Restart())
			for _, s := range []*site{a, b, late} {
				for _, node := range []string{"near", "far", "new", "late"} {
					s.awaitServedBy(node, node)
				}
			}
			awaitOwner(t, nats, "far", "bob")
			awaitOwner(t, nats, "new", "admin")
		})
	}
}

func TestHeadsMeetThoughNeitherCanHoldALease(t *testing.T) {
	t.Parallel()
	nats := startNATS(t, natsd.Config{})
	config := head.Config{Cluster: head.ClusterConfig{URL: nats.URL(), Replicas: 3}} // more than there are servers
	a, b := startHead(t, config), startHead(t, config)
	a.awaitLog("cannot create the bucket")
	b.serve(b.Admin, labelled(t, "box", "w"))
	a.awaitServedBy("box", "w")
}

func TestAHeadRejoinsAfterNATSClosesItsConnectionForGood(t *testing.T) {
	t.Parallel()
	nats := startNATS(t, natsd.Config{})
	// With no relay between, which could drop the server's last words when it resets the connection.
	config := head.Config{Cluster: head.ClusterConfig{URL: nats.URL()}}
	a, b := startHead(t, config), startHead(t, config)
	b.serve(b.Admin, labelled(t, "box", "w"))
	a.awaitServedBy("box", "w")
	testkit.Must(t, nats.Reload(natsd.Settings{"max_payload": 10_000})) // clients that are connected are not told

	large := func() error {
		_, err := client.Call[string](t.Context(), a.admin, "/box/test/who", strings.Repeat("x", 50_000))
		return err
	}
	wantLost(t, large(), true)
	a.awaitLog("Maximum Payload Violation")
	testkit.Eventually(t, "the same call to pass in smaller chunks", func() bool { return large() == nil })
}

func TestCallsOnOneHeadNeverTouchNATS(t *testing.T) {
	a, _, nats := startPair(t)
	a.serve(a.Admin, labelled(t, "box", "w"))
	conn, _ := connect(t, nats)
	all, err := conn.SubscribeSync(">")
	testkit.Must(t, err)
	testkit.Must(t, conn.Flush())
	a.wantServedBy("box", "w")
	testkit.Must(t, a.admin.Emit(t.Context(), "the.end", "", nil))
	for {
		message, err := all.NextMsg(patience)
		testkit.Must(t, err)
		if bytes.Contains(message.Data, []byte("call.")) {
			t.Fatalf("NATS carried %q", message.Data)
		}
		if bytes.Contains(message.Data, []byte("the.end")) {
			return
		}
	}
}

func TestAnOperatorMayDeleteTheStore(t *testing.T) {
	a, b, nats := startPair(t)
	w := newWorker("w")
	b.serve(b.as("bob"), w.node(t, "box"))
	running := a.wait("box", w)
	_, js := connect(t, nats)
	testkit.Must(t, js.DeleteKeyValue(t.Context(), "alknet_nodes"))
	testkit.Must(t, js.DeleteKeyValue(t.Context(), "alknet_heads"))
	wantCode(t, a.Dial(a.as("ann")).Register(t.Context(), labelled(t, "box", "ann's")), callproto.CodeConflict)
	awaitOwner(t, nats, "box", "bob")
	w.feed <- "finished"
	testkit.Must(t, receive(t, running).err)

	bucket, err := js.KeyValue(t.Context(), "alknet_nodes")
	testkit.Must(t, err)
	testkit.Must(t, bucket.Delete(t.Context(), "deleted"))
	_, err = bucket.PutString(t.Context(), "garbled", "{")
	testkit.Must(t, err)
	for _, node := range []string{"deleted", "garbled"} {
		a.serve(a.Admin, labelled(t, node, node))
		awaitOwner(t, nats, node, "admin")
	}
}

func TestAHeadLeavesAServerThatLeadsNowhere(t *testing.T) {
	t.Parallel()
	isolated, good := startNATS(t, natsd.Config{}), startNATS(t, natsd.Config{})
	good.Stop()
	a := startHead(t, head.Config{Cluster: head.ClusterConfig{URL: isolated.URL() + "," + good.URL()}})
	a.serve(a.Admin, labelled(t, "box", "w"))
	testkit.Must(t, good.Restart())
	testkit.Must(t, isolated.Reload(natsd.Settings{"jetstream": false}))
	startHeads(t, good, 1)[0].awaitServedBy("box", "w")
}

func TestOneOfThreeNATSServersMayStop(t *testing.T) {
	t.Parallel()
	servers, err := natsd.StartCluster(filepath.Join(t.TempDir(), "nats"), 3)
	testkit.Must(t, err)
	var sites []*site
	for _, s := range servers {
		t.Cleanup(s.Stop)
	}
	for _, s := range servers[:2] { // they learn of the others from it
		sites = append(sites, startHead(t, head.Config{Cluster: head.ClusterConfig{URL: s.URL()}}))
	}
	a, b := sites[0], sites[1]
	b.serve(b.as("bob"), labelled(t, "box", "w"))
	a.awaitServedBy("box", "w")
	awaitOwner(t, servers[2], "box", "bob")

	servers[1].Stop()
	b.awaitLog("lost NATS")
	b.serve(b.as("cat"), labelled(t, "later", "later"))
	a.awaitServedBy("later", "later")
	a.awaitServedBy("box", "w")
	awaitOwner(t, servers[2], "later", "cat")
}
