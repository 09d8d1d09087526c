package head_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/testkit"
)

// An entrance is one way in which a peer can cause one effect.
type entrance struct {
	name   string
	way    way
	effect effect
}

// entrances is the list in docs/security.md. A new transport, gateway or frame
// adds a way, in entrances_ways_test.go or entrances_gateways_test.go; a new built-in
// adds an effect, in entrances_effects_test.go. Either then joins here:
//
//   - A way logs a guest in with g.join, and returns a door that sends one request.
//     The shortest is goClient. If it needs a setting, startSite gives the head that.
//   - An effect names its path, its input, and how to tell that it happened. The
//     shortest is calling. If it needs an operation, site.doors serves that.
//
// A row is run with each of its effect's rules, and the allowed guest is then revoked.
var entrances = []entrance{
	{"call in the alknet dialect", frames(overTCP, alknetDialect), callWorker},
	{"call in the plain dialect", frames(overTCP, plainDialect), callWorker},
	{"call with the name beside the type", frames(overTCP, flatDialect), callWorker},
	{"call in the operations dialect", frames(overTCP, operationsDialect), callWorker},
	{"call by a dotted name", frames(overTCP, operationsDialect), callWorker.spelt("dev1.door.mark")},
	{"call with no leading slash", frames(overTCP, alknetDialect), callWorker.spelt("dev1/door/mark")},
	{"call with escapes in the name", frames(overTCP, alknetDialect), callWorker.spelt(`\/dev1/\u0064oor/mark`)},
	{"subscription in the alknet dialect", frames(overTCP, alknetDialect), streamFromWorker},
	{"subscription in the plain dialect", frames(overTCP, plainDialect), streamFromWorker},
	{"subscription in the operations dialect", frames(overTCP, operationsDialect), streamFromWorker},

	{"call over tls", goClient("tls"), callWorker},
	{"call over ws", goClient("ws"), callWorker},
	{"call over wss", goClient("wss"), callWorker},
	{"call over ssh", goClient("ssh"), callWorker},
	{"call over quic", goClient("quic"), callWorker},
	{"call over wt", goClient("wt"), callWorker},
	{"call on its own quic stream", goClient("quic", callproto.Bulk()), callWorker},
	{"call on its own wt stream", goClient("wt", callproto.Bulk()), callWorker},
	{"call on a Unix socket", frames(overUnixSocket, alknetDialect), callWorker},
	{"call in bare WebSocket messages", frames(overBareWebSocket, operationsDialect), callWorker},
	{"call in alkcall's channels", frames(overChannels, alknetDialect), callWorker},
	{"call on a further SSH channel", newSSHChannelEachTime, callWorker},

	{"streamed input over tls", goStream("tls"), streamToWorker},
	{"streamed input on its own quic stream", goStream("quic", callproto.Bulk()), streamToWorker},
	{"streamed input in alkcall's form", publishedFrames, streamToWorker},
	{"streamed input through a trunk", goStream("tls"), streamToFarWorker},

	{"the head's own operation", goClient("tls"), callHead},
	{"the head's own operation by its short name", frames(overTCP, plainDialect), callHead.spelt("/door/mark")},

	{"publish", goClient("tls"), publish},
	{"publish by its short name", frames(overTCP, operationsDialect), publish.spelt("events.publish")},
	{"bare event", bareEvents(overTCP), publish},
	{"bare event in a WebSocket message", bareEvents(overBareWebSocket), publish},
	{"subscribe", goClient("tls"), subscribe},
	{"subscribe by its short name", frames(overTCP, plainDialect), subscribe.spelt("events/subscribe")},

	{"register", goClient("tls"), register},
	{"register by its short name", frames(overTCP, operationsDialect), register.spelt("services.register")},
	{"register and be asked for the operations", frames(overTCP, alknetDialect), registerByDiscovery},
	{"alkcall's op register", frames(overChannels, alknetDialect), registerOne},
	{"drain", drainFrames, drain},

	{"list", goClient("tls"), list},
	{"list one node", goClient("tls"), listNode},
	{"list in alkcall's spelling", frames(overTCP, alknetDialect), list.spelt("services/list")},
	{"schema", goClient("tls"), describeOperation},
	{"schema from one node", goClient("tls"), describeOnNode},
	{"schema in alkcall's spelling", frames(overTCP, alknetDialect), describeOperation.spelt("services/schema")},
	{"nodes", goClient("tls"), listNodes},
	{"whoami", frames(overTCP, alknetDialect), whoAmI},

	{"HTTP call", httpPost("application/json"), callWorker},
	{"HTTP call of the head's own operation", httpPost("application/json"), callHead},
	{"HTTP publish", httpPost("application/json"), publish},
	{"HTTP event stream from a worker", httpPost("text/event-stream"), streamFromWorker},
	{"HTTP event stream of events", httpPost("text/event-stream"), subscribe},
	{"HTTP openapi", httpGet("/openapi.json"), list},
	{"HTTP metrics", httpGet("/metrics"), readMetrics},

	{"MCP call in a session", mcpSession, callWorker},
	{"MCP call without a session", mcpSDK, callWorker},
	{"MCP subscription", mcpSDK, streamFromWorker},
	{"MCP publish", mcpSDK, publish},
	{"MCP tool list", mcpToolList, list},
	{"compact MCP call", compactCall, callWorker},
	{"compact MCP subscription", compactCall, streamFromWorker},
	{"compact MCP publish", compactCall, publish},
	{"compact MCP find", compactFind, list.showing("door/mark")},
	{"compact MCP nodes", compactNodes, listNodes.showing("dev1\t")},

	{"SSH command", sshGateway(sshCommand), onMachine("/bash/spawn")},
	{"SFTP request", sshGateway(sftpStat), onMachine("/fs/stat")},
	{"SSH forwarding", sshGateway(sshForward), onMachine("/net/connect")},

	{"call through a trunk", goClient("tls"), callFarWorker},
	{"subscription through a trunk", goClient("tls"), streamFromFarWorker},
	{"publish through a trunk", goClient("tls"), publishFar},
	{"bare event through a trunk", bareEvents(overTCP), publishFar},
	{"subscribe through a trunk", goClient("tls"), subscribeFar},

	{"enrol over tls", enrolling("tls"), enrol},
	{"enrol over wss", enrolling("wss"), enrol},
	{"enrol over ssh", enrolling("ssh"), enrol},
	{"enrol over quic", enrolling("quic"), enrol},
	{"enrolled worker's call", onceEnrolled, callWorker},
	{"enrolled worker's publish", onceEnrolled, publish},

	{"child's call", asChild(frames(overStdio, alknetDialect)), callWorker},
	{"child's bare event", asChild(bareEvents(overStdio)), publish},
	{"child that is asked for its operations", silentChild, askChild},
	{"child's registration", asChild(frames(overStdio, alknetDialect)), registerChild},
}

