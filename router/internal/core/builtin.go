package core

import (
	"encoding/json"
	"runtime"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
	"github.com/alknet-go/alknet/registry"
)

// builtin is an operation that the router answers itself, on the caller's
// reader, so that it costs no other connection anything.
type builtin struct {
	spec registry.OperationSpec
	// open says which policies may call it. Nil means every one, deny globs or not.
	open func(*acl.Policy) bool
	// onEveryNode marks discovery, which the head answers for workers too.
	onEveryNode bool
	// answersLast keeps the answer behind every request that waits for the same peer.
	answersLast bool
	run         func(*builtinRequest) (any, *wire.Fault)
}

type builtinRequest struct {
	call  *call
	node  *node // the one named in the path, if it is connected
	input []byte
	batch *wire.Batch
	// alkcall marks a request from that crate, which spells discovery its own way.
	alkcall bool
	effort  effort
	// lastGuarded is lastGuards decoded. The next offline node mostly has the same.
	lastGuards  string
	lastGuarded *operationSet
}

// answerLater is the output of a built-in that will answer its call by itself.
var answerLater = new(int)

// builtins is by "/service/op". It is filled once, in init, because its
// functions refer to it.
var builtins = map[string]*builtin{}

func init() {
	const object = `{"type":"object"}`
	add := func(name string, kind registry.OperationType, description, input string, b builtin) {
		b.spec = registry.OperationSpec{
			Name: name, Type: kind, Description: description,
			InputSchema: json.RawMessage(input), OutputSchema: json.RawMessage(object),
		}
		builtins[name] = &b
	}
	query := func(globs, more string) string {
		return `{"type":"object","properties":{` + more + `"only":{"type":"array","items":{"type":"string"},"description":"` + globs + `"},` +
			`"limit":{"type":"integer","minimum":0,"description":"The most entries on a page; without one, all"},` +
			`"after":{"type":"string","description":"The next of the page before"}}}`
	}
	add("/services/list", registry.Query, "List the operations that you may call.",
		query("Globs for paths, such as /dev1/*", ""), builtin{run: listOperations, onEveryNode: true})
	add("/services/schema", registry.Query, "Get one operation's spec, with its input and output schemas.",
		`{"type":"object","properties":{"name":{"type":"string","description":"The operation's path"}},"required":["name"]}`,
		builtin{run: describeOperation, onEveryNode: true})
	add("/services/whoami", registry.Query, "Show the identity that you are connected as, and what it may do.",
		object, builtin{run: func(r *builtinRequest) (any, *wire.Fault) { return r.policy().Identity(), nil }})
	add("/services/nodes", registry.Query, "List the connected nodes on which you may call something.",
		query("Globs for names, such as web*", `"offline":{"type":"boolean","description":"Add the nodes that are expected but not connected"},`+
			`"claims":{"type":"object","additionalProperties":{"type":"string"},"description":"What a node must say about itself"},`),
		builtin{run: listNodes})
	add("/services/register", registry.Mutation, "Serve a node's operations on this connection.",
		`{"type":"object","properties":{"node":{"type":"string"},"operations":{"type":"array","items":{"type":["string","object"]}},`+
			`"claims":{"type":"object","additionalProperties":{"type":"string"}},`+
			`"shared":{"type":"boolean"},"replica":{"type":"string"},"features":{"type":"array","items":{"type":"string"}}},"required":["node"]}`,
		builtin{run: register, answersLast: true})
	add(registerOnePath, registry.Mutation, "Add one operation to the node that this connection serves.",
		`{"type":"object","properties":{"spec":{"type":"object"},"replace":{"type":"boolean"}},"required":["spec"]}`,
		builtin{run: registerOne, answersLast: true})
	add("/events/subscribe", registry.Subscription, "Receive the events that match two globs, as they happen.",
		`{"type":"object","properties":{"type":{"type":"string","description":"A glob, such as node.*"},`+
			`"topic":{"type":"string","description":"A glob; without one, every topic"}},"required":["type"]}`,
		builtin{run: subscribeToEvents, open: func(p *acl.Policy) bool { return len(p.Identity().Allow)+len(p.Identity().Subscribe) > 0 }})
	add("/events/publish", registry.Mutation, "Send an event to those who are subscribed now.",
		`{"type":"object","properties":{"type":{"type":"string"},"topic":{"type":"string"},"payload":{}},"required":["type"]}`,
		builtin{run: publishEvent, open: func(p *acl.Policy) bool { return len(p.Identity().Publish) > 0 }})
}

