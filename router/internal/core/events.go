package core

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/alknet-go/alknet/acl"
	"github.com/alknet-go/alknet/callproto"
	"github.com/alknet-go/alknet/internal/discovery"
	"github.com/alknet-go/alknet/internal/jsonscan"
	"github.com/alknet-go/alknet/internal/wire"
)

const (
	// maxEventName bounds an event's type and topic, and the globs for them.
	maxEventName = 256
	// eventDepth is how deep a payload lies in a subscriber's output, in any dialect.
	eventDepth = 2
	// usualSubscriptions is the default for Limits.Subscriptions. It lets one identity
	// run the largest fleet, with a subscription on each connection.
	usualSubscriptions = 65536
)

func subscribeToEvents(r *builtinRequest) (any, *wire.Fault) {
	input, refusal := decodeInput[discovery.Event](r)
	if refusal != nil {
		return nil, refusal
	}
	l := &listener{call: r.call}
	if l.types, refusal = eventGlob("type", input.Type); refusal != nil {
		return nil, refusal
	}
	if l.topics, refusal = eventGlob("topic", cmp.Or(input.Topic, "*")); refusal != nil {
		return nil, refusal
	}
	cr, account := r.call.caller, r.call.payer.account
	cr.mu.Lock()
	defer cr.mu.Unlock()
	if r.call.state == ended {
		return answerLater, nil
	}
	l.size = globSize(l.types) + globSize(l.topics)
	if account.subscriptions.Load() >= fewListeners && !account.memory.MayHold(l.size) {
		return nil, account.overShare(l.size)
	}
	if limit := cmp.Or(account.limits.Load().Subscriptions, usualSubscriptions); !take(&account.subscriptions, limit) {
		return nil, account.atLimit(limit, "subscriptions to events", "subscriptions")
	}
	r.call.payer.meter.Charge(l.size)
	r.call.listener = l
	cr.router.listeners.add(l)
	return answerLater, nil
}

// globSize is roughly what a subscriber's glob takes, compiled and in the index.
func globSize(glob acl.Glob) int {
	const overhead, eachByte, multipliedOut = 640, 32, 2048
	length := len(glob.String())
	if strings.Contains(glob.String(), "{") {
		length = multipliedOut // the most that acl allows
	}
	return overhead + eachByte*length
}

// eventGlob bounds a subscriber's glob, which may be matched on a publisher's time.
func eventGlob(field, pattern string) (acl.Glob, *wire.Fault) {
	const maxWildcards = 4
	if len(pattern) > maxEventName || strings.Count(pattern, "*")+strings.Count(pattern, "{") > maxWildcards {
		return acl.Glob{}, refuse(callproto.CodeInvalidInput, "%s must be a glob of at most %d bytes with at most %d wildcards", field, maxEventName, maxWildcards)
	}
	glob, err := acl.NameGlob(pattern)
	if err != nil {
		return glob, refuse(callproto.CodeInvalidInput, "%s: %v", field, err)
	}
	return glob, nil
}

func publishEvent(r *builtinRequest) (any, *wire.Fault) {
	event, refusal := decodeInput[discovery.Event](r)
	if refusal == nil {
		refusal = r.call.caller.emit(event, r.batch)
	}
	return struct{}{}, refusal
}

// emitFrame treats a bare event as a call of /head/events/publish whose answer
// goes nowhere, so the audit log is where a refusal shows.
func (cr *caller) emitFrame(f *wire.Frame, b *wire.Batch) {
	g, _, refusal := cr.grantFor([]byte(`"/head/events/publish"`))
	if tooFast := cr.terms.account.keepRate(b.Now); tooFast != nil {
		refusal = tooFast
	}
	switch {
	case refusal != nil:
	case cr.router.draining.Load():
		refusal = shuttingDown
	case f.Flaw != "":
		refusal = refuse(callproto.CodeInvalidInput, "the event %s", f.Flaw)
	default:
		refusal = cr.emit(discovery.Event{Type: string(f.Type), Topic: string(jsonscan.Unquote(f.ID)), Payload: f.Payload}, b)
	}
	var code callproto.Code
	if refusal != nil {
		code = callproto.Code(refusal.Code)
		cr.router.logger.Debug("event dropped", "identity", cr.identity(), "cause", refusal.Message)
	}
	cr.record(g, "", code, 0)
}

func (cr *caller) emit(event discovery.Event, b *wire.Batch) *wire.Fault {
	switch {
	case event.Type == "" || len(event.Type) > maxEventName || len(event.Topic) > maxEventName:
		return refuse(callproto.CodeInvalidInput, "type must have 1 to %d bytes, and topic at most as many", maxEventName)
	case wire.KindOf([]byte(event.Type)) != wire.Event:
		return refuse(callproto.CodeInvalidInput, "type %q belongs to the protocol: choose one that is not call.*, __* or auth", event.Type)
	case isNodeEvent(event.Type):
		return refuse(callproto.CodeForbidden, "only the head emits node.* events: choose another type")
	case !cr.policy.Load().MayPublish(event.Type):
		return refuse(callproto.CodeForbidden, "%s may not publish events of type %q: that takes a publish glob that matches it", cr.identity(), event.Type)
	}
	event.From = cr.identity()
	if refusal := cr.router.checkDeliverable(event); refusal != nil {
		return refusal
	}
	cr.router.deliver(event, b, subscribersOf(event.Type))
	cr.router.cluster.Publish(event)
	return nil
}

// checkDeliverable refuses an event that is within the limits only until it is
// wrapped, and would then end every subscription that it reached.
func (r *Router) checkDeliverable(event discovery.Event) *wire.Fault {
	const wrapping, longestEscape = wire.MaxID + 256, len(`\u0000`)
	room := r.limits.MaxFrame - wrapping - longestEscape*(len(event.Type)+len(event.Topic)+len(event.From))
	if len(event.Payload) > room {
		return refuse(callproto.CodeTooLarge, "the payload takes %d bytes, and this event has room for %d: send less", len(event.Payload), room)
	}
	if _, err := wire.Marshal(event.Payload, r.limits.MaxDepth-eventDepth); err != nil {
		return refuse(callproto.CodeInvalidInput, "the payload cannot be sent on: %v", err)
	}
	return nil
}

func subscribersOf(eventType string) func(*acl.Policy) bool {
	return func(policy *acl.Policy) bool { return policy.MaySubscribe(eventType) }
}

func isNodeEvent(eventType string) bool { return strings.HasPrefix(eventType, "node.") }

// announce tells of a node's life, to those who may see one of its versions.
func (r *Router) announce(eventType, reason string, versions ...*node) {
	name := versions[0].name
	if name == headNode {
		return
	}
	payload := fmt.Appendf(nil, `{"node":%q}`, name)
	if reason != "" {
		payload = append(jsonscan.AppendQuoted(append(payload[:len(payload)-1], `,"reason":`...), reason), '}')
	}
	r.deliver(discovery.Event{Type: eventType, Topic: name, Payload: payload, From: headNode}, nil, func(policy *acl.Policy) bool {
		return slices.ContainsFunc(versions, func(n *node) bool { return n.visibleTo(policy) })
	})
}
