package head_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/auth"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/head"
	"github.com/alknet-go/alknet/head/headtest"
	"github.com/alknet-go/alknet/head/internal/state"
	"github.com/alknet-go/alknet/internal/testkit"
	"github.com/alknet-go/alknet/internal/testkit/natsd"
	"github.com/alknet-go/alknet/internal/wire/enroll"
)

// A pair is two heads that share identities.
type pair struct {
	t    *testing.T
	nats *natsd.Server
	url  string
	a, b *headtest.Head
}

func startPair(t *testing.T) pair {
	t.Parallel()
	// The heads get only what the manual says that they need.
	permissions := regexp.MustCompile(`(?s)permissions \{.*?\}`).Find(must(os.ReadFile("../docs/cluster.md")))
	users := fmt.Sprintf("no_auth_user: head\nauthorization { users: [{user: root, password: root}, {user: head, password: head, %s}] }", permissions)
	p := pair{t: t, nats: must(natsd.Start(natsd.Config{Dir: t.TempDir(), Text: users}))}
	t.Cleanup(p.nats.Stop)
	p.url = p.nats.URL()
	p.a, p.b = p.start(""), p.start("")
	return p
}

func (p pair) start(folder string) *headtest.Head {
	return headtest.Start(p.t, head.Config{State: folder, Cluster: head.ClusterConfig{URL: p.url, ShareIdentities: true, RequiredForReady: true}})
}

// at returns who a URL's token is at a head, or why it is nobody.
func (p pair) at(h *headtest.Head, join string) string {
	return whoIs(p.t, client.Config{URL: urlAt(h, testkit.Token(join))})
}

// awaitAll waits until both heads say this of a URL's token.
func (p pair) awaitAll(join, want string) {
	p.t.Helper()
	testkit.Eventually(p.t, "both heads to say "+want, func() bool {
		return strings.Contains(p.at(p.a, join), want) && strings.Contains(p.at(p.b, join), want)
	})
}

func (p pair) awaitReady(status string, heads ...*headtest.Head) {
	p.t.Helper()
	for _, h := range heads {
		testkit.Eventually(p.t, "/readyz to say "+status, func() bool { return strings.HasPrefix(fetch(h, "", "GET /readyz"), status) })
	}
}

func (p pair) stopNATS() {
	p.nats.Stop()
	p.awaitReady("503", p.a, p.b)
}

const unknown = "UNAUTHENTICATED: the head does not know"

func TestAChangeOnOneHeadHoldsOnTheOther(t *testing.T) {
	p := startPair(t)
	join := p.a.Invite(acl.Identity{ID: "ann.o@example.com", Allow: everything})
	first := p.b.Dial(urlAt(p.b, testkit.Token(join)))

	rotated := urlAt(p.a, must(state.Dir(p.a.State).Rotate("ann.o@example.com", state.Rotation{})))
	<-first.Done()
	second := p.b.Dial(urlAt(p.b, testkit.Token(rotated)))

	edit(p.a, "ann.o@example.com", rotated, "scopes = ['edited'] # by hand")
	testkit.Eventually(t, "the edit", func() bool { return fmt.Sprint(must(second.WhoAmI(t.Context())).Scopes) == "[edited]" })
	expect(t, "the copy", string(must(os.ReadFile(filepath.Join(p.b.State, "identities", "ann.o@example.com.toml")))), "# by hand")

	third := p.a.Dial(rotated)
	check(os.Remove(filepath.Join(p.b.State, "identities", "ann.o@example.com.toml")))
	<-third.Done()
	expect(t, "the name, invited again", p.at(p.b, p.a.Invite(acl.Identity{ID: "ann.o@example.com"})), "as ann")
	p.awaitAll(rotated, unknown)
}

