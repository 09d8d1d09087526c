package head_test

import (
	"cmp"
	"slices"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/client"
	"github.com/alknet-go/alknet/internal/testkit"
)

// An effect is something that a peer can make a head do or show.
type effect struct {
	path     string // as the audit log has it
	spelling string // as the peer sends it, if that differs
	input    string // JSON, in which MARK stands for the attempt's mark
	rules    []rules
	// endless says that the peer must end it, which the audit log may show as ABORTED.
	endless bool
	// auditLine, if set, is what the log has of an effect that is no call.
	auditLine func(*guest) string
	// happened first lets all that is under way arrive, so that false is final.
	happened func(*testing.T, attempt) bool
}

type attempt struct {
	site                *site
	guest, mark, answer string
}

func (e effect) name() string { return cmp.Or(e.spelling, e.path) }

func (e effect) spelt(spelling string) effect {
	e.spelling = spelling
	return e
}

// showing is for a way that words the answer differently.
func (e effect) showing(text string) effect {
	e.happened = shows(text)
	return e
}

// guarded returns an identity that is allowed, the same with a deny glob, and one
// that lacks a right. outcome is that of the two refusals.
func guarded(allowed acl.Identity, deny, right string, lacking acl.Identity, outcome string) []rules {
	denied := allowed
	denied.Deny = []string{deny}
	return []rules{{"", allowed, "OK"}, {"a deny rule", denied, outcome}, {"a missing " + right, lacking, outcome}}
}

// scoped guards the operations of the site's nodes.
func scoped(deny, outcome string) []rules {
	return guarded(acl.Identity{Allow: everything, Scopes: []string{doorScope}}, deny,
		"scope", acl.Identity{Allow: everything, Scopes: []string{"another"}}, outcome)
}

var (
	callWorker          = calling("dev1", "mark")
	streamFromWorker    = calling("dev1", "stream")
	callHead            = calling("head", "mark")
	callFarWorker       = calling("far1", "mark")
	streamFromFarWorker = calling("far1", "stream")
	streamToWorker      = calling("dev1", "items")
	streamToFarWorker   = calling("far1", "items")
)

func calling(node, op string) effect {
	return effect{
		path: "/" + node + "/door/" + op, input: `{"mark":"MARK"}`, rules: scoped("/"+node+"/door/*", "FORBIDDEN"),
		happened: func(t *testing.T, a attempt) bool {
			_, err := client.Call[string](t.Context(), a.site.near.Client(), "/"+node+"/door/mark", marked{"last"})
			testkit.Must(t, err)
			return a.site.saw(node, a.mark)
		},
	}
}

var publish, publishFar = publishing("near"), publishing("far")

// publishing looks for the event at a subscriber of the near or the far head.
func publishing(listener string) effect {
	return effect{
		path: "/head/events/publish", input: `{"type":"mark","topic":"MARK"}`,
		rules: guarded(acl.Identity{Publish: []string{"mark"}}, "/head/events/*",
			"publish glob", acl.Identity{Allow: everything, Scopes: []string{"*"}, Publish: []string{"another"}}, "FORBIDDEN"),
		happened: func(t *testing.T, a attempt) bool {
			last := a.mark + "-last"
			testkit.Must(t, a.site.near.Client().Emit(t.Context(), "mark", last, nil))
			testkit.Eventually(t, "a later event", func() bool { return a.site.saw(listener, last) })
			return a.site.saw(listener, a.mark)
		},
	}
}

var subscribe, subscribeFar = subscribing("near"), subscribing("far")

// subscribing takes the first event that the near or the far head's ticker sends.
func subscribing(source string) effect {
	return effect{
		path: "/head/events/subscribe", input: `{"type":"` + source + `.*"}`, happened: shows(source + ".secret"), endless: true,
		rules: append(
			guarded(acl.Identity{Subscribe: []string{"*.secret"}}, "/head/events/subscribe", "subscribe glob", acl.Identity{Scopes: []string{"*"}}, "FORBIDDEN"),
			rules{"a glob for other events", acl.Identity{Allow: everything, Subscribe: []string{"*.open"}}, "OK"}),
	}
}