// authorize decides on a built-in. A node's discovery is refused like any other
// path to a caller who may not see that node.
func (b *builtin) authorize(g *grant, n *node) *wire.Fault {
	switch {
	case b.open != nil && (!b.open(g.policy) || g.policy.Denies(g.text)):
		return refuse(callproto.CodeForbidden, "%s may not call %s: that takes a publish or subscribe glob, and no deny glob on the path",
			g.policy.Identity().ID, g.text)
	case g.path.Node == headNode, n != nil && n.visibleTo(g.policy):
		return nil
	case !g.policy.MayCall(g.text):
		return forbidden(g.policy, g.text)
	case n == nil:
		return notConnected(g.path.Node)
	}
	return nil
}

// listedFor reports whether discovery shows a built-in to a policy.
func (b *builtin) listedFor(policy *acl.Policy) bool {
	switch b.spec.Name {
	case "/services/register":
		return len(policy.Identity().Nodes) > 0 && !deniesRegistering(policy)
	case registerOnePath:
		return false
	}
	return b.authorize(&grant{policy: policy, path: callproto.Path{Node: headNode}, text: "/" + headNode + b.spec.Name}, nil) == nil
}

func (cr *caller) callBuiltin(in *arrival, g *grant, n *node, b *wire.Batch) *wire.Fault {
	request := &in.request
	if cr.router.draining.Load() {
		return shuttingDown
	}
	if refusal := checkInputKind(request, g, false); refusal != nil {
		return refusal
	}
	cr.mu.Lock()
	c, refusal := cr.admitLocked(in, g, b)
	if refusal == nil {
		if g.builtin.spec.Type == registry.Subscription && request.Mode != wire.ModeCall {
			c.openAnswersLocked(request.Window)
		}
		c.limitTimeLocked(request.Timeout, request.IdleTimeout)
	}
	cr.mu.Unlock()
	if refusal != nil {
		return refusal
	}
	b.Flush() // others' frames must not wait while this reader compiles or lists
	r := &builtinRequest{
		call: c, node: n, input: request.Input, batch: b, alkcall: cr.isAlkcall(request),
		effort: effort{router: cr.router, payer: in.payer},
	}
	// A reader with a backlog of built-ins would otherwise keep its core until Go preempts
	// it, and each step of another identity's call would wait that long for every such reader.
	defer yield(b)
	defer r.effort.end()
	output, refusal := g.builtin.run(r)
	if output == any(answerLater) {
		return nil
	}
	encoded, refusal := c.encode(output, refusal)
	r.effort.refund()
	c.answerEncoded(encoded, refusal, b)
	return nil
}

func yield(b *wire.Batch) {
	b.Flush()
	runtime.Gosched()
}

// answer ends a built-in's call with its output or its refusal.
func (c *call) answer(output any, refusal *wire.Fault, b *wire.Batch) {
	encoded, refusal := c.encode(output, refusal)
	c.answerEncoded(encoded, refusal, b)
}

func (c *call) encode(output any, refusal *wire.Fault) ([]byte, *wire.Fault) {
	if refusal != nil {
		return nil, refusal
	}
	encoded, err := wire.Marshal(output, c.caller.router.limits.MaxDepth)
	if err != nil {
		return nil, faultOf(err)
	}
	return encoded, nil
}

func (c *call) answerEncoded(encoded []byte, refusal *wire.Fault, b *wire.Batch) {
	c.caller.mu.Lock()
	defer c.caller.mu.Unlock()
	if refusal != nil {
		c.failLocked(refusal, b)
	} else if c.state != ended {
		c.respondLocked(wire.Item{Data: encoded}, nil, len(encoded), b)
	}
}

func (r *builtinRequest) policy() *acl.Policy { return r.call.grant.policy }

// decodeInput names the field that is wrong or missing. Null counts as {}.
func decodeInput[T any](r *builtinRequest) (T, *wire.Fault) {
	input, err := wire.Unmarshal[T](r.input)
	if err != nil {
		return input, faultOf(discovery.InvalidInput(r.call.grant.text, err))
	}
	spec := r.call.grant.builtin.spec
	for required := range jsonscan.Elements(jsonscan.Member(spec.InputSchema, "required")) {
		if jsonscan.Member(r.input, string(jsonscan.Unquote(required))) == nil && r.call.caller.terms.node == "" {
			return input, refuse(callproto.CodeInvalidInput, "bad input for %s: the field %s is missing", r.call.grant.text, required)
		}
	}
	return input, nil
}
