package cluster_test

import (
	"context"
	"encoding/json"
	"iter"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/goleak"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
	"github.com/alknet-go/alknet/internal/testkit/relay"
	"github.com/alknet-go/alknet/registry"
)

const patience = time.Minute

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func wantCode(t *testing.T, err error, code callproto.Code) {
	t.Helper()
	if callproto.CodeOf(err) != code {
		t.Fatalf("got %v, want %s", err, code)
	}
}

func receive[T any](t *testing.T, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(patience):
		t.Fatal("nothing came")
		panic("unreachable")
	}
}

func startNATS(t testing.TB, config natsd.Config) *natsd.Server {
	t.Helper()
	config.Dir = filepath.Join(t.TempDir(), "nats")
	s, err := natsd.Start(config)
	testkit.Must(t, err)
	t.Cleanup(s.Stop)
	return s
}

// site is a head, with an administrator connected to it.
type site struct {
	*headtest.Head
	t     *testing.T
	admin *client.Client
	link  *relay.Relay // to NATS
}

// startHeads returns n heads that have met, each with a link of its own to NATS.
func startHeads(t *testing.T, server *natsd.Server, n int) []*site {
	t.Helper()
	sites := make([]*site, n)
	for i := range sites {
		link := relay.Start(t, server.Address())
		sites[i] = startHead(t, head.Config{Cluster: head.ClusterConfig{URL: "nats://" + link.Addr()}})
		sites[i].link = link
	}
	awaitMeeting(t, sites...)
	return sites
}

func startPair(t *testing.T) (a, b *site, server *natsd.Server) {
	t.Helper()
	t.Parallel()
	server = startNATS(t, natsd.Config{})
	sites := startHeads(t, server, 2)
	return sites[0], sites[1], server
}

func startHead(t *testing.T, config head.Config) *site {
	t.Helper()
	h := headtest.Start(t, config)
	return &site{Head: h, t: t, admin: h.Dial(h.Admin)}
}

func awaitMeeting(t *testing.T, sites ...*site) {
	t.Helper()
	for _, s := range sites {
		testkit.Eventually(t, "the heads to meet", func() bool { return strings.Count(s.Log(), "joined another head") >= len(sites)-1 })
	}
}

func (s *site) awaitLog(text string) {
	s.t.Helper()
	testkit.Eventually(s.t, "the log to say "+text, func() bool { return strings.Contains(s.Log(), text) })
}

// as returns the URL of a new identity that may serve any node.
func (s *site) as(identity string) string {
	s.t.Helper()
	return s.Invite(acl.Identity{ID: identity, Nodes: []string{"*"}})
}

func (s *site) serve(join string, node client.Node) *client.Client {
	s.t.Helper()
	worker := s.Dial(join)
	testkit.Must(s.t, worker.Register(s.t.Context(), node))
	return worker
}

// who returns the label of the worker that answers for a node.
func (s *site) who(node string) (string, error) {
	return client.Call[string](s.t.Context(), s.admin, "/"+node+"/test/who", struct{}{})
}

func (s *site) wantServedBy(node, label string) {
	s.t.Helper()
	if got, err := s.who(node); got != label {
		s.t.Fatalf("node %s: got %q, %v; want %q", node, got, err, label)
	}
}

func (s *site) awaitServedBy(node, label string) {
	s.t.Helper()
	testkit.Eventually(s.t, label+" to serve "+node, func() bool {
		got, _ := s.who(node)
		return got == label
	})
}

func (s *site) awaitGone(node string) {
	s.t.Helper()
	testkit.Eventually(s.t, node+" to leave", func() bool {
		nodes, err := s.admin.Nodes(s.t.Context())
		testkit.Must(s.t, err)
		return !slices.ContainsFunc(nodes, func(n client.NodeInfo) bool { return n.Name == node })
	})
}

// worker answers with its label, and otherwise does as the test says.
type worker struct {
	label   string
	started chan struct{} // a call of /test/wait or /test/feed runs
	ended   chan struct{} // it has returned
	feed    chan string   // what it answers next
}