func shows(text string) func(*testing.T, attempt) bool {
	return func(_ *testing.T, a attempt) bool { return strings.Contains(a.answer, text) }
}

var (
	mayServe = guarded(acl.Identity{Nodes: []string{"guest*"}}, "/head/services/register",
		"nodes glob", acl.Identity{Allow: everything, Scopes: []string{"*"}, Nodes: []string{"another"}}, "FORBIDDEN")

	register = effect{
		path: "/head/services/register", input: `{"node":"MARK","operations":["/a/b"]}`, rules: mayServe, happened: markIsANode,
	}
	registerByDiscovery = effect{path: register.path, input: `{"node":"MARK"}`, rules: mayServe, happened: markIsANode}
	registerOne         = effect{
		path: "/head/op/register", spelling: "op/register", input: `{"spec":{"name":"a/MARK","op_type":"query"},"replace":true}`,
		rules:    mayServe,
		happened: func(t *testing.T, a attempt) bool { return a.site.serves(t, "/"+a.guest+"/a/"+a.mark) },
	}
	// A child serves the node that the operator named, whatever it asks for.
	registerChild = effect{
		path: register.path, input: register.input, rules: []rules{{outcome: "OK"}},
		happened: func(t *testing.T, a attempt) bool { return a.site.serves(t, "/"+a.guest+"/a/b") && !markIsANode(t, a) },
	}
	askChild = effect{path: register.path, rules: registerChild.rules, happened: registerChild.happened}
	// Draining reaches the sender's own nodes alone, so the right to serve is all that it takes.
	drain = effect{
		path: "/head/services/drain", input: `{"node":"MARK","operations":[{"name":"/a/b","input_schema":{"type":"null"}}]}`,
		rules: mayServe[:1],
		happened: func(_ *testing.T, a attempt) bool {
			return strings.Contains(outcome(a.site.near.Client(), "/"+a.mark+"/a/b"), "is shutting down")
		},
	}
)

func markIsANode(t *testing.T, a attempt) bool { return a.site.serves(t, "/"+a.mark+"/a/b") }

func (s *site) serves(t *testing.T, path string) bool {
	_, err := s.near.Client().Schema(t.Context(), path)
	if outcome := outcomeOf(err); !slices.Contains([]string{"OK", "UNAVAILABLE", "NOT_FOUND"}, outcome) {
		t.Fatal(err)
	}
	return err == nil
}

// Discovery is open to every login. The rules decide what it shows.
var (
	list              = effect{path: "/head/services/list", input: `{}`, rules: scoped("/*/door/*", "OK"), happened: shows("/door/mark")}
	listNode          = effect{path: "/dev1/services/list", input: `{}`, rules: list.rules, happened: list.happened}
	listNodes         = effect{path: "/head/services/nodes", input: `{}`, rules: list.rules, happened: shows(`"dev1"`)}
	describeOperation = effect{
		path: "/head/services/schema", input: `{"name":"/dev1/door/mark"}`, rules: callWorker.rules, happened: shows(doorScope),
	}
	describeOnNode = effect{path: "/dev1/services/schema", input: `{"name":"/door/mark"}`, rules: callWorker.rules, happened: shows(doorScope)}
	whoAmI         = effect{
		path: "/head/services/whoami", input: `{}`, rules: []rules{{outcome: "OK"}},
		happened: func(_ *testing.T, a attempt) bool { return strings.Contains(a.answer, a.guest) },
	}
)

var readMetrics = effect{
	path: "/head/metrics/read", happened: shows("alknet_nodes"),
	rules: guarded(acl.Identity{Allow: everything, Scopes: []string{"metrics:read"}}, "/head/metrics/*",
		"scope", acl.Identity{Allow: everything}, "FORBIDDEN"),
}
