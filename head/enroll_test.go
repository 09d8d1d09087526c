package head_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/wire/enroll"
	"github.com/alknet-go/alknet/transport"
)

var web = acl.Identity{ID: "web", Nodes: []string{"web-*"}}

func urlAt(h *headtest.Head, token string) string {
	return transport.URL{Scheme: "tls", Token: token, Host: h.Addr(), Pin: h.Pin()}.String()
}

func enrollmentURL(h *headtest.Head, pattern acl.Identity, uses int) string {
	return urlAt(h, must(state.Dir(h.State).Invite(state.Invitation{Identity: pattern, Enroll: true, Uses: uses})))
}

// A machine is the folder in which a worker keeps its credentials.
type machine struct {
	t      *testing.T
	folder string
}

func newMachine(t *testing.T) machine { return machine{t, filepath.Join(t.TempDir(), "enrolled")} }

// join enrols, and returns who the machine then is, or why it is nobody.
func (m machine) join(url, node string) string {
	ctx, cancel := context.WithTimeout(m.t.Context(), time.Minute)
	defer cancel()
	config, err := client.Enroll(ctx, client.Config{URL: url, Logger: quiet}, node, m.folder)
	if err != nil {
		return describe(err)
	}
	return whoIs(m.t, config)
}

// rush has many machines enrol at once, and counts those that succeed.
func rush(t *testing.T, machines int, ask func(i int) (url, node string), refusal string) (enrolled int) {
	outcomes := make([]string, machines)
	var running sync.WaitGroup
	for i := range machines {
		m := newMachine(t)
		running.Go(func() { outcomes[i] = m.join(ask(i)) })
	}
	running.Wait()
	for _, outcome := range outcomes {
		if strings.HasPrefix(outcome, "as ") {
			enrolled++
		} else {
			expect(t, "a loser", outcome, refusal)
		}
	}
	return enrolled
}

func TestAWorkerEnrolsOverEveryTransportAndGetsOneName(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	url := enrollmentURL(h, acl.Identity{ID: "web", Nodes: web.Nodes, Publish: []string{"web.*"}, Expires: time.Now().Add(time.Hour)}, 0)
	for _, scheme := range schemes {
		config := must(client.Enroll(t.Context(), client.Config{URL: testkit.Over(scheme, url)}, "web-"+scheme, t.TempDir()))
		got := must(h.Dial(urlAt(h, config.Token)).WhoAmI(t.Context()))
		if fmt.Sprint(got.ID, got.Nodes, got.Publish, got.Allow) != fmt.Sprintf("web-%s[web-%[1]s] [web.*] []", scheme) || !got.Expires.IsZero() {
			t.Errorf("%s: got %+v", scheme, got)
		}
	}
	if strings.Contains(h.Log(), "alk_") {
		t.Error("the log holds a secret")
	}
}

func TestAnEnrolmentURLCanDoNothingElse(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{Commands: []head.Command{{Node: "web-child", Args: []string{"no-such-program"}}}})
	url := enrollmentURL(h, acl.Identity{ID: "web", Nodes: []string{"web-*", "head", "admin", "-*"}, Allow: everything}, 0)
	for _, scheme := range schemes {
		expect(t, scheme, whoIs(t, client.Config{URL: testkit.Over(scheme, url)}), "can only enrol")
	}
	request := enroll.Request{Secret: testkit.Token(url), Node: "web-http", APIKey: auth.NewAPIKey()}
	for _, token := range []string{request.Secret, request.Token()} {
		expect(t, "HTTP", fetch(h, urlAt(h, token), "GET /openapi.json"), "401", "can only enrol")
	}

	h.Invite(acl.Identity{ID: "ann", Nodes: []string{"web-anns"}})
	expect(t, "the first", newMachine(t).join(url, "web-1"), "as web-1")
	for node, want := range map[string]string{
		"web-1": "is taken", "web-Anns": "is taken", "web-child": "is taken", "admin": "is taken",
		"db-1": "gives only names that match", "head": "the head's own", "-x": "not an identity's name", "../web-2": "not a node's name",
	} {
		expect(t, node, newMachine(t).join(url, node), want)
	}
	expect(t, "an API key as the secret", whoIs(t, client.Config{URL: url, Token: testkit.Token(h.Admin) + ".web-2." + request.APIKey}), "does not know")
	request.APIKey = testkit.Token(h.Admin)
	expect(t, "another's key", whoIs(t, client.Config{URL: url, Token: request.Token()}), "UNAUTHENTICATED")
	expect(t, "its owner", whoIs(t, client.Config{URL: h.Admin}), "as admin")
}