func newWorker(label string) *worker {
	return &worker{label, make(chan struct{}, 100), make(chan struct{}, 100), make(chan string)}
}

func (w *worker) node(t *testing.T, name string) client.Node {
	t.Helper()
	r := registry.New()
	testkit.Must(t, registry.Register(r, registry.OperationSpec{Name: "/test/who", Type: registry.Query, Affinity: "handle"},
		func(context.Context, json.RawMessage) (string, error) { return w.label, nil }))
	testkit.Must(t, registry.Register(r, registry.OperationSpec{Name: "/test/wait", Type: registry.Mutation, Timeout: 2 * patience},
		func(ctx context.Context, _ struct{}) (string, error) {
			for answer := range w.items(ctx, struct{}{}) {
				return answer, nil
			}
			return "", ctx.Err()
		}))
	testkit.Must(t, registry.RegisterStream(r, registry.OperationSpec{Name: "/test/feed", Type: registry.Subscription}, w.items))
	return client.Node{Name: name, Registry: r}
}

func (w *worker) items(ctx context.Context, _ struct{}) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		w.started <- struct{}{}
		defer func() { w.ended <- struct{}{} }()
		for {
			select {
			case item := <-w.feed:
				if !yield(item, nil) {
					return
				}
			case <-ctx.Done():
				return
			}
		}
	}
}

func (w *worker) replica(t *testing.T, name string) client.Node {
	t.Helper()
	node := w.node(t, name)
	node.Shared, node.Replica = true, w.label
	return node
}

func labelled(t *testing.T, name, label string) client.Node { return newWorker(label).node(t, name) }

type outcome[T any] struct {
	value T
	err   error
}

// wait starts a call, and returns once it runs on w.
func (s *site) wait(node string, w *worker) <-chan outcome[string] {
	s.t.Helper()
	done := make(chan outcome[string], 1)
	go func() {
		answer, err := client.Call[string](s.t.Context(), s.admin, "/"+node+"/test/wait", struct{}{})
		done <- outcome[string]{answer, err}
	}()
	receive(s.t, w.started)
	return done
}

func pump[T any](t *testing.T, items iter.Seq2[T, error]) <-chan outcome[T] {
	out := make(chan outcome[T])
	go func() {
		for item, err := range items {
			select {
			case out <- outcome[T]{item, err}:
			case <-t.Context().Done():
				return
			}
		}
	}()
	return out
}

func (s *site) events(eventType string) <-chan outcome[client.Event] {
	s.t.Helper()
	events, err := s.admin.Events(s.t.Context(), eventType, "")
	testkit.Must(s.t, err)
	return pump(s.t, events)
}

func wantEvent(t *testing.T, events <-chan outcome[client.Event], eventType, payload string) client.Event {
	t.Helper()
	got := receive(t, events)
	if got.err != nil || got.value.Type != eventType || string(got.value.Payload) != payload {
		t.Fatalf("got %s %.200s, %v; want %s %.200s", got.value.Type, got.value.Payload, got.err, eventType, payload)
	}
	return got.value
}

func connect(t testing.TB, server *natsd.Server) (*nats.Conn, jetstream.JetStream) {
	t.Helper()
	conn, err := nats.Connect(server.URL())
	testkit.Must(t, err)
	t.Cleanup(conn.Close)
	js, err := jetstream.New(conn)
	testkit.Must(t, err)
	return conn, js
}

// awaitOwner waits until JetStream gives a node to that identity, or to none.
func awaitOwner(t *testing.T, server *natsd.Server, node, owner string) {
	t.Helper()
	_, js := connect(t, server)
	testkit.Eventually(t, "the store to give "+node+" to "+owner, func() bool {
		bucket, err := js.KeyValue(t.Context(), "alknet_nodes")
		if err != nil {
			return false
		}
		entry, err := bucket.Get(t.Context(), node)
		var record struct{ Owner string }
		return err == nil && (len(entry.Value()) == 0 || json.Unmarshal(entry.Value(), &record) == nil) && record.Owner == owner
	})
}
