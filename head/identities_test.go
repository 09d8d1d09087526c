package head_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"log/slog"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/internal/testkit"
)

var (
	everything = []string{"/*"}
	quiet      = slog.New(slog.DiscardHandler)
)

func TestRevokingEndsConnectionsAndCallsOnEveryTransport(t *testing.T) {
	t.Parallel()
	h, g := headtest.Start(t, head.Config{}), newGate()
	h.Serve("dev1", g.Registry)
	join := h.Invite(acl.Identity{ID: "ann", Allow: everything})
	calls, clients := map[string]<-chan string{}, map[string]*client.Client{}
	for _, scheme := range schemes {
		clients[scheme] = h.Dial(testkit.Over(scheme, join))
		calls[scheme] = g.holdCall(clients[scheme], "/dev1/gate/wait")
	}
	calls["http"] = g.hold(func() string { return fetch(h, join, "POST /call/dev1/gate/wait") })
	calls["sse"] = g.hold(func() string { return fetch(h, join, "POST /call/dev1/gate/stream", "Accept", "text/event-stream") })
	bystander := g.holdCall(h.Dial(h.Admin), "/dev1/gate/wait")

	check(h.Revoke("ann"))
	expect(t, "a new request", fetch(h, join, "POST /call/dev1/gate/who"), "401")
	for scheme, call := range calls {
		expect(t, scheme, <-call, "revoked")
		<-g.cancelled
	}
	for scheme, c := range clients {
		<-c.Done()
		expect(t, scheme, describe(c.Err()), "UNAUTHENTICATED: ", "revoked")
	}
	close(g.release)
	expect(t, "another identity's call", <-bystander, "released")
	if strings.Contains(h.Log(), testkit.Token(join)) {
		t.Error("the log holds the token")
	}
}

func TestReplacedIdentityDoesNotInheritConnections(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	old := h.Dial(h.InviteRole("ann", "reader"))
	check(h.Revoke("ann"))
	h.Dial(h.InviteRole("ann", "admin"))
	<-old.Done()
	expect(t, "the old credential", describe(old.Err()), "revoked")
}

func TestExpiryClosesAConnection(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	join := h.InviteRole("ann", "reader")
	c := h.Dial(join)
	edit(h, "ann", join, "expires = "+time.Now().Add(1500*time.Millisecond).Format(time.RFC3339Nano))
	<-c.Done()
	expect(t, "the connection", describe(c.Err()), "UNAUTHENTICATED: ", "expired")
	expect(t, "a new request", fetch(h, join, "GET /openapi.json"), "401", "expired")
}

func TestEditsReachRunningCalls(t *testing.T) {
	t.Parallel()
	h, g := headtest.Start(t, head.Config{}), newGate()
	for _, node := range []string{"dev1", "dev2", "dev3"} {
		h.Serve(node, g.Registry)
	}
	join := h.Invite(acl.Identity{ID: "ann", Allow: []string{"/dev[12]/*"}})
	c := h.Dial(join)
	expect(t, "before the edit", outcome(c, "/dev1/gate/who")+outcome(c, "/dev3/gate/who"), "annFORBIDDEN")
	narrowed, kept := g.holdCall(c, "/dev1/gate/wait"), g.holdCall(c, "/dev2/gate/wait")
	overHTTP := g.hold(func() string { return fetch(h, join, "POST /call/dev1/gate/wait") })

	edit(h, "ann", join, "allow = ['/*']\ndeny = ['/dev1/*']")
	expect(t, "the call that is now denied", <-narrowed, "FORBIDDEN")
	expect(t, "the same over HTTP", <-overHTTP, "FORBIDDEN")
	<-g.cancelled
	<-g.cancelled
	expect(t, "a path that was called before", outcome(c, "/dev1/gate/who"), "FORBIDDEN")
	expect(t, "a path that is newly allowed", outcome(c, "/dev3/gate/who")+".", "ann.")
	close(g.release)
	expect(t, "the call that is still allowed", <-kept, "released")
}

func TestWorkerLosesANodeThatItMayNoLongerServe(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	join := h.InviteRole("dev1", "worker")
	worker := h.Dial(join)
	check(worker.Register(t.Context(), client.Node{Name: "dev1", Registry: answering("/a/who")}))
	edit(h, "dev1", join, "nodes = ['dev2']")
	<-worker.Done()
	expect(t, "the worker", describe(worker.Err()), "may not serve node dev1")
	expect(t, "its node", outcome(h.Client(), "/dev1/a/who"), "UNAVAILABLE")
}

func TestBrokenFileSuspendsItsIdentityUntilMended(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	join, admin := h.InviteRole("dev1", "worker"), h.Dial(h.Admin)
	check(h.Dial(join).Register(t.Context(), client.Node{Name: "dev1", Registry: answering("/a/who")}))

	edit(h, "dev1", join, "nodes = ['dev1']\nallow = ['/*']\ndney = ['/*/bash/*']")
	testkit.Eventually(t, "the node to leave", func() bool { return strings.Contains(outcome(admin, "/dev1/a/who"), "not connected") })
	expect(t, "the log", h.Log(), "dev1.toml:4", "dney")
	expect(t, "a login", fetch(h, join, "GET /openapi.json"), "503", "suspended")

	edit(h, "dev1", join, "nodes = ['dev1']")
	testkit.Eventually(t, "the worker to return by itself", func() bool { return outcome(admin, "/dev1/a/who") == "admin" })
}