func TestARevokedIdentityDoesNotReturnWithAHead(t *testing.T) {
	p := startPair(t)
	stale, edited, rotated := p.b.Invite(acl.Identity{ID: "ann"}), p.b.Invite(acl.Identity{ID: "bob"}), p.b.Invite(acl.Identity{ID: "cy"})
	expect(t, "before", p.at(p.a, rotated), "as cy")
	check(p.b.Close())
	backup := filepath.Join(t.TempDir(), "backup")
	check(os.CopyFS(backup, os.DirFS(p.b.State)))
	bareCopy := filepath.Join(t.TempDir(), "copy")
	check(os.CopyFS(bareCopy, os.DirFS(p.b.State)))
	check(os.Remove(state.Dir(bareCopy).JournalPath()))

	check(p.a.Revoke("ann"))
	check(p.a.Revoke("bob"))
	must(state.Dir(p.a.State).Rotate("cy", state.Rotation{}))
	check(state.Dir(p.a.State).AwaitShared("cy"))
	edit(p.b, "bob", edited, "allow = ['/*']")
	p.b.Restart()
	// Nothing is waited for: a head must know before its first login.
	for name, h := range map[string]*headtest.Head{"the head that was down": p.b, "its backup": p.start(backup), "a copy of its files": p.start(bareCopy)} {
		expect(t, name, p.at(h, stale)+p.at(h, edited), unknown+" this credential: it is mistyped, revoked or for another head"+unknown)
		if got := p.at(h, rotated); strings.HasPrefix(got, "as ") {
			t.Errorf("%s takes the key that was replaced", name)
		}
	}
	expect(t, "the head that revoked", p.at(p.a, stale), unknown)
}

func TestARevocationOnACrashedHeadHoldsWhenItIsBack(t *testing.T) {
	p := startPair(t)
	folder := state.Dir(p.b.State)
	journal := must(os.ReadFile(folder.JournalPath()))
	join := p.a.Invite(acl.Identity{ID: "ann"})
	expect(t, "before", p.at(p.b, join), "as ann")
	// This is the folder of a head that was killed between a file and its line in the journal.
	check(p.b.Close())
	check(os.WriteFile(folder.JournalPath(), journal, 0o600))

	check(folder.Revoke("ann"))
	expect(t, "the command", describe(folder.AwaitShared("ann")), "not running")
	p.b.Restart()
	p.awaitAll(join, unknown)
}

func TestAHeadThatIsCutOffKeepsWhatItKnewAndFailsClosedOnReturn(t *testing.T) {
	p := startPair(t)
	kept, revoked, contested := p.a.Invite(acl.Identity{ID: "ann"}), p.a.Invite(acl.Identity{ID: "bob"}), p.a.Invite(acl.Identity{ID: "cy"})
	url := enrollmentURL(p.a, web, 0)
	check(state.Dir(p.a.State).AwaitShared("web"))
	p.at(p.b, urlAt(p.b, auth.NewAPIKey())) // an unknown key makes a head catch up
	p.stopNATS()
	expect(t, "what it knew", p.at(p.b, kept), "as ann")
	expect(t, "its health", fetch(p.b, "", "GET /healthz"), "200")
	request := enroll.Request{Secret: testkit.Token(url), Node: "web-1", APIKey: auth.NewAPIKey()}
	for _, scheme := range []string{"tls", "wss", "ssh"} {
		expect(t, "enrolling", whoIs(t, client.Config{URL: testkit.Over(scheme, url), Token: request.Token()}), "UNAVAILABLE retryable: this head cannot agree")
	}

	invited := p.a.Invite(acl.Identity{ID: "dee"})
	expect(t, "what it cannot know", p.at(p.b, invited), "retryable")
	check(p.b.Revoke("bob"))
	edit(p.a, "bob", revoked, "allow = ['/*']")
	must(state.Dir(p.a.State).Rotate("cy", state.Rotation{}))
	edit(p.b, "cy", contested, "deny = ['/*']")

	check(p.nats.Restart())
	p.awaitReady("200", p.a, p.b)
	p.awaitAll(invited, "as dee")
	p.awaitAll(revoked, unknown)
	p.awaitAll(contested, "suspended")
	expect(t, "the contested file", string(must(os.ReadFile(filepath.Join(p.a.State, "identities", "cy.toml")))), "<<<<<<<", "deny = ['/*']", "version = 1")
	edit(p.a, "cy", contested, "")
	p.awaitAll(contested, "as cy")
}

func TestRevocationsAndUsesOutliveJetStreamsData(t *testing.T) {
	p := startPair(t)
	join := p.b.Invite(acl.Identity{ID: "ann"})
	check(p.b.Close())
	url := enrollmentURL(p.a, web, 1)
	expect(t, "the one use", newMachine(t).join(url, "web-1"), "as web-1")
	check(p.a.Revoke("web-1"))
	check(p.a.Revoke("ann"))
	check(p.a.Close())
	p.nats.Stop()
	check(os.RemoveAll(p.nats.StoreDir()))
	check(p.nats.Restart())

	// The head that missed it all is the first to fill the new bucket.
	p.b.Restart()
	edit(p.b, "ann", join, "allow = ['/*']")
	check(state.Dir(p.b.State).AwaitShared("ann"))
	p.a.Restart()
	p.awaitAll(join, unknown)
	expect(t, "another use", newMachine(t).join(urlAt(p.b, testkit.Token(url)), "web-2"), "all 1 of its uses")
}

