package cluster_test

import (
	"context"
	"fmt"
	"log/slog"
	"testing"

	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
)

func wantEnded(t *testing.T, worker *client.Client, code callproto.Code) {
	t.Helper()
	receive(t, worker.Done())
	wantCode(t, worker.Err(), code)
}

func TestTheSameIdentityTakesANameOver(t *testing.T) {
	t.Parallel()
	sites := startHeads(t, startNATS(t, natsd.Config{}), 3)
	var events []<-chan outcome[client.Event]
	for _, s := range sites {
		events = append(events, s.events("node.*"))
	}
	old := newWorker("old")
	oldWorker := sites[0].serve(sites[0].Admin, old.node(t, "box"))
	running := sites[2].wait("box", old)

	sites[1].serve(sites[1].Admin, labelled(t, "box", "new"))
	for i, s := range sites {
		s.wantServedBy("box", "new")
		wantEvent(t, events[i], "node.joined", `{"node":"box"}`)
		wantEvent(t, events[i], "node.left", `{"node":"box","reason":"replaced"}`)
		wantEvent(t, events[i], "node.joined", `{"node":"box"}`)
	}
	wantEnded(t, oldWorker, callproto.CodeReplaced)
	wantCode(t, receive(t, running).err, callproto.CodeUnavailable)
}

func TestAnotherIdentityIsRefusedUntilTheNameIsFree(t *testing.T) {
	a, b, nats := startPair(t)
	ann, bob := a.serve(a.as("ann"), labelled(t, "box", "ann's")), b.Dial(b.as("bob"))
	awaitOwner(t, nats, "box", "ann")
	wantCode(t, bob.Register(t.Context(), labelled(t, "box", "bob's")), callproto.CodeConflict)
	wantCode(t, bob.Register(t.Context(), newWorker("bob").replica(t, "box")), callproto.CodeConflict)
	b.wantServedBy("box", "ann's")

	testkit.Must(t, ann.Close())
	awaitOwner(t, nats, "box", "")
	testkit.Must(t, bob.Register(t.Context(), labelled(t, "box", "bob's")))
	a.wantServedBy("box", "bob's")
	awaitOwner(t, nats, "box", "bob")
}

func TestOneOfSeveralRacersWins(t *testing.T) {
	t.Parallel()
	sites := startHeads(t, startNATS(t, natsd.Config{}), 3)
	for round := range 6 {
		// Rivals are refused, and one identity's workers replace each other.
		name, rivals := fmt.Sprint("box", round), round%2 == 0
		lost := make(chan int, len(sites))
		start := make(chan struct{})
		for i, s := range sites {
			join := s.Admin
			if rivals {
				join = s.as(fmt.Sprint(name, "-", i))
			}
			worker, node := s.Dial(join), labelled(t, name, fmt.Sprint(i))
			go func() {
				<-start
				if worker.Register(t.Context(), node) == nil {
					<-worker.Done()
				}
				lost <- i
			}()
		}
		close(start)
		winner := 0 + 1 + 2 - receive(t, lost) - receive(t, lost)
		for _, s := range sites {
			s.awaitServedBy(name, fmt.Sprint(winner))
		}
	}
}

func TestReplicasOnSeveralHeads(t *testing.T) {
	a, b, _ := startPair(t)
	near, far, farther := newWorker("near"), newWorker("far"), newWorker("farther")
	a.serve(a.Admin, near.replica(t, "pool"))
	b.serve(b.Admin, far.replica(t, "pool"))
	stop, drain := context.WithCancel(t.Context())
	defer drain()
	served, node := make(chan error, 1), farther.replica(t, "pool")
	registered := make(chan struct{})
	node.Grace, node.OnRegistered = patience, func(*client.Client) { close(registered) }
	byHandle := func(w *worker) {
		t.Helper()
		if got, err := client.Call[string](t.Context(), a.admin, "/pool/test/who", map[string]string{"handle": w.label + ".1"}); got != w.label {
			t.Fatalf("a handle of %s went to %q, %v", w.label, got, err)
		}
	}

	for range 5 {
		a.wantServedBy("pool", "near") // among equals
	}
	byHandle(far)
	a.wait("pool", near)
	a.wait("pool", far)
	go func() {
		served <- client.Serve(stop, client.Config{URL: b.Admin, Logger: slog.New(slog.DiscardHandler)}, node)
	}()
	receive(t, registered)
	for range 5 {
		a.wantServedBy("pool", "farther") // the only one that is idle
	}
	last := a.wait("pool", farther)
	a.wait("pool", near)
	a.wait("pool", far)
	a.wantServedBy("pool", "farther")

	drain()
	a.awaitServedBy("pool", "near")
	byHandle(farther)
	farther.feed <- "finished"
	testkit.Must(t, receive(t, last).err)
	testkit.Must(t, receive(t, served))
}

func TestAReplicaThatMovesReplacesItself(t *testing.T) {
	a, b, _ := startPair(t)
	old := a.serve(a.Admin, newWorker("r1").replica(t, "pool"))
	other := a.serve(a.Admin, newWorker("r2").replica(t, "pool"))
	b.serve(b.Admin, newWorker("r1").replica(t, "pool"))
	wantEnded(t, old, callproto.CodeReplaced)
	for _, s := range []*site{a, b} {
		testkit.Eventually(t, "two replicas", func() bool {
			nodes, err := s.admin.Nodes(t.Context())
			return err == nil && len(nodes) == 1 && nodes[0].Replicas == 2
		})
	}
	b.serve(b.Admin, labelled(t, "pool", "alone"))
	wantEnded(t, other, callproto.CodeReplaced)
	a.awaitServedBy("pool", "alone")
}

func TestAHeadThatShutsDownFinishesItsCallsAndFreesItsNames(t *testing.T) {
	a, b, nats := startPair(t)
	w, events := newWorker("w"), a.events("build.*")
	b.serve(b.as("bob"), w.node(t, "box"))
	running := a.wait("box", w)
	stopped := make(chan error, 1)
	go func() { stopped <- b.Shutdown(t.Context()) }()
	testkit.Eventually(t, "new calls to be refused", func() bool {
		_, err := a.who("box")
		return err != nil && callproto.AsError(err).Retryable
	})
	w.feed <- "finished"
	testkit.Must(t, receive(t, running).err)
	testkit.Must(t, receive(t, stopped))

	a.awaitLog("another head has left")
	a.serve(a.as("ann"), labelled(t, "box", "ann's"))
	awaitOwner(t, nats, "box", "ann")
	testkit.Must(t, a.admin.Emit(t.Context(), "build.done", "", 1))
	wantEvent(t, events, "build.done", "1") // nothing was lost, so it was not interrupted
}

// A frozen link stands for a machine that has died: nothing tells the other head.
func TestAClaimJustAfterTheRivalsHeadDiedIsRetryable(t *testing.T) {
	a, b, _ := startPair(t)
	ann, node := a.Dial(a.as("ann")), labelled(t, "box", "ann's")
	b.serve(b.as("bob"), labelled(t, "box", "bob's"))
	a.awaitServedBy("box", "bob's")
	b.link.Freeze()
	wantLost(t, ann.Register(t.Context(), node), true)
}