func newSigner() ssh.Signer {
	_, key, err := ed25519.GenerateKey(nil)
	check(err)
	return must(ssh.NewSignerFromKey(key))
}

func inviteKey(h *headtest.Head, id, options string, key ssh.Signer) (join string) {
	line := options + string(ssh.MarshalAuthorizedKey(key.PublicKey()))
	h.InviteKey(acl.Identity{ID: id}, line)
	return "ssh://" + h.Addr() + "?pin=" + h.Pin()
}

// whoIs returns the identity that a configuration logs in as, or why it cannot.
func whoIs(t *testing.T, config client.Config) string {
	c, err := client.Dial(t.Context(), config)
	if err != nil {
		return describe(err)
	}
	defer c.Close()
	return "as " + must(c.WhoAmI(t.Context())).ID
}

func TestOneKeyIsOneIdentityOnEveryTransport(t *testing.T) {
	t.Parallel()
	h, key := headtest.Start(t, head.Config{}), newSigner()
	join := inviteKey(h, "ann", "", key)
	for _, scheme := range schemes {
		url := testkit.Over(scheme, join)
		expect(t, scheme, whoIs(t, client.Config{URL: url, Signer: key}), "as ann")
		expect(t, scheme+" with another key", whoIs(t, client.Config{URL: url, Signer: newSigner()}), "UNAUTHENTICATED")
	}
}

func TestCertificateLogsInUntilItsAuthorityIsRemoved(t *testing.T) {
	t.Parallel()
	h, authority := headtest.Start(t, head.Config{}), newSigner()
	join := inviteKey(h, "ann", "cert-authority ", authority)
	certified := func(principal string, lifetime time.Duration) client.Config {
		key := newSigner()
		certificate := &ssh.Certificate{
			Key: key.PublicKey(), CertType: ssh.UserCert, ValidPrincipals: []string{principal}, ValidBefore: uint64(time.Now().Add(lifetime).Unix()),
		}
		check(certificate.SignCert(rand.Reader, authority))
		return client.Config{URL: join, Signer: must(ssh.NewCertSigner(certificate, key)), Logger: quiet}
	}
	expect(t, "another principal", whoIs(t, certified("admin", time.Hour)), "UNAUTHENTICATED")
	expect(t, "an expired certificate", whoIs(t, certified("ann", -time.Hour)), "UNAUTHENTICATED")
	expect(t, "the authority's own key", whoIs(t, client.Config{URL: join, Signer: authority}), "UNAUTHENTICATED")
	c := must(client.Dial(t.Context(), certified("ann", time.Hour)))
	expect(t, "the certificate", must(c.WhoAmI(t.Context())).ID, "ann")
	check(h.Revoke("ann"))
	<-c.Done()
	expect(t, "its connection", describe(c.Err()), "revoked")
}

func TestURLsOutliveARestart(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	h.Serve("dev1", answering("/a/who"))
	h.Restart()
	admin := h.Dial(h.Admin)
	testkit.Eventually(t, "the worker to return", func() bool { return outcome(admin, "/dev1/a/who") == "admin" })
}

func TestHeadWithoutAStateFolder(t *testing.T) {
	t.Parallel()
	h := must(head.Listen(head.Config{Listen: "127.0.0.1:0", Logger: quiet}))
	defer h.Close()
	c := must(client.Dial(t.Context(), client.Config{URL: must(h.Invite(acl.Identity{ID: "ann"}))}))
	for want, identity := range map[string]acl.Identity{
		"exists": {ID: "ann"}, "the head's own": {ID: "head"}, "not an identity's name": {ID: "child:a"},
		"bad path glob": {ID: "bob", Deny: []string{"/dev1/bash"}},
	} {
		_, err := h.Invite(identity)
		expect(t, identity.ID, describe(err), want)
	}
	check(h.Revoke("ann"))
	<-c.Done()
	expect(t, "revoking twice", describe(h.Revoke("ann")), "no identity")
}

func TestProgramsOwnProviderAndHostKey(t *testing.T) {
	t.Parallel()
	key := auth.NewAPIKey()
	config := head.Config{
		HostKey:    ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)),
		Identities: auth.NewTable(auth.Entry{Policy: must(acl.Compile(acl.Identity{ID: "ann"})), APIKeyHashes: []string{auth.HashAPIKey(key)}}),
	}
	h, twin := headtest.Start(t, config), headtest.Start(t, config)
	expect(t, "the provider's key", whoIs(t, client.Config{URL: "tls://" + h.Addr() + "?pin=" + twin.Pin(), Token: key}), "as ann")
	_, err := h.Head.Invite(acl.Identity{ID: "bob"})
	expect(t, "inviting", describe(err), "Config.Identities")
}
