// Package headtest runs a real head inside a test, on a loopback port.
// Whatever goes wrong in it fails the test, and the test's end closes it all.
package headtest

import (
	"cmp"
	"log/slog"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/internal/freeport"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/registry"
)

// Head is a head with a state folder. It is closed when the test ends, and its
// log is shown if the test has failed.
type Head struct {
	*head.Head
	// State is the state folder.
	State string
	// Admin is the join URL of the identity "admin", or "admin2" and so on for
	// further heads on one state folder. It is empty with [head.Config.Identities].
	Admin string

	t      testing.TB
	config head.Config
	log    *testkit.Transcript
}

// Start starts a head. State, Listen and Logger are filled in where they are zero.
func Start(t testing.TB, config head.Config) *Head {
	t.Helper()
	h := &Head{t: t, log: &testkit.Transcript{}}
	config.State = cmp.Or(config.State, filepath.Join(t.TempDir(), "state"))
	if config.Listen == "" && config.Listener == nil {
		address, err := freeport.Reserve()
		h.must(err)
		config.Listen = address.String()
	}
	config.Logger = cmp.Or(config.Logger, slog.New(slog.NewTextHandler(h.log, &slog.HandlerOptions{Level: slog.LevelDebug})))
	h.config, h.State = config, config.State
	h.listen()
	t.Cleanup(func() {
		_ = h.Close()
		if t.Failed() {
			t.Logf("the head's log:\n%.20000s", h.Log())
		}
	})
	if config.Identities == nil {
		h.Admin = h.InviteRole(h.adminName(), "admin")
	}
	return h
}

func (h *Head) adminName() string {
	records, name := state.Dir(h.State).Load().Records(), "admin"
	for n := 2; slices.ContainsFunc(records, func(record state.Record) bool { return record.Name == name }); n++ {
		name = "admin" + strconv.Itoa(n)
	}
	return name
}

func (h *Head) listen() {
	h.t.Helper()
	testkit.Bind(h.t, func() error {
		started, err := head.Listen(h.config)
		if err == nil {
			h.Head, h.config.Listen = started, started.Addr()
		}
		return err
	})
}

// Restart closes the head, if it is running, and starts another on the same
// port and state folder.
func (h *Head) Restart() {
	h.t.Helper()
	h.must(h.Close())
	h.listen()
}

// Log returns all that the head has logged.
func (h *Head) Log() string { return h.log.String() }

// Invite returns the tls:// join URL of a new identity.
func (h *Head) Invite(identity acl.Identity) string {
	h.t.Helper()
	join, err := h.Head.Invite(identity)
	h.must(err)
	return join
}

// InviteRole is Invite for the role admin, reader or worker.
func (h *Head) InviteRole(name, role string) string {
	h.t.Helper()
	identity, err := state.WithRole(acl.Identity{ID: name}, role)
	h.must(err)
	return h.Invite(identity)
}

// InviteKey admits an identity that logs in with an SSH key, given as a line of
// authorized_keys.
func (h *Head) InviteKey(identity acl.Identity, line string) {
	h.t.Helper()
	_, err := state.Dir(h.State).Invite(state.Invitation{Identity: identity, Keys: []string{line}, KeyOnly: true})
	h.must(err)
}

// Dial returns a client that is closed when the test ends.
func (h *Head) Dial(join string) *client.Client {
	h.t.Helper()
	c, err := client.Dial(h.t.Context(), client.Config{URL: join, Limits: h.config.Limits, Logger: slog.New(slog.DiscardHandler)})
	h.must(err)
	h.t.Cleanup(func() { _ = c.Close() })
	return c
}

// Serve invites a worker of that name, and returns it once it has registered.
func (h *Head) Serve(node string, operations *registry.Registry) *client.Client {
	h.t.Helper()
	c := h.Dial(h.InviteRole(node, "worker"))
	h.must(c.Register(h.t.Context(), client.Node{Name: node, Registry: operations}))
	return c
}

func (h *Head) must(err error) {
	h.t.Helper()
	if err != nil {
		h.t.Fatal(err)
	}
}