func TestRacingWorkersGetExactlyTheUsesAndEachNameOnce(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	url := enrollmentURL(h, web, 8)
	if got := rush(t, 10, func(int) (string, string) { return url, "web-x" }, "is taken"); got != 1 {
		t.Errorf("%d machines have one name", got)
	}
	if got := rush(t, 20, func(i int) (string, string) { return url, fmt.Sprint("web-", i) }, "all 8 of its uses"); got != 7 {
		t.Errorf("%d machines shared the 7 uses that were left", got)
	}
}

func TestARevokedWorkerStaysOutAndItsUseStaysSpent(t *testing.T) {
	t.Parallel()
	h, m := headtest.Start(t, head.Config{}), newMachine(t)
	url := enrollmentURL(h, web, 2)
	expect(t, "enrolling", m.join(url, "web-1"), "as web-1")
	// This is the folder of a head that was killed between the worker's file and the copy of its receipt.
	check(h.Close())
	check(os.RemoveAll(filepath.Join(h.State, "identities", ".receipts")))
	h.Restart()
	expect(t, "finishing", m.join(url, "web-1"), "as web-1")

	check(h.Revoke("web-1"))
	h.Restart()
	expect(t, "the revoked worker", m.join(url, "web-1"), "revoked or rotated", m.folder)
	reinstalled := newMachine(t)
	expect(t, "a new machine of that name", reinstalled.join(url, "web-1"), "as web-1")
	expect(t, "a third use", newMachine(t).join(url, "web-2"), "all 2 of its uses")

	check(h.Revoke("web"))
	expect(t, "after the URL's end", reinstalled.join(url, "web-1"), "as web-1")
	expect(t, "a newcomer then", newMachine(t).join(url, "web-2"), "knows neither")
	next := enrollmentURL(h, web, 1)
	expect(t, "a new URL on an enrolled machine", reinstalled.join(next, "web-1"), "as web-1")
	check(h.Revoke("web-1"))
	expect(t, "a new URL on a revoked machine", m.join(next, "web-1"), "as web-1")
}

func TestAnExpiredOrBrokenURLEnrolsNobody(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	expired := enrollmentURL(h, acl.Identity{ID: "web", Nodes: web.Nodes, Expires: time.Now().Add(-time.Second)}, 0)
	expect(t, "expired", newMachine(t).join(expired, "web-1"), "expired at")

	request := enroll.Request{Secret: testkit.Token(enrollmentURL(h, web, 0)), Node: "web-1", APIKey: auth.NewAPIKey()}
	path := filepath.Join(h.State, "identities", "web.toml")
	check(os.WriteFile(path, append(must(os.ReadFile(path)), "enroll_usse = 1\n"...), 0o600))
	for _, scheme := range []string{"tls", "ssh"} {
		expect(t, "broken", whoIs(t, client.Config{URL: testkit.Over(scheme, expired), Token: request.Token()}), "retryable", "suspended")
	}
}

func TestAWorkersKeyIsNotSentToAnotherHead(t *testing.T) {
	t.Parallel()
	first, second, m := headtest.Start(t, head.Config{}), headtest.Start(t, head.Config{}), newMachine(t)
	expect(t, "one head", m.join(enrollmentURL(first, web, 0), "web-1"), "as web-1")
	expect(t, "another", m.join(enrollmentURL(second, web, 0), "web-1"), "as web-1")
	if strings.Contains(second.Log(), "login refused") {
		t.Error("the second head was offered the key for the first")
	}
}

func TestRotatingEndsTheOldCredentialWhenItsOverlapDoes(t *testing.T) {
	t.Parallel()
	h := headtest.Start(t, head.Config{})
	old := h.Dial(h.InviteRole("ann", "reader"))
	until := time.Now().Add(2 * time.Second)
	fresh := h.Dial(urlAt(h, must(state.Dir(h.State).Rotate("ann", state.Rotation{Until: until}))))
	<-old.Done()
	if time.Now().Before(until) {
		t.Errorf("the old credential ended early: %v", old.Err())
	}
	expect(t, "the new one", must(fresh.WhoAmI(t.Context())).ID, "ann")
}
