package head_test

import (
	"context"
	"io"
	"iter"
	"net"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
	"github.com/alknet-go/alknet/registry"
)

// doorScope is what the operations of a site's nodes require.
const doorScope = "door:enter"

// A site is a cluster of two heads. Guests come to the near one, which has the
// nodes dev1 and box1, and operations of its own. The far one has the node far1.
type site struct {
	near, far *headtest.Head
	audit     testkit.Transcript // the near head's
	socket    string             // the near head's Unix socket
	folder    string             // for the guests' own files
	children  map[string]net.Listener
	marks     sync.Map // of [2]string{where, mark}
}

type marked struct {
	Mark string `json:"mark"`
}

func (s *site) note(where, mark string) { s.marks.Store([2]string{where, mark}, true) }

// saw reports whether a mark has reached a node, or the subscriber of a head.
func (s *site) saw(where, mark string) bool {
	_, seen := s.marks.Load([2]string{where, mark})
	return seen
}

// startSite also gives each guest its join URL, or runs it as a child.
func startSite(t *testing.T, guests []*guest) *site {
	nats := must(natsd.Start(natsd.Config{Dir: t.TempDir()}))
	t.Cleanup(nats.Stop)
	folder := must(os.MkdirTemp("", "alknet")) // t.TempDir is too long for a socket's path
	t.Cleanup(func() { _ = os.RemoveAll(folder) })
	s := &site{folder: folder, socket: filepath.Join(folder, "socket"), children: map[string]net.Listener{}}

	cluster := head.ClusterConfig{URL: nats.URL()}
	// Every guest comes from one address at one moment, and many are refused.
	limits := callproto.Limits{MaxAuthFailures: 1 << 20, MaxHandshakes: 1 << 16, HandshakeTimeout: time.Minute}
	config := head.Config{Cluster: cluster, Limits: limits, Unix: s.socket, Audit: &s.audit}
	config.Cluster.ShareIdentities = true // without which a head in a cluster enrols nobody
	for _, g := range guests {
		if g.way.child {
			config.Commands = append(config.Commands, s.relayCommand(t, g.identity))
		}
	}
	s.near, s.far = headtest.Start(t, config), headtest.Start(t, head.Config{Cluster: cluster})
	check(s.near.Register(t.Context(), s.doors("head")))
	s.near.Serve("dev1", s.doors("dev1"))
	s.near.Serve("box1", s.machine())
	s.far.Serve("far1", s.doors("far1"))
	testkit.Eventually(t, "the heads to meet", func() bool { return s.serves(t, "/far1/door/mark") })
	s.exchangeEvents(t, "near", s.near.Client())
	s.exchangeEvents(t, "far", s.far.Client())
	for _, g := range guests {
		switch {
		case g.way.invite != nil:
			g.join = g.way.invite(s, g)
		case !g.way.child:
			g.join = s.near.Invite(g.identity)
		}
	}
	return s
}

// doors returns operations that note the mark that they are given.
func (s *site) doors(node string) *registry.Registry {
	operations, access := registry.New(), acl.AccessControl{RequiredScopes: []string{doorScope}}
	check(registry.Register(operations, registry.OperationSpec{Name: "/door/mark", AccessControl: access},
		func(_ context.Context, input marked) (string, error) {
			s.note(node, input.Mark)
			return "noted", nil
		}))
	check(registry.RegisterStream(operations, registry.OperationSpec{Name: "/door/stream", AccessControl: access},
		func(_ context.Context, input marked) iter.Seq2[string, error] {
			s.note(node, input.Mark)
			return func(yield func(string, error) bool) { yield("noted", nil) }
		}))
	check(registry.RegisterPublication(operations, registry.OperationSpec{Name: "/door/items", AccessControl: access},
		func(ctx context.Context, _ struct{}, items *registry.Input[marked]) (string, error) {
			item, err := items.Receive(ctx)
			s.note(node, item.Mark)
			return "noted", err
		}))
	return operations
}

// exchangeEvents notes the marks that are published, and keeps sending a secret
// event just before an open one. A new subscriber that could see both would
// therefore get the secret first.
func (s *site) exchangeEvents(t *testing.T, side string, c *client.Client) {
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	events := must(c.Events(t.Context(), "mark", ""))
	running.Go(func() {
		for event := range events {
			s.note(side, event.Topic)
		}
	})
	running.Go(func() {
		for c.Emit(t.Context(), side+".secret", "", nil) == nil && c.Emit(t.Context(), side+".open", "", nil) == nil {
			time.Sleep(50 * time.Millisecond)
		}
	})
}

// relayCommand returns a child whose standard input and output lead to the test.
func (s *site) relayCommand(t *testing.T, identity acl.Identity) head.Command {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	s.children[identity.ID] = listener
	return head.Command{
		Node: identity.ID, Identity: identity, Args: []string{must(os.Executable())},
		Env: []string{"HEAD_TEST_RELAY=" + listener.Addr().String(), "GORACE=atexit_sleep_ms=0"},
	}
}

// runRelay is the test binary as that child. It lasts as long as its input, so that
// the head has no cause to start it again.
func runRelay(address string) {
	conn := must(net.Dial("tcp", address))
	go func() { _, _ = io.Copy(os.Stdout, conn) }()
	_, _ = io.Copy(conn, os.Stdin)
	_, _ = io.Copy(io.Discard, os.Stdin)
}

// patient is for the guests' side. All of them shake hands at one moment, which can take long on a busy machine.
var patient = callproto.Limits{HandshakeTimeout: time.Minute}
