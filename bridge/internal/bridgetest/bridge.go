package bridgetest

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/alknet-go/alknet/bridge/internal/node"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/registry"
)

// Node is the name of the bridge under test.
const Node = "far"

// Head is an alknet-head process.
type Head struct {
	t              testing.TB
	state, address string
}

// StartHead listens on a free loopback port.
func StartHead(t testing.TB) *Head {
	t.Helper()
	state := filepath.Join(t.TempDir(), "state")
	process := Spawn(t, testkit.Binary(t, "alknet-head"), "serve", "--state", state, "--listen", "127.0.0.1:0")
	return &Head{t, state, process.Await(`(127\.0\.0\.1:[1-9]\d*)\s`)}
}

// Invite returns the join URL of a new identity.
func (h *Head) Invite(name string, flags ...string) string {
	h.t.Helper()
	return Run(h.t, "", testkit.Binary(h.t, "alknet-head"), append([]string{"invite", name, "--state", h.state, "--addr", h.address}, flags...)...)
}

// Dial connects as a new identity.
func (h *Head) Dial(name string, flags ...string) *Caller {
	h.t.Helper()
	connection, err := client.Dial(h.t.Context(), client.Config{URL: h.Invite(name, flags...), Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		h.t.Fatal(err)
	}
	h.t.Cleanup(func() { _ = connection.Close() })
	return &Caller{h.t, connection}
}

// Bridge runs in the test's own process, under the race detector. It is called as an admin.
type Bridge struct {
	*Caller
	Head *Head
	Log  *Log
	// Stop drains the bridge, as SIGTERM does.
	Stop func()
}

// WriteFile returns the path of a new file.
func WriteFile(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// Start returns once the node is online. grants add to the bridge's worker role.
func Start(t testing.TB, system node.System, config string, grants ...string) *Bridge {
	t.Helper()
	head, log := StartHead(t), NewLog(t, "the bridge")
	admin, logger := head.Dial("alice", "--role", "admin"), slog.New(slog.NewTextHandler(log, nil))
	setup := node.Setup{
		Name: Node, ConfigFile: WriteFile(t, "bridge.toml", config), Registry: registry.New(), Grace: 20 * time.Second, Logger: logger,
		Head: client.Config{URL: head.Invite(Node, append(grants, "--role", "worker")...), Logger: logger},
	}
	connect, err := system(setup)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() { ended <- node.Run(ctx, setup, connect) }()
	b := &Bridge{admin, head, log, sync.OnceFunc(func() {
		cancel()
		if err := <-ended; err != nil {
			t.Errorf("the bridge ended with %v", err)
		}
	})}
	t.Cleanup(b.Stop)
	b.AwaitSession(1)
	return b
}

// AwaitSession waits until the node has come online so many times.
func (b *Bridge) AwaitSession(count int) {
	b.t.Helper()
	testkit.Eventually(b.t, "the node to come online", func() bool { return strings.Count(b.Log.String(), "the node is online") >= count })
}

// AwaitOffline waits until the head no longer lists the node.
func (b *Bridge) AwaitOffline() {
	b.t.Helper()
	testkit.Eventually(b.t, "the node to go offline", func() bool {
		nodes, err := b.Client.Nodes(b.t.Context())
		return err == nil && !slices.ContainsFunc(nodes, func(listed client.NodeInfo) bool { return listed.Name == Node })
	})
}

// RefusesConfigs checks that each config file is refused, with the given words.
func RefusesConfigs(t *testing.T, system node.System, wordsByConfig map[string]string) {
	t.Helper()
	for config, words := range wordsByConfig {
		_, err := system(node.Setup{Name: Node, ConfigFile: WriteFile(t, "bridge.toml", config), Registry: registry.New()})
		if err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%s\ngave %v, want %q", config, err, words)
		}
	}
}
