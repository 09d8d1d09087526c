package core_test

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/pipe"
	"github.com/alknet-go/alknet/router/internal/core"
)

// patientCluster shows each claim to the test, and grants it once that has been received.
type patientCluster struct {
	claims chan core.Offer
	drains chan string
}

func (c patientCluster) Claim(ctx context.Context, offer core.Offer, _ json.RawMessage) error {
	select {
	case c.claims <- offer:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (c patientCluster) Drain(node, _ string)  { c.drains <- node }
func (patientCluster) Announce(_, _ string)    {}
func (patientCluster) Release(_, _, _ string)  {}
func (patientCluster) Publish(discovery.Event) {}

func clusteredRig(t *testing.T) (*rig, patientCluster) {
	r, cluster := newRig(t, callproto.Limits{}), patientCluster{make(chan core.Offer), make(chan string, 2)}
	r.SetCluster(cluster)
	return r, cluster
}

func TestARegistrationThatWaitsForTheClusterHoldsUpOnlyLaterRegistrations(t *testing.T) {
	r, cluster := clusteredRig(t)
	worker := r.raw(admin, alknet)
	for _, node := range []string{"first", "second"} {
		worker.request(node, "/head/services/register", fmt.Sprintf(`{"node":%q,"operations":[]}`, node))
	}
	worker.send(`{"type":"__drain"}`)
	worker.wantNothing()
	for _, node := range []string{"first", "second"} {
		if offer, drained := <-cluster.claims, <-cluster.drains; offer.Node != node || drained != node {
			t.Fatalf("%s was claimed and %s drained, in place of %s", offer.Node, drained, node)
		}
		worker.next().wantID(node).wantOutput("")
	}
}

// otherHead attaches a trunk whose far end announces no features, as the first
// release does. It returns the path by which that end calls the worker's operation.
func otherHead(r *rig, cluster patientCluster, workersDialect, spec string) (head, worker *raw, path string) {
	worker = r.raw(admin, workersDialect)
	worker.request("1", "/head/services/register", `{"node":"dev1","operations":[`+spec+`]}`)
	path = "/" + (<-cluster.claims).Key + "/t/op"
	worker.next().wantOutput("")
	near, far := net.Pipe()
	r.sockets = append(r.sockets, near)
	r.AttachHead(&pipe.Conn{Transport: "cluster", Stream: far}, func(core.Notice) {})
	head = &raw{t: r.t, socket: near, input: bufio.NewReader(near), dialect: alknet}
	head.next().want("__ping")
	return head, worker, path
}

func TestWhatAnOlderHeadCannotCheckIsCheckedHere(t *testing.T) {
	r, cluster := clusteredRig(t)
	head, worker, path := otherHead(r, cluster, alknet, `{"name":"/t/op","op_type":"query","input_schema":{"pattern":"^(?!.*\\.\\.)"}}`)
	head.call(path, `"../X"`).wantError("INVALID_INPUT")
	head.request("2", path, `"./X"`)
	worker.next().wantRequest("/t/op", `"./X"`)
}

func TestCallersOnAnotherHeadTakeTurnsOnTheTrunk(t *testing.T) {
	const large = 8
	r, cluster := clusteredRig(t)
	head, worker, path := otherHead(r, cluster, alknet, `{"name":"/t/op","op_type":"query"}`)
	for n := range large {
		head.request(fmt.Sprint(n), path, "{}", `"forwarded_for":{"id":"greedy"}`)
		worker.respond(worker.next().id, text(1<<20))
	}
	head.request("polite", path, "{}", `"forwarded_for":{"id":"polite"}`)
	worker.respond(worker.next().id, "1")
	worker.wantNothing()
	ahead := 0
	for f := head.next(); f.id != "polite"; f = head.next() {
		if f.kind != "__ping" { // on a slow machine one falls due, and passes the answers
			ahead++
		}
	}
	if ahead > 2 {
		t.Errorf("the polite caller's answer waits behind %d of the greedy one's", ahead)
	}
}

func TestACallerOnAnotherHeadHasItsResourcesSpeltForTheWorkersDialect(t *testing.T) {
	r, cluster := clusteredRig(t)
	head, worker, path := otherHead(r, cluster, operations, `{"name":"/t/op","op_type":"query"}`)
	head.request("1", path, "{}", `"forwarded_for":{"id":"ada","scopes":["s"],"resources":{"project":["read"]}}`)
	caller := members([]byte(worker.next().caller))
	if string(members(caller["resources"])["project:*"]) != `["read"]` || string(caller["id"]) != `"ada"` || string(caller["scopes"]) != `["s"]` {
		t.Fatalf("the worker was told of %s", caller)
	}
}

func TestLimitsDoNotOutliveTheConnectionsThatKeepThemUpToDate(t *testing.T) {
	const greedy = `"forwarded_for":{"id":"greedy"}`
	r, cluster := clusteredRig(t)
	head, worker, path := otherHead(r, cluster, alknet, `{"name":"/t/op","op_type":"query"}`)
	visitor := r.raw(limited(acl.Limits{Rate: 0.001}), alknet)
	visitor.wantNothing() // which uses up its rate
	head.call(path, "{}", greedy).wantError("OVERLOADED", "limits.rate")
	_ = visitor.socket.Close()
	r.await("the visitor's leaving", func(s core.Stats) bool { return s.Connections["tcp"] == 1 })
	head.request("2", path, "{}", greedy)
	head.send(`{"type":"__ping","id":"1"}`)
	head.next().want("__pong")
	worker.next().wantRequest("/t/op", "{}")
}