func TestEmptyingTheBucketOrTheFolderRevokesNobody(t *testing.T) {
	p := startPair(t)
	join := p.a.Invite(acl.Identity{ID: "ann"})
	conn := must(nats.Connect(p.url, nats.UserInfo("root", "root")))
	defer conn.Close()
	js := must(jetstream.New(conn))
	check(must(js.Stream(t.Context(), "KV_alknet_identities")).Purge(t.Context()))
	bucket := must(js.KeyValue(t.Context(), "alknet_identities"))
	awaitValue := func() {
		testkit.Eventually(t, "the heads to write it again", func() bool {
			_, err := bucket.Get(t.Context(), "ann")
			return err == nil
		})
	}
	awaitValue()
	check(bucket.Delete(t.Context(), "ann"))
	awaitValue()

	check(p.b.Close())
	check(os.RemoveAll(filepath.Join(p.b.State, "identities")))
	p.b.Restart()
	p.awaitAll(join, "as ann")

	must(bucket.Put(t.Context(), "ann", []byte(`{"format":2}`)))
	p.awaitAll(join, "suspended")
}

func TestTwoHeadsGiveOutEachUseAndEachNameOnce(t *testing.T) {
	p := startPair(t)
	secret := testkit.Token(enrollmentURL(p.a, web, 8))
	check(state.Dir(p.a.State).AwaitShared("web"))
	urls := []string{urlAt(p.a, secret), urlAt(p.b, secret)}
	if got := rush(t, 10, func(i int) (string, string) { return urls[i%2], "web-x" }, "is taken"); got != 1 {
		t.Errorf("%d machines have one name", got)
	}
	check(p.b.Revoke("web-x"))
	if got := rush(t, 30, func(i int) (string, string) { return urls[i%2], fmt.Sprint("web-", i) }, "all 8 of its uses"); got != 7 {
		t.Errorf("%d machines shared the 7 uses that were left", got)
	}
}

func TestUsesStayExactWhenTheBucketsLeaderIsLost(t *testing.T) {
	t.Parallel()
	servers := must(natsd.StartCluster(t.TempDir(), 3))
	var urls []string
	for _, server := range servers {
		t.Cleanup(server.Stop)
		urls = append(urls, server.URL())
	}
	p := pair{t: t, url: strings.Join(urls, ",")}
	p.a = p.start("")
	p.awaitReady("200", p.a)
	secret := testkit.Token(enrollmentURL(p.a, web, 20))
	testkit.Eventually(t, "the URL to be shared", func() bool { return state.Dir(p.a.State).AwaitShared("web", "admin") == nil })
	p.b = p.start("")
	conn := must(nats.Connect(p.url))
	leader := must(must(jetstream.New(conn)).Stream(t.Context(), "KV_alknet_identities")).CachedInfo().Cluster.Leader
	conn.Close()

	heads := []string{urlAt(p.a, secret), urlAt(p.b, secret)}
	got := rush(t, 30, func(i int) (string, string) {
		if i == 0 {
			for !strings.Contains(p.a.Log()+p.b.Log(), "worker enrolled") {
				time.Sleep(time.Millisecond)
			}
			servers[must(strconv.Atoi(strings.TrimPrefix(leader, "nats")))-1].Stop()
		}
		return heads[i%2], fmt.Sprint("web-", i)
	}, "all 20 of its uses")
	if got != 20 {
		t.Errorf("%d machines shared 20 uses", got)
	}
}

func TestSharingIsOptInAndEnrolmentInAClusterNeedsIt(t *testing.T) {
	p := startPair(t)
	apart := headtest.Start(t, head.Config{Cluster: head.ClusterConfig{URL: p.nats.URL()}})
	expect(t, "a shared identity", p.at(apart, p.a.Admin), unknown)
	expect(t, "its own", p.at(p.a, apart.Admin), unknown)
	expect(t, "enrolling", newMachine(t).join(enrollmentURL(apart, web, 0), "web-1"), "--cluster-identities")
	_, err := head.Listen(head.Config{State: p.a.State, Listen: "127.0.0.1:0", Logger: quiet, Cluster: head.ClusterConfig{URL: p.nats.URL(), ShareIdentities: true}})
	expect(t, "two heads on one folder", describe(err), "a state folder of its own")
	p.stopNATS()
	expect(t, "readiness by default", fetch(apart, "", "GET /readyz"), "200")
}