// A guest is an identity that tries one entrance, and no other.
type guest struct {
	entrance
	rules
	join string     // empty for a child
	key  ssh.Signer // in its place, for a way that needs one
}

func (g *guest) allowed() bool { return g.refusedBy == "" }

// nameOnRecord is the guest's name in the audit log.
func (g *guest) nameOnRecord() string {
	if g.way.child {
		return "child:" + g.identity.ID
	}
	return g.identity.ID
}

func TestEveryEntranceObeysTheRulesAndIsAudited(t *testing.T) {
	t.Parallel()
	var guests []*guest
	for i, e := range entrances {
		for j, r := range e.effect.rules {
			r.identity.ID = fmt.Sprintf("guest%d-%d", i, j)
			guests = append(guests, &guest{entrance: e, rules: r})
		}
	}
	s := startSite(t, guests)
	// Most of a row's time is a wait for its revocation, so they all run at once,
	// which t.Parallel would not let them.
	var rows sync.WaitGroup
	for _, g := range guests {
		name := g.name + "/allowed and then revoked"
		if !g.allowed() {
			name = g.name + "/refused by " + g.refusedBy
		}
		rows.Go(func() { t.Run(name, func(t *testing.T) { s.visit(t, g) }) })
	}
	rows.Wait()
}

func (s *site) visit(t *testing.T, g *guest) {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	// Each attempt has a mark of its own, by which its effect is known.
	try := func(knock door, suffix string) (attempt, error) {
		a := attempt{site: s, guest: g.identity.ID, mark: g.identity.ID + "-" + suffix}
		var err error
		a.answer, err = knock(g.effect.name(), strings.ReplaceAll(g.effect.input, "MARK", a.mark))
		if ctx.Err() != nil {
			t.Fatal("the head neither answered nor refused")
		}
		return a, err
	}

	knock, err := g.way.open(ctx, s, g)
	testkit.Must(t, err)
	first, err := try(knock, "first")
	if told := outcomeOf(err); told != g.outcome && !g.way.unanswered {
		t.Fatalf("the peer was told %s (%v), want %s", told, err, g.outcome)
	}
	if happened := g.effect.happened(t, first); happened != g.allowed() {
		t.Fatalf("the effect happened: %v; the answer: %.500s", happened, first.answer)
	}
	s.awaitAuditLine(t, g)
	if !g.allowed() || g.way.child { // a child has no credential to revoke
		return
	}

	testkit.Must(t, s.near.Revoke(g.identity.ID))
	testkit.Eventually(t, "the revocation to reach the open door", func() bool {
		_, err := try(knock, "meanwhile")
		return err != nil
	})
	wantShut := func(which string, knock door) {
		if late, err := try(knock, which); err == nil || g.effect.happened(t, late) {
			t.Errorf("after the revocation, the %s door let it in: %.500s, %v", which, late.answer, err)
		}
	}
	wantShut("old", knock)
	if again, err := g.way.open(ctx, s, g); err == nil {
		wantShut("new", again)
	}
}

func (s *site) awaitAuditLine(t *testing.T, g *guest) {
	line := func(outcome string) string {
		if g.effect.auditLine != nil {
			return g.effect.auditLine(g)
		}
		return fmt.Sprintf(`"identity":%q,"path":%q,"outcome":%q`, g.nameOnRecord(), g.effect.path, outcome)
	}
	mayBeAborted := g.effect.endless && g.outcome == "OK"
	testkit.Eventually(t, "the audit line "+line(g.outcome), func() bool {
		log := s.audit.String()
		return strings.Contains(log, line(g.outcome)) || mayBeAborted && strings.Contains(log, line("ABORTED"))
	})
}

func outcomeOf(err error) string {
	if err == nil {
		return "OK"
	}
	return string(callproto.CodeOf(err))
}

// rules is an identity, and what the head must make of its attempt.
type rules struct {
	refusedBy string // empty where the effect is allowed
	identity  acl.Identity
	// outcome is what the peer and the audit log are told. It is OK too where the
	// head answers, and leaves out what the identity may not see.
	outcome string
}
